import math
from dataclasses import replace
from typing import Any

import numpy as np
import pytest

from evolver.confined.kernel.vm.layout import MAX_NUMBERS
from evolver.confined.kernel.vm.vocabulary import Vocabulary, pack
from evolver.confined.messages import Generation, Walk
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Node
from evolver.core.metrics import METRICS, Absolute
from evolver.core.operations import PRIMITIVES
from evolver.core.problem import Helper, Problem, Stage
from evolver.errors import InputError
from evolver.graph.lift import lift_candidate
from evolver.graph.render.printing import to_source
from evolver.scoring import kernel_setup
from evolver.scoring.kernel_scorer import KernelScorer
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.task.step.task import load_task
from sandbox.errors import ServiceError
from sandbox.verdict import Status
from tests.support.random_graphs import is_near_a_jump, random_graph, wire_values

NAMES = ("x", "P", "z", "H", "R", "s")


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as opened:
        yield opened


def filtering(n, m, rng, metric="squared"):
    """Two state variables, varying and constant inputs, and trajectories of unequal lengths."""
    shapes = dict(zip(NAMES, [(n,), (n, n), (m,), (m, n), (m, m), ()], strict=True))
    shapes["room for concatenation"] = (6,)
    state = {"x": rng.normal(size=n), "P": rng.normal(size=(n, n))}
    metric = METRICS[metric](0.7)
    problem = Problem(shapes, NAMES, ("P", "x"), state, "x", metric, operations=tuple(PRIMITIVES))
    lengths = np.array([3, 1, 2])
    steps = {name: rng.normal(size=(6, *shapes[name])) for name in ("z", "s")}
    constants = {name: rng.normal(size=(3, *shapes[name])) for name in ("H", "R")}
    return problem, Dataset(
        lengths, steps, constants, rng.normal(size=(6, n)), rng.uniform(1, 2, 3)
    )


def lifted(problem, source):
    return lift_candidate(source, problem)


def is_tame(graph, problem, dataset):
    """Whether no value is so large, or so near a jump, that float32 could decide the result."""
    graph = graph.pruned()
    for trajectory in range(len(dataset)):
        case, state = dataset.case(trajectory), dict(problem.state)
        for step in range(dataset.lengths[trajectory]):
            now = case | {"z": case["z"][step], "s": case["s"][step]} | state
            try:
                values = wire_values(graph, [now[name] for name in NAMES])
            except np.linalg.LinAlgError:
                return False
            if not all((np.abs(value) < 100).all() for value in values):
                return False
            for node in graph.nodes:
                args = [values[arg] for arg in node.args]
                if node.op == "inverse" and np.linalg.cond(args[0]) > 300:
                    return False
                if is_near_a_jump(node, args, 1e-2):
                    return False
                edge = args[0] - args[1] if node.op == "less" else args[0] if args else 1
                if node.op in ("less", "select", "sqrt", "log") and (np.abs(edge) < 1e-3).any():
                    return False
            state = {"P": values[graph.outputs[0]], "x": values[graph.outputs[1]]}
    return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "m"), [(1, 1), (1, 3), (2, 2), (3, 2), (4, 2), (2, 5), (5, 4), (6, 6)]
)
def test_kernel_and_printed_source_agree_on_random_graphs(box, n, m):
    rng = np.random.default_rng([n, m])
    problem, dataset = filtering(n, m, rng, [*METRICS][m % len(METRICS)])
    shapes = {"inputs": problem.input_shapes, "outputs": problem.output_shapes}
    graphs = [random_graph(rng, **shapes, nodes=int(rng.integers(4, 30))) for _ in range(160)]
    graphs = [g for g in graphs if all(len(node.numbers) <= MAX_NUMBERS for node in g.nodes)][:80]
    python, agreed = PythonScorer(box, problem, dataset), 0
    assessed = KernelScorer(box, problem, dataset, dataset).assess(graphs)
    for graph, found in zip(graphs, assessed, strict=True):
        source = to_source(found.graph if found else graph)
        loss = python.score(source, unrestricted=True).verdict.loss
        if loss is None:
            assert found is None, source
        elif is_tame(found.graph if found else graph, problem, dataset):
            assert found.loss == pytest.approx(loss, rel=2e-3), source
            agreed += 1
    assert agreed >= 25


@pytest.mark.parametrize("n", range(1, 7))
@pytest.mark.parametrize(
    "body",
    [
        "return P, np.linalg.inv(P - P) @ x",
        "return P, np.where(x > 1e9, np.linalg.inv(R - R) @ x, x)",
        "return P, np.exp(np.exp(np.abs(x) + 9))",
        "return np.exp(np.exp(np.abs(P) + 9)), np.tanh(P) @ x",
        "return P, np.minimum(np.sqrt(-1 - np.abs(x)), z)",
    ],
)
def test_singular_and_overflowing_graphs_fail_on_both_paths(box, n, body):
    problem, dataset = filtering(n, n, np.random.default_rng(n))
    graph = lifted(problem, f"def f(x, P, z, H, R, s):\n    {body}")
    assert KernelScorer(box, problem, dataset, dataset).assess([graph]) == [None]
    assert PythonScorer(box, problem, dataset).score(to_source(graph)).verdict.loss is None


@pytest.mark.parametrize("name", ["tanh", "sin", "cos", "exp", "log", "sqrt"])
def test_functions_are_as_exact_as_float32_allows(box, name):
    sizes = np.geomspace(1e-6, 60, 400)
    a = (sizes if name in ("log", "sqrt") else np.append(sizes, -sizes)).astype("f4").astype("f8")
    truth = getattr(np, name)(a)
    scales = np.maximum(np.abs(truth), 1 if name in ("sin", "cos", "log") else 0)
    problem = Problem({"a": (), "y": ()}, ("a",), ("y",), scored="y", metric=Absolute())
    dataset = Dataset(np.ones(len(a), np.int64), {}, {"a": a}, truth, scales)
    graph = Graph(((),), (Node(name, (0,), ()),), (1,))
    (found,) = KernelScorer(box, problem, dataset, dataset).assess([graph])
    assert found.loss < 2e-7


@pytest.mark.parametrize(
    ("op", "numbers", "low", "high"),
    [
        ("math.arcsin", (), -1, 1),
        ("math.arctan", (), -30, 30),
        ("math.power", (1.7,), 0, 9),
        *[("math.power", (whole,), -9, 9) for whole in (-3.0, -2.0, 0.0, 4.0, 5.0)],
    ],
)
def test_powers_and_inverse_functions_agree_with_numpy(box, op, numbers, low, high):
    a, node = np.linspace(low, high, 400).astype("f4").astype("f8"), Node(op, (0,), (), numbers)
    graph = Graph(((),), (node,), (1,))
    truth = wire_values(graph, [a])[-1]
    problem = Problem({"a": (), "y": ()}, ("a",), ("y",), scored="y", metric=Absolute())
    dataset = Dataset(np.ones(len(a), np.int64), {}, {"a": a}, truth, np.abs(truth) + 1e-9)
    undefined = Graph(((),), (Node("constant", (), (), (-1.5,)), replace(node, args=(1,))), (2,))
    found, outside = KernelScorer(box, problem, dataset, dataset).assess([graph, undefined])
    assert found.loss < 5e-7
    assert (outside is None) == np.isnan(wire_values(undefined, [0.0])[-1])


def test_small_whole_powers_are_as_exact_as_products(box):
    a = np.array([-7.0, -3, -1, 2, 5, 11])
    problem = Problem({"a": (), "y": ()}, ("a",), ("y",), scored="y", metric=Absolute())
    for exponent in (-4.0, -1.0, 1.0, 3.0, 4.0):
        truth = (a**exponent).astype("f4").astype("f8")
        dataset = Dataset(np.ones(len(a), np.int64), {}, {"a": a}, truth, np.ones(len(a)))
        graph = Graph(((),), (Node("math.power", (0,), (), (exponent,)),), (1,))
        assert KernelScorer(box, problem, dataset, dataset).assess([graph])[0].loss == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "baseline"),
    [
        ("kalman", "kalman"),
        ("kalman-general", "kalman"),
        ("delayed", "kalman"),
        ("nonlinear", "kalman"),
        ("bin-packing", "best-fit"),
    ],
)
def test_baselines_with_helpers_and_referees_score_as_in_python(box, name, baseline):
    task = load_task(name)
    problem, source = task.problem, task.baselines[baseline].source
    dataset = task.dataset("validation").take(range(3))
    (found,) = KernelScorer(box, problem, dataset, dataset).assess([lifted(problem, source)])
    loss = PythonScorer(box, problem, dataset).score(source).verdict.loss
    assert found.loss == pytest.approx(loss, rel=1e-3)


def test_fixed_code_finishes_the_filter(box):
    task = load_task("kalman-predict")
    problem, dataset = task.problem, task.dataset("validation").take(range(3))
    source = "def f(x, F, P, Q):\n    return F @ x, F @ P @ F.T + Q + Q"
    (found,) = KernelScorer(box, problem, dataset, dataset).assess([lifted(problem, source)])
    loss = PythonScorer(box, problem, dataset).score(source).verdict.loss
    assert found.loss == pytest.approx(loss, rel=1e-3)


def test_the_compiled_referee_opens_new_bins_as_the_python_one_does(box):
    task = load_task("bin-packing")
    dataset = task.dataset("validation").take(range(3))
    source = "def f(item, bins):\n    return np.abs(bins - item - 27)"
    (found,) = KernelScorer(box, task.problem, dataset, dataset).assess(
        [lifted(task.problem, source)]
    )
    assert found.loss == pytest.approx(
        PythonScorer(box, task.problem, dataset).score(source).verdict.loss
    )


def refereed(box, body):
    """Two cases with the scales 1 and 4, under a compiled referee with this body."""
    problem = Problem(dict.fromkeys("ay", ()), ("a",), ("y",), referee="...")
    problem = replace(problem, compiled_referee=f"def play(ask, constants, steps):\n    {body}")
    dataset = Dataset(np.array([1, 1]), {"a": np.array([2.0, 8.0])}, {}, None, np.array([1.0, 4]))
    return KernelScorer(box, problem, dataset, dataset).assess([Graph(((),), (), (0,))])[0]


def test_a_compiled_referees_loss_is_divided_by_the_cases_scale(box):
    assert refereed(box, "return -steps[0, 0], 1.0").loss == -2


def test_a_compiled_referee_that_raises_gives_no_loss(box):
    assert refereed(box, "assert steps[0, 0] < 5\n    return 1.0, 1.0") is None


def test_a_compiled_referee_that_does_not_compile_is_bad_input(box):
    with pytest.raises(
        InputError, match=r"^The task's compiled referee.*'nothing' is not defined$"
    ):
        refereed(box, "return nothing(steps), 1.0")


def test_a_search_reaches_an_output_shape_that_no_input_has(box):
    a = np.random.default_rng(0).normal(size=100)
    problem = Problem({"a": (), "y": (2,)}, ("a",), ("y",), scored="y")
    dataset = Dataset(np.ones(100, np.int64), {}, {"a": a}, np.outer(a, [2, -3]), np.ones(100))
    bred = KernelScorer(box, problem, dataset, dataset).walk(None, WALK)
    assert min(found.loss for found in bred.survivors) < 1e-3


def test_state_can_be_swapped_after_fixed_code(box):
    rng = np.random.default_rng(0)
    before = Stage("def double(z):\n    w = 2 * z\n    return w", ("z",), ("w",))
    state = {"a": np.array(1.0), "b": np.array(-3.0)}
    problem = Problem(dict.fromkeys("abwzy", ()), ("a", "b", "w"), ("a", "b", "y"), state, "y")
    problem = replace(problem, before=before)
    dataset = Dataset(np.array([5]), {"z": rng.normal(size=5)}, {}, np.zeros(5), np.ones(1))
    source = "def f(a, b, w):\n    return b, a, a + w"
    (found,) = KernelScorer(box, problem, dataset, dataset).assess([lifted(problem, source)])
    assert found.loss == pytest.approx(
        PythonScorer(box, problem, dataset).score(source).verdict.loss
    )


@pytest.fixture(scope="module")
def regression(box):
    a, b = np.random.default_rng(0).normal(size=(2, 500))
    problem = Problem(dict.fromkeys("aby", ()), ("a", "b"), ("y",), scored="y")
    dataset = Dataset(np.ones(500, np.int64), {}, {"a": a, "b": b}, 2.5 * a * b - 4, np.ones(500))
    return problem, KernelScorer(box, problem, dataset, dataset)


WALK = Walk(("add", "multiply", "scale", "constant"), 12, 1, 20_000_000, 500, 0.01, 0.01, 1.0)


def test_fitting_finds_the_constants(regression):
    problem, kernel = regression
    graph = lifted(problem, "def f(a, b):\n    return 0.3 * (a * b) + 1.0")
    (found,) = kernel.assess([graph], fit=True)
    numbers = sorted(number for node in found.graph.nodes for number in node.numbers)
    assert numbers == pytest.approx([-4, 2.5], rel=1e-4)


def test_a_walk_depends_on_its_seed_alone_and_finds_the_formula(regression):
    _, kernel = regression
    first, other, again = (kernel.walk(None, replace(WALK, seed=seed)) for seed in (1, 2, 1))
    assert first == again
    assert first.end != other.end
    assert min(found.loss for found in first.survivors) < 1e-6
    assert first.cache_hits > 0


def test_a_walk_copies_parts_of_its_donors(box):
    a, b = np.random.default_rng(0).normal(size=(2, 500))
    problem = Problem(dict.fromkeys("aby", ()), ("a", "b"), ("y",), scored="y")
    truth = np.sin(17.25 * a * b) + a  # No slope leads to the factor.
    dataset = Dataset(np.ones(500, np.int64), {}, {"a": a, "b": b}, truth, np.ones(500))
    kernel = KernelScorer(box, problem, dataset, dataset)
    start, donor = (
        lifted(problem, f"import numpy as np\ndef f(a, b):\n    return {body}")
        for body in ("a", "np.sin(17.25 * (a * b)) * b")
    )
    walk = replace(WALK, operations=("add", "multiply", "scale", "sin"), work=2_000_000)
    alone, helped = (kernel.walk(start, walk, donors) for donors in ((), [donor]))
    assert min(found.loss for found in helped.survivors) < 1e-6
    assert min(found.loss for found in alone.survivors) > 0.1


def test_a_walk_gives_graphs_with_no_repeated_node(regression):
    _, kernel = regression
    twice = Node("multiply", (0, 1), ())
    start = Graph(((), ()), (twice, twice, Node("add", (2, 3), ())), (4,))
    end = kernel.walk(start, replace(WALK, operations=("add", "multiply"), work=0)).end
    assert [node.op for node in end.pruned().nodes] == ["multiply", "add"]


def test_a_generation_keeps_distinct_children_that_beat_the_bar(regression):
    problem, kernel = regression
    parents = [lifted(problem, f"def f(a, b):\n    return {body}") for body in ("a + b", "a * b")]
    bar = kernel.assess(parents)[1].loss
    bred = kernel.generation(parents, Generation(WALK.operations, 8, 0, 500, 10, bar))
    assert len({found.graph.key for found in bred.survivors}) == 10
    assert all(found.loss <= bar for found in bred.survivors)
    assert set(bred.parents) == {0, 1}
    assert sum(bred.verdicts.values()) + bred.cache_hits == 1000


def test_mutation_keeps_graphs_sound_with_every_operation(box):
    problem, dataset = filtering(3, 2, np.random.default_rng(0))
    kernel, start, donors = KernelScorer(box, problem, dataset, dataset), None, []
    for seed in range(20):
        walk = replace(WALK, operations=tuple(PRIMITIVES), nodes=20, seed=seed, work=2_000_000)
        bred = kernel.walk(start, replace(walk, temperature=1.0), donors)
        donors += [found.graph for found in bred.survivors]
        start = bred.end
        assert bred.verdicts[Status.OK] > 0
        assert kernel.assess([start]) != [None]


@pytest.mark.parametrize(
    ("row", "field", "value"),
    [
        (6, "op", 99),
        (6, "op", -1),
        (6, "kind", 500),
        (6, "kind", 0),
        (6, "args", (6, 0, 0)),
        (6, "args", (-1, 0, 0)),
        (6, "position", 3),
        (6, "position", -1),
        (0, "kind", 0),
        (-1, "args", (8, 0, 0)),
        (-1, "kind", -1),
    ],
)
def test_the_kernel_refuses_a_genome_with_a_bad_index(box, row, field, value):
    problem, dataset = filtering(3, 2, np.random.default_rng(0))
    kernel = KernelScorer(box, problem, dataset, dataset)
    genome = Vocabulary(problem).encode(
        lifted(problem, "def f(x, P, z, H, R, s):\n return P, P[1]")
    )
    assert kernel._client.call("assess", Any, genomes=[pack(genome)], fit=False)[0]
    genome[field][row] = value
    assert kernel._client.call("assess", Any, genomes=[pack(genome)], fit=False) == [None]
    with pytest.raises(ServiceError, match="does not fit"):
        kernel._client.call("walk", Any, start=pack(genome), donors=[], job=WALK)


def test_a_graph_too_long_for_the_kernel_is_not_assessed(regression):
    nodes = tuple(Node("add", (0, 1 + index), ()) for index in range(300))
    assert regression[1].assess([Graph(((), ()), nodes, (301,))]) == [None]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"referee": "..."}, "no compiled referee"),
        ({"shapes": {"x": (13,)}}, "the limit is 12"),
        ({"helpers": (Helper("g", "def g(a):\n    return a", ((13,),), (13,)),)}, "limit is 12"),
        (
            {
                "before": Stage(
                    "def f(s):\n    while s > 0:\n        s -= 1\n    return s", ("s",), ("s",)
                )
            },
            "fixed code",
        ),
    ],
)
def test_a_task_without_a_compiled_path_is_refused_with_the_reason(box, change, reason):
    problem, dataset = filtering(2, 2, np.random.default_rng(0))
    with pytest.raises(InputError, match=reason):
        KernelScorer(box, replace(problem, **change), dataset, dataset)


def test_the_search_sees_a_bounded_sample_of_a_large_split():
    problem = Problem(dict.fromkeys("zy", ()), ("z",), ("y",), scored="y")
    values = np.arange(1_000_000.0)
    dataset = Dataset(np.full(200, 5000), {"z": values}, {}, values, np.ones(200))
    sample = kernel_setup.kernel_setup(problem, dataset, dataset).train
    assert math.isclose(sample.total_steps, kernel_setup.MAX_STEPS, rel_tol=0.05)
    assert sample.truth[-1] > 990_000
    assert (sample.truth == sample.steps["z"]).all()
