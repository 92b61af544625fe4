"""Every form of a formula computes the same, and its slopes are the true ones."""

import math

import numpy as np
import pytest

from evolver.confined.formulas import algebra
from evolver.confined.formulas.graphs import GraphWriter, to_formula
from evolver.confined.formulas.growth import straightened
from evolver.confined.formulas.model import Model
from evolver.confined.formulas.rows import FUNCTIONS, Rows
from evolver.confined.formulas.settling import pinned
from evolver.graph.lift import lift
from tests.support.random_graphs import is_well_behaved, random_graph, run_graph

OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "scale", "constant", "negative"),
    *("sqrt", "math.power", *FUNCTIONS),
)
INPUTS = np.random.default_rng(0).uniform(0.3, 1, (3, 12)) * [[1], [1], [-1]]
ROWS = Rows(INPUTS, np.ones(12), np.ones(12), INPUTS[:, 0] > 0, frozenset(OPERATIONS))
SHAPES, COLUMNS = [()] * 3, [(wire, None) for wire in range(3)]


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def values(formula):
    return Model(formula, ROWS).values.terms[0]


def formula_of(text):
    graph = lift(f"import numpy as np\ndef f(a, b, c): return {text}", SHAPES, [()])
    return to_formula(graph, 0, COLUMNS)


def random_formulas():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, inputs=SHAPES, outputs=[()], nodes=9, operations=OPERATIONS)
        if is_well_behaved(graph, INPUTS) and np.ptp(wanted := run_graph(graph, INPUTS)[0]) > 1e-6:
            yield to_formula(graph.pruned(), 0, COLUMNS), wanted


def test_no_rewriting_changes_a_formula():
    writer, compared = GraphWriter(SHAPES, COLUMNS, OPERATIONS), 0
    for formula, wanted in random_formulas():
        normal = algebra.normal(formula)
        cheapest = algebra.cheapest(normal, ROWS.positive)
        forms = [formula, normal, cheapest, algebra.multiplied_out(normal, squares=True)]
        results = [*map(values, forms), pinned(Model(normal, ROWS)).values.terms[0]]
        for result in (*results, run_graph(writer.graph(cheapest, [True]), INPUTS)[0]):
            assert result == pytest.approx(wanted, rel=1e-7, abs=1e-9), formula
        compared += 1
    assert compared > 100


def test_slopes_agree_with_differences():
    for formula, _ in random_formulas():
        model = Model(algebra.normal(formula), ROWS)
        free = np.flatnonzero(model.movable())
        for slope, step in zip(
            model.jacobian(free), 1e-6 * np.eye(len(model.numbers))[free], strict=True
        ):
            ahead, behind = (model.evaluate(model.numbers + way * step).terms[0] for way in (1, -1))
            if np.abs(slope).max() < 100:
                assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-3, abs=1e-5), formula


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("a * a * (1 - b / a) ** 2", 2),
        ("a * b + a * c", 2),
        (f"np.cos(a + {math.pi / 2}) * -b", 2),
        ("np.exp(a) * np.exp(b + 1) / np.e", 2),
        ("a * a / (b * b)", 2),
        ("-3 * (a - b) * np.sin(-c)", 4),
    ],
)
def test_a_formula_is_written_in_its_short_form(text, size):
    formula = algebra.cheapest(algebra.normal(formula_of(text)), ROWS.positive)
    assert GraphWriter(SHAPES, COLUMNS, OPERATIONS).graph(formula, [True]).size == size


def test_a_function_of_a_small_argument_gives_way_to_its_series():
    series = straightened(Model(formula_of("2e4 * (1 - np.cos(0.01 * a))"), ROWS))
    assert values(series) == pytest.approx(INPUTS[0] ** 2)
    assert straightened(Model(formula_of("np.cos(3 * a)"), ROWS)) is None


def test_a_graph_with_another_operation_is_no_formula():
    assert formula_of("a * np.maximum(b, c)") is None
