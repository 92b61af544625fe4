"""The functions with jumps, quadrants or tables, at the places where a back end could go wrong."""

from itertools import product

import numpy as np
import pytest

from evolver.core.dataset import Dataset
from evolver.core.derivatives import jacobian
from evolver.core.graph import Graph, Node
from evolver.core.problem import Problem
from evolver.export.equations.system import system_of
from evolver.graph.render.printing import to_source
from evolver.graph.render.transcript import transcript
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.kernel_scorer import KernelScorer
from evolver.scoring.scorers import open_sandbox
from tests.evolver.export.c.test_statements import compiled
from tests.evolver.export.equations.test_latex import rows_of, task_of
from tests.evolver.export.equations.test_symbolic import assert_agrees
from tests.support.random_graphs import run_graph, run_source

PROBLEM = Problem(dict.fromkeys("aby", ()), ("a", "b"), ("y",), scored="y")
POINTS = [(a, b) for a in (-7.5, -3.0, -0.25, 0.0, 0.5, 2.0, 3.0, 40.0) for b in (-3.0, 0.5, 2.0)]


def graph_of(*nodes):
    return Graph(((), ()), nodes, (len(nodes) + 1,))


def interpolation(knots, values):
    table = (Node("constant", (), (len(one),), tuple(map(float, one))) for one in (knots, values))
    return graph_of(*table, Node("math.interp", (0, 2, 3), ()))


GRAPHS = {
    "arctan2": graph_of(Node("math.arctan2", (0, 1), ())),
    "arctan2 on an axis": graph_of(Node("math.arctan2", (1, 0), ())),
    "floor": graph_of(Node("math.floor", (0,), ())),
    "mod": graph_of(Node("math.mod", (0, 1), ())),
    "interp": interpolation([-3, 0, 2], [1, -2, 5]),
    # It has more numbers than a constant of the kernel can hold.
    "a long table": interpolation(np.arange(21) / 2 - 5, np.sin(np.arange(21))),
}
GRAPHS["the slope of a long table"] = jacobian(GRAPHS["a long table"], 0)
each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as opened:
        yield opened


def dataset(graph, points):
    truth = np.array([run_graph(graph, point)[0] for point in points])
    a, b = np.array(points).T.copy()
    return Dataset(np.ones(len(a), np.int64), {}, {"a": a, "b": b}, truth, np.ones(len(a)))


@each_graph
def test_the_kernel_and_the_float64_machine_agree_with_numpy(box, graph):
    data = dataset(graph, [*POINTS, (-0.0, -1.0)])
    assert GraphScorer(box, PROBLEM, data).score([graph], trace=True)[0].estimates == pytest.approx(
        data.truth, rel=1e-14, abs=1e-14
    )
    assert KernelScorer(box, PROBLEM, data, data).assess([graph])[0].loss < 1e-12


def test_knots_out_of_order_fail_so_that_no_fit_ends_there(box):
    data = dataset(GRAPHS["interp"], POINTS)
    (score,) = GraphScorer(box, PROBLEM, data).score([interpolation([0, -3, 2], [1, -2, 5])])
    assert score.verdict.loss is None


def test_c_agrees_with_numpy(tmp_path):
    run = compiled([*GRAPHS.values()], tmp_path)
    for number, graph in enumerate(GRAPHS.values()):
        for point in [*POINTS, (np.nan, 1.0), (np.inf, 1.0), (1.0, 0.0)]:
            np.testing.assert_allclose(run(number, point), run_graph(graph, point), rtol=1e-14)


@pytest.mark.parametrize("name", list(GRAPHS)[:5])
def test_sympy_agrees_with_numpy(name):
    for point in POINTS:
        assert_agrees(GRAPHS[name], point)


@pytest.mark.parametrize(
    ("name", "typeset"),
    [
        ("arctan2", r"\operatorname{atan2} (a, b)"),
        ("floor", r"\lfloor a \rfloor"),
        ("mod", r"\operatorname{mod} (a, b)"),
        ("interp", r"\operatorname{interp} \left(a, \left[\begin{matrix} -3 \\ 0 \\ 2"),
    ],
)
def test_each_is_typeset(name, typeset):
    (row,) = rows_of(system_of(GRAPHS[name], task_of(PROBLEM.shapes)))
    assert row.startswith(f"y = {typeset}")


@pytest.mark.parametrize("write", [to_source, transcript])
def test_no_sign_or_factor_moves_across_a_printed_remainder(write):
    signs = ["negative", "add", "subtract", "multiply", "divide", "math.mod"]
    for inner, outer in product(signs, signs):
        for sides, order in product([(2, 1), (1, 2)], [(3, 0), (0, 3)]):
            graph = graph_of(
                Node(inner, (0, 1)[: 1 + (inner != "negative")], ()),
                Node("math.mod", sides, ()),
                Node(outer, (3,) if outer == "negative" else order, ()),
            )
            point = (7.3, -1.9)
            assert run_source(write(graph), point)[0] == pytest.approx(run_graph(graph, point)[0])
