"""Machine code gives the interpreter's bits, with every instruction set that this processor has."""

from typing import Any

import numpy as np
import pytest

from evolver.confined.kernel.vm.layout import MAX_NUMBERS
from evolver.confined.kernel.vm.vocabulary import Vocabulary, pack
from evolver.confined.messages import Walk
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Node
from evolver.core.metrics import METRICS
from evolver.core.operations import PRIMITIVES
from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.scoring.client import Client
from evolver.scoring.kernel_cache import compiled_kernel
from evolver.scoring.kernel_setup import kernel_setup
from evolver.scoring.scorers import PACKAGES
from tests.support.boxes import HANG_SECONDS, open_box
from tests.support.random_graphs import random_graph

NAMES = ("x", "P", "z", "H", "R", "s")
LENGTHS = np.array([900, 1, 700])


@pytest.fixture(scope="module")
def call():
    with open_box("local", packages=[*PACKAGES, "kernel_tiers"]) as box:
        compiled = compiled_kernel(box)

        def call(task, method, message):
            problem, dataset = task
            setup = kernel_setup(problem, dataset, dataset)
            client = Client(box, "kernel_tiers:Tiers", HANG_SECONDS, setup=setup, compiled=compiled)
            return client.call(method, Any, **message)

        yield call


def filtering(n, m, metric="squared", has_gaps=False):
    rng, count = np.random.default_rng([n, m]), LENGTHS.sum()
    shapes = dict(zip(NAMES, [(n,), (n, n), (m,), (m, n), (m, m), ()], strict=True))
    shapes["room for concatenation"] = (6,)
    state = {"x": rng.normal(size=n), "P": rng.normal(size=(n, n))}
    metric = METRICS[metric](0.7)
    problem = Problem(shapes, NAMES, ("P", "x"), state, "x", metric, operations=tuple(PRIMITIVES))
    steps = {name: rng.normal(size=(count, *shapes[name])) for name in ("z", "s")}
    constants = {name: rng.normal(size=(3, *shapes[name])) for name in ("H", "R")}
    truth = rng.normal(size=(count, n))
    if has_gaps:
        truth[1::3, 0] = np.nan
    return problem, Dataset(LENGTHS, steps, constants, truth, rng.uniform(1, 2, 3))


def packed(task, graph):
    graph = lift_candidate(graph, task[0]) if isinstance(graph, str) else graph
    return pack(Vocabulary(task[0]).encode(graph))


def compared(call, task, graphs):
    """The runs of the last target, once every target is seen to agree with the interpreter."""
    genomes = [packed(task, graph) for graph in graphs]
    interpreted, *translated = call(task, "compare", {"genomes": genomes})["tiers"]
    if not translated:
        pytest.skip("there is no translation for this processor")
    assert not any(run["is_native"] for run in interpreted)
    for runs in translated:
        for graph, expected, run in zip(graphs, interpreted, runs, strict=True):
            np.testing.assert_array_equal(run["numbers"], expected["numbers"], str(graph))
            assert run["work"] == expected["work"]
    return translated[-1]


@pytest.mark.parametrize(
    ("n", "m", "metric", "has_gaps"),
    [
        (1, 3, "huber", False),
        (2, 2, "squared", True),
        (3, 2, "absolute", True),
        (5, 4, "huber", True),
    ],
)
def test_random_graphs_leave_the_same_loss_state_and_estimates(call, n, m, metric, has_gaps):
    task, rng = filtering(n, m, metric, has_gaps), np.random.default_rng([n, m])
    shapes = {"inputs": task[0].input_shapes, "outputs": task[0].output_shapes}
    graphs = [random_graph(rng, **shapes, nodes=int(rng.integers(4, 50))) for _ in range(150)]
    graphs = [g for g in graphs if all(len(node.numbers) <= MAX_NUMBERS for node in g.nodes)]
    runs = compared(call, task, graphs)
    assert sum(run["is_native"] and np.isfinite(run["numbers"][0]) for run in runs) >= 30


def test_formulas_agree_in_banks_step_by_step_and_translated(call):
    rng, rows = np.random.default_rng(0), 16 * 64 * 12 + 7  # The last block has 7 steps.
    problem = Problem(dict.fromkeys("aby", ()), ("a", "b"), ("y",), scored="y")
    *columns, truth = rng.uniform(0.1, 1, size=(3, rows))
    constants = dict(zip("ab", columns, strict=True))
    task = problem, Dataset(np.ones(rows, np.int64), {}, constants, truth, rng.uniform(1, 2, rows))
    names = [
        name for name, one in PRIMITIVES.items() if one.rule and one.rule(*[()] * one.arity) == ()
    ]
    options = {"inputs": ((), ()), "outputs": ((),), "operations": [*names, "constant"]}
    graphs = [random_graph(rng, nodes=int(rng.integers(1, 40)), **options) for _ in range(80)]
    runs = compared(call, task, graphs)
    plain = call(task, "without_banks", {"genomes": [packed(task, one) for one in graphs]})["runs"]
    for run, expected in zip(runs, plain, strict=True):
        assert run["is_in_banks"] and not expected["is_in_banks"]
        np.testing.assert_array_equal(run["numbers"], expected["numbers"])
    finite = [run["is_native"] for run in runs if np.isfinite(run["numbers"][0])]
    assert finite.count(True) >= 5 and finite.count(False) >= 5


def test_a_formula_with_an_array_step_leaves_the_banks(call):
    a = np.random.default_rng(0).normal(size=500)
    problem = Problem({"a": (1, 1), "y": (1, 1)}, ("a",), ("y",), scored="y")
    cubes = a.reshape(-1, 1, 1) ** 3
    dataset = Dataset(np.ones(500, np.int64), {}, {"a": a.reshape(-1, 1, 1)}, cubes, np.ones(500))
    (run,) = compared(call, (problem, dataset), ["def f(a):\n    return a @ a * a"])
    assert not run["is_in_banks"]
    assert run["numbers"][0] < 1e-12


def test_every_function_agrees_on_extreme_numbers(call):
    sizes = [0, 1e-45, 1e-39, 1e-20, 0.3, 0.5, 1, 1.5, 2, 3, 88.5, 104, 1e9, 3.3e38, np.inf, np.nan]
    a, b = (one.ravel() for one in np.meshgrid(*[np.append(sizes, np.negative(sizes))] * 2))
    problem = Problem(dict.fromkeys("abxy", ()), ("a", "b"), ("y",), {"x": np.array(0.0)}, "y")
    # A failure ends a race after its segment, so the extremes all lie in the last one.
    steps = {
        name: np.hstack([np.full((16, 1000), 0.5), one.reshape(16, -1)]).ravel()
        for name, one in (("a", a), ("b", b))
    }
    dataset = Dataset(np.full(16, 1064), steps, {}, np.zeros(16 * 1064), np.ones(16))
    graphs = [
        Graph(((), ()), (Node(name, (0, 1, 0)[: one.arity], (), numbers),), (2,))
        for name, one in PRIMITIVES.items()
        if one.arity and one.rule(*[()] * one.arity) == ()
        for numbers in ([(-2.0,), (0.0,), (1.5,), (5.0,)] if one.numbers else [()])
    ]
    runs = compared(call, (problem, dataset), graphs)
    assert all(run["is_native"] for run in runs)


@pytest.mark.parametrize(
    "body",
    [
        "return P.T, P @ z",  # Each half of the state is the other's source.
        "return np.tanh(P.T + np.outer(x, z)), P[1]",
        "return P, z",
        "return P, H[0]",
        "return np.tanh(np.linalg.inv(np.outer(z, x) + R) @ P), np.tanh(P @ z)",
    ],
)
def test_state_that_is_renamed_or_passed_through_agrees(call, body):
    (run,) = compared(call, filtering(3, 3), [f"def f(x, P, z, H, R, s):\n    {body}"])
    assert run["is_native"]
    assert np.isfinite(run["numbers"][0])


def test_programs_too_large_to_translate_are_interpreted(call):
    bodies = (
        "return np.tanh(np.tanh(P @ H) + np.outer(z, z)), P @ z",
        "return P, np.linalg.inv(R + np.outer(z, z)) @ z",
    )
    runs = compared(
        call, filtering(12, 12), [f"def f(x, P, z, H, R, s):\n {one}" for one in bodies]
    )
    assert not any(run["is_native"] for run in runs)
    assert all(np.isfinite(run["numbers"][0]) for run in runs)


def test_a_walk_takes_the_same_course_on_every_processor(call):
    """It translates far more than the room for code holds, and meets many programs twice."""
    task = filtering(2, 2)
    walk = Walk(tuple(PRIMITIVES), 24, 0, 30_000_000, 2000, 0.3, 0.0, 1.0)
    replies = call(task, "walks", {"job": walk})["replies"]
    for reply in replies[1:]:
        np.testing.assert_equal(reply, replies[0])
    assert replies[0]["results"]


def test_a_system_that_forbids_new_code_gets_the_interpreter(call):
    task = filtering(2, 2)
    genome = packed(task, "def f(x, P, z, H, R, s):\n    return P, 0.5 * (x + z)")
    run = call(task, "without_executable_memory", {"genome": genome})
    assert not run["is_native"]
    assert np.isfinite(run["numbers"][0])
