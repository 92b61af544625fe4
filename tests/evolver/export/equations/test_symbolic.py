import runpy
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, STREAM
from evolver.core.problem import Helper, Problem
from evolver.errors import InputError
from evolver.export.equations.symbolic import module
from evolver.export.writing import export_winner
from evolver.graph.lift import lift_candidate
from evolver.task.step.task import load_task
from tests.support.random_graphs import (
    is_well_behaved,
    random_graph,
    random_inputs,
    run_graph,
    run_source,
)
from tests.support.shipped_runs import run_of

V, M = (2,), (2, 2)
SHAPES = ((2,), (2, 2), (3,), (3, 2), (1,), (3,), ())


def problem_of(inputs, outputs, names=("a", "sp", "c", "d", "e", "INPUTS", "g"), **rest):
    names, results = names[: len(inputs)], ("y", "w")[: len(outputs)]
    shapes = dict(zip((*names, *results), (*inputs, *outputs), strict=True))
    return Problem(shapes, names, results, scored="y", **rest)


def loaded(graph, problem):
    namespace = {"__name__": "equations"}
    exec(module(graph, problem, {}, "a test"), namespace)
    return namespace


def evaluated(namespace, inputs):
    """The values of the module's expressions, with numbers in place of their symbols."""
    numbers = {
        symbol: sp.ImmutableMatrix(value) if np.ndim(value) else sp.Float(float(value))
        for symbol, value in zip(namespace["INPUTS"].values(), inputs, strict=True)
    }
    results = (sp.S(one).xreplace(numbers).doit() for one in namespace["OUTPUTS"].values())
    return [np.array(one.as_explicit() if one.is_Matrix else one, dtype=float) for one in results]


def assert_agrees(graph, inputs):
    problem = problem_of(graph.inputs, [graph.shape(wire) for wire in graph.outputs])
    results = evaluated(loaded(graph, problem), inputs)
    for got, wanted in zip(results, run_graph(graph, inputs), strict=True):
        assert got.shape == ((*wanted.shape, 1)[:2] if wanted.shape else ())
        np.testing.assert_allclose(got.ravel(), wanted.ravel(), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_operation_evaluates_to_what_the_graph_gives(op):
    rng, checked = np.random.default_rng(0), 0
    while checked < 3:
        graph = random_graph(rng, inputs=SHAPES, nodes=2, operations=(op,))
        inputs = [0.1 + np.abs(value) / 5 for value in random_inputs(rng, SHAPES)]
        if is_well_behaved(graph, inputs):
            assert_agrees(graph, inputs)
            checked += 1


@pytest.mark.parametrize("seed", range(25))
def test_a_random_graph_evaluates_to_what_it_gives(seed):
    rng = np.random.default_rng(seed)
    while True:
        graph, inputs = random_graph(rng, inputs=SHAPES, nodes=10), random_inputs(rng, SHAPES)
        if graph.size > 4 and is_well_behaved(graph, inputs):
            return assert_agrees(graph, inputs)


def test_simple_constants_are_exact_and_a_vector_of_any_length_is_one_element():
    problem = problem_of([STREAM, ()], [STREAM], names=("q", "r"))
    graph = lift_candidate("def f(q, r): return q**1.5 / (2 * np.pi * r) + 1 / 3", problem)
    found = loaded(graph, problem)
    q, r = found["INPUTS"].values()
    assert found["OUTPUTS"] == {"y": q ** sp.Rational(3, 2) / (2 * sp.pi * r) + sp.Rational(1, 3)}


def test_the_kalman_filter_stays_an_expression_of_matrices(tmp_path):
    task = load_task("kalman-general")
    source = task.baselines["kalman"].source
    file, _ = export_winner(run_of(tmp_path / "run", task, source), "sympy", tmp_path)
    found = runpy.run_path(str(file))
    x, F, P, Q, z, R = symbols = list(found["INPUTS"].values())
    ahead = F * P * F.T + Q
    assert found["OUTPUTS"]["x"] == F * x + ahead * sp.Inverse(ahead + R) * (z - F * x)
    inputs = random_inputs(np.random.default_rng(0), task.problem.input_shapes)
    function = sp.lambdify(symbols, list(found["OUTPUTS"].values()))
    results = function(*(value.reshape(2, -1) for value in inputs))
    for got, wanted in zip(results, run_source(source, inputs, "kalman"), strict=True):
        np.testing.assert_allclose(got.ravel(), wanted.ravel())


def test_a_column_does_not_hide_a_constant_or_a_function_of_its_name():
    problem = problem_of([(), (), ()], [()], names=("pi", "sin", "pi_"))
    source = "def f(a, b, c):\n    return np.pi * a * np.sin(b) / c\n"
    found = loaded(lift_candidate(source, problem), problem)
    assert list(found["INPUTS"]) == ["pi", "sin", "pi_"]
    function = sp.lambdify(list(found["INPUTS"].values()), found["OUTPUTS"]["y"])
    assert function(2.0, 1.0, 5.0) == pytest.approx(np.pi * 2 * np.sin(1) / 5)


@pytest.mark.parametrize(
    ("formula", "renamed"),
    [
        ("a + b + c + d + e", []),
        ("np.floor(a) + b", ["floor"]),
        ("a % b", ["floor"]),
        ("np.minimum(a, b) + np.arctan(c)", ["minimum"]),
        ("np.arctan2(d, e)", ["arctan2"]),
    ],
)
def test_a_symbol_gives_way_only_to_a_function_that_is_used(formula, renamed):
    names = ("floor", "mod", "minimum", "maximum", "arctan2")
    problem = problem_of([()] * 5, [()], names=names)
    source = f"def f(a, b, c, d, e):\n    return {formula}\n"
    found = loaded(lift_candidate(source, problem), problem)
    symbols = {key: symbol.name for key, symbol in found["INPUTS"].items()}
    assert symbols == {name: name + "_" * (name in renamed) for name in names}
    values = [7.5, 2.0, 3.0, 4.0, 5.0]
    function = sp.lambdify(list(found["INPUTS"].values()), found["OUTPUTS"]["y"])
    assert function(*values) == pytest.approx(run_source(source, values)[0])


def test_a_helper_is_a_named_function_with_its_equations_if_it_has_any():
    inner = Helper("twice", "def twice(v):\n    return 2 * v\n", (V,), V)
    outer = Helper("g", "def g(sp):\n    return twice(sp) + sp[0]\n", (V,), V)
    problem = problem_of([V], [V], helpers=(inner, outer))
    graph = Graph((V,), (Node("g", (0,), V),), (1,))
    found = loaded(graph, problem)
    assert evaluated(found, [np.array([1.0, 5.0])])[0].tolist() == [[3], [11]]
    assert found["twice"](sp.ones(2, 1)) == sp.Matrix([2, 2])

    opaque = replace(outer, source="def g(v):\n    return np.sort(v)\n")
    found = loaded(graph, replace(problem, helpers=(opaque,)))
    assert list(map(str, found["OUTPUTS"]["y"])) == [f"g_{n}(a[0, 0], a[1, 0])" for n in (0, 1)]


def test_a_program_with_no_graph_is_refused_with_its_line(tmp_path):
    source = "def f(a, b, c):\n    return np.sort([a, b, c])[0]\n"
    with pytest.raises(InputError, match=r"no form as equations: in best\.py, line 2"):
        export_winner(run_of(tmp_path / "run", load_task("formula"), source), "sympy", tmp_path)
    assert not list(tmp_path.glob("equations.*"))
