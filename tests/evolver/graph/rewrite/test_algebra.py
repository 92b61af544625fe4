import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from evolver.core.graph import Graph, Node
from evolver.graph.rewrite.algebra import rearranged
from evolver.graph.rewrite.algebra.reading import expressions
from tests.support.expressions import formula_of
from tests.support.random_graphs import is_well_behaved, random_graph, run_graph

POSITIVE = ("add", "multiply", "divide", "sqrt", "exp", "math.power")
RATIONAL = ("add", "subtract", "multiply", "divide", "scale", "constant", "negative", "sin")


def assert_same_function(form, graph, inputs):
    for got, wanted in zip(run_graph(form, inputs), run_graph(graph, inputs), strict=True):
        np.testing.assert_allclose(got, wanted, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("written", "short"),
    [
        ("2 * a * b / (3 * c * a) * (5 * c * c)", "3.3333 * b * c"),
        ("(a + 3) * (b + 2) - 2 * a - 3 * b - 6", "a * b"),
        ("a * a + 2 * a * b + b * b", "(a + b) ** 2"),
        ("(a * a - b * b) / (a + b)", "a - b"),
        ("a * b * c + a * b * b + a * a * b", "a * b * (a + b + c)"),
        ("1 / (1 / a + 1 / b)", "a * b / (a + b)"),
        ("np.sqrt(a) * np.sqrt(b) / np.sqrt(c)", "np.sqrt(a * b / c)"),
        ("np.exp(a) * np.exp(b) / np.exp(c)", "np.exp(a + b - c)"),
        ("np.exp(2 * np.log(a) + 0.5)", "1.6487 * a * a"),
        ("np.sin(a * b / a * c) * (2 * a + 2 * b) / 2", "np.sin(b * c) * (a + b)"),
    ],
)
def test_the_short_form_is_among_the_rearrangements(written, short):
    graph = formula_of(written)
    for _ in range(2):  # Each rearrangement is of one expression.
        graph = min([graph, *rearranged(graph, ())], key=lambda form: form.size)
    assert graph.size == formula_of(short).size
    assert_same_function(graph, formula_of(written), [1.3, 0.7, 2.1])


def test_a_power_is_one_step_only_where_the_task_has_powers():
    graph = formula_of("a * a * a * a * a")
    sizes = [min(one.size for one in rearranged(graph, ops)) for ops in (["math.power"], [])]
    assert sizes == [1, 3]


@pytest.mark.parametrize(
    "step",
    [
        lambda last: [Node("multiply", (last, last), ()), Node("add", (last + 1, 0), ())],
        lambda last: [Node("add", (last, last), ()), Node("math.power", (last + 1,), (), (8.0,))],
        lambda last: [Node("add", (last, 1), ()), Node("divide", (last + 1, last), ())],
        lambda last: [Node("math.power", (last,), (), (1e300,)), Node("exp", (last + 1,), ())],
        lambda last: [Node("scale", (last,), (), (1e300,)), Node("multiply", (last + 1, 1), ())],
    ],
    ids=["squarings", "powers", "fractions", "vast exponents", "vast factors"],
)
def test_expressions_stay_small_however_a_graph_explodes(step):
    nodes = [Node("add", (0, 1), ())]
    while len(nodes) < 60:
        nodes += step(len(nodes) + 1)
    graph = Graph(((), ()), tuple(nodes), (len(nodes) + 1,))
    for _, expression in expressions(graph):
        assert sympy.count_ops(expression) < 100
        assert all(abs(power.exp) < 100 for power in expression.atoms(sympy.Pow))
    assert all(form.size < 400 for form in rearranged(graph, ()))


def test_a_tower_of_exponentials_of_a_hidden_constant_is_left_alone():
    graph = formula_of("np.exp(np.exp(np.exp(np.exp(40 * (a * b) / (b * a)))))")
    assert all(np.isfinite(one.nodes[0].numbers).all() for one in rearranged(graph, ()))


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([POSITIVE, RATIONAL]))
def test_rearranging_keeps_the_function_of_positive_values(seed, operations):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, inputs=[(), (), ()], nodes=12, operations=operations).pruned()
    inputs = rng.uniform(0.5, 2, 3)
    assume(is_well_behaved(graph, inputs))
    for form in rearranged(graph, operations):
        assert_same_function(form, graph, inputs)


def test_sympy_is_not_loaded_for_a_graph_of_sums_and_matrix_products():
    program = (
        "import sys, evolver.winner.select\n"
        "from evolver.graph.rewrite.algebra import rearranged\n"
        "from tests.support.expressions import graph_of\n"
        "assert not [*rearranged(graph_of('A @ B + C'), ())] and 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
