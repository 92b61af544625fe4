from dataclasses import replace

import numpy as np
import pytest

from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Node
from evolver.core.metrics import METRICS
from evolver.core.operations import OPERATIONS
from evolver.core.problem import Helper, Problem, Stage
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.scoring.graph_scorer import GraphScorer, constant_slots
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from sandbox import Status
from tests.support.random_graphs import is_well_behaved, random_graph, run_graph

FORMULA = Problem({"u": (), "v": (), "y": ()}, ("u", "v"), ("y",), scored="y")
FILTER = Problem(
    {"x": (2,), "old": (2,), "z": (2,), "F": (2, 2), "ahead": (2,), "change": (2,), "spare": ()},
    ("ahead", "old", "z"),
    ("change", "old", "spare"),
    {"x": np.zeros(2), "old": np.ones(2)},
    "x",
    before=Stage("def f(F, x):\n    return F @ soft(x)", ("F", "x"), ("ahead",)),
    after=Stage("def f(ahead, change):\n    return ahead + change", ("ahead", "change"), ("x",)),
    helpers=(Helper("soft", "def soft(a):\n    return 9 * np.tanh(a / 9)", ((2,),), (2,)),),
)
GAINS = "def f(ahead, old, z):\n    return 0.3 * soft(z - ahead) + 0.1 * (z - old), z, None\n"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


def table(formula, scale=1.0, noise=0.0, rows=60):
    rng = np.random.default_rng(0)
    u, v = rng.uniform(1, 5, (2, rows))
    truth = scale * (formula(u, v) + noise * rng.normal(size=rows))
    return Dataset(np.ones(rows, np.int64), {"u": u, "v": v}, {}, truth, np.ones(rows))


def tracks(count=150):
    """More trajectories than run side by side, of all lengths, with gaps in the truth."""
    rng = np.random.default_rng(0)
    lengths = rng.integers(1, 7, count)
    truth = rng.normal(size=(lengths.sum(), 2))
    steps = {"z": truth + rng.normal(size=truth.shape)}
    truth[rng.random(truth.shape) < 0.3] = np.nan
    constants = {"F": rng.normal(size=(count, 2, 2)), "x": rng.normal(size=(count, 2))}
    return Dataset(lengths, steps, constants, truth, rng.uniform(1, 2, count))


def formula(text):
    return lift_candidate(f"def f(u, v):\n    return {text}", FORMULA)


def test_random_graphs_of_every_operation_compute_what_numpy_does(box):
    rng, seen = np.random.default_rng(0), set()
    shapes = {"a": (3,), "b": (3, 3), "c": (2,), "d": (2, 3), "e": (), "g": (4, 4)}
    steps = {name: rng.uniform(-1, 1, (5, *shape)) for name, shape in shapes.items()}
    rows = [[values[row] for values in steps.values()] for row in range(5)]
    for shape in shapes.values():
        problem = Problem(shapes | {"y": shape}, tuple(shapes), ("y",), scored="y")
        data = Dataset(np.ones(5, np.int64), steps, {}, np.zeros((5, *shape)), np.ones(5))
        graphs = [random_graph(rng, inputs=shapes.values(), outputs=[shape]) for _ in range(80)]
        graphs = [one for one in graphs if all(is_well_behaved(one, row) for row in rows)]
        scores = GraphScorer(box, problem, data).score(graphs, trace=True)
        for graph, score in zip(graphs, scores, strict=True):
            expected = np.array([run_graph(graph, row)[0] for row in rows])
            assert score.estimates == pytest.approx(expected, rel=1e-9, abs=1e-9), graph
            seen |= {graph.nodes[w - 6].op for w in graph.active_wires() if w >= 6}
    assert seen == set(OPERATIONS)


@pytest.mark.parametrize("metric", METRICS)
def test_a_task_with_fixed_code_helpers_and_gaps_scores_as_on_the_python_path(box, metric):
    problem, data = replace(FILTER, metric=METRICS[metric]()), tracks()
    expected = PythonScorer(box, problem, data).score(GAINS, trace=True)
    (score,) = GraphScorer(box, problem, data).score([lift_candidate(GAINS, problem)], trace=True)
    for name in ("losses", "weights", "estimates"):
        assert getattr(score, name) == pytest.approx(getattr(expected, name), rel=1e-11)
    assert score.loss == pytest.approx(expected.loss, rel=1e-13)
    assert score.verdict.stderr == pytest.approx(expected.verdict.stderr, rel=1e-13)


def test_states_can_swap(box):
    problem = Problem({"a": (), "b": ()}, ("a", "b"), ("a", "b"), {"a": 1.0, "b": 2.0}, "a")
    data = Dataset(np.array([3]), {}, {}, np.zeros(3), np.ones(1))
    (score,) = GraphScorer(box, problem, data).score([Graph(((), ()), (), (1, 0))], trace=True)
    assert score.estimates.tolist() == [2, 1, 2]


def test_a_graph_fails_where_its_source_would(box):
    texts = {
        "np.log(u - 3)": False,
        "np.minimum(np.log(u - 3), 1)": False,
        "np.where(u > 3, np.log(u - 3), 0)": True,
        "np.tanh(np.exp(1000 * u))": True,
        "np.where(u > 9, np.linalg.inv(np.array([[u, u], [u, u]]))[0, 0], 1)": False,
        "1e200 * u": False,
    }
    scores = GraphScorer(box, FORMULA, table(np.add)).score(list(map(formula, texts)))
    assert [score.verdict.status is Status.OK for score in scores] == list(texts.values())


@pytest.mark.parametrize(
    "node",
    [Node("mystery", (0,), ()), Node("index", (0,), ()), Node("constant", (), (2,), (1.0, 2.0))],
)
def test_a_graph_that_does_not_fit_the_task_is_invalid(box, node):
    (score,) = GraphScorer(box, FORMULA, table(np.add)).score([Graph(((), ()), (node,), (2,))])
    assert score.verdict.status is Status.INVALID


def test_a_task_whose_own_code_has_no_graph_is_refused(box):
    stage = Stage("def f(F, x):\n    return np.sort(x)", ("F", "x"), ("ahead",))
    for problem in (replace(FILTER, before=stage), replace(FILTER, referee="def play(): ...")):
        with pytest.raises(NotLiftable):
            GraphScorer(box, problem, tracks())


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e24])
@pytest.mark.parametrize("metric", ["squared", "absolute"])
def test_a_fit_to_noise_free_data_ends_at_rounding_error(box, scale, metric):
    data = table(lambda u, v: np.pi * np.exp(-0.7 * u) + v / 3, scale)
    graph = formula(f"{2 * scale} * np.exp(-0.4 * u) + {0.5 * scale} * v")
    fit = GraphScorer(box, replace(FORMULA, metric=METRICS[metric]()), data).fit(graph)
    found = [fit.graph.nodes[node].numbers[place] for node, place in fit.free]
    assert found == pytest.approx([-0.7, np.pi * scale, scale / 3], rel=1e-13, abs=0)


def test_only_the_free_numbers_move_and_the_curvature_predicts_the_loss(box):
    scorer = GraphScorer(box, FILTER, tracks())
    graph = lift_candidate(GAINS, FILTER)
    first, second = constant_slots(graph)
    fit = scorer.fit(graph, [second])
    assert fit.graph.nodes[first[0]] == graph.nodes[first[0]]
    assert fit.score.loss < scorer.score([graph])[0].loss

    scorer = GraphScorer(box, FORMULA, table(np.add, noise=0.1))
    fit = scorer.fit(formula("3 * u + 2 * v"))
    numbers = np.array([fit.graph.nodes[node].numbers[0] for node, _ in fit.free])
    change = 1 - numbers
    expected = scorer.score([formula("u + v")])[0].loss - fit.score.loss
    assert change @ fit.curvature @ change == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("term", ["0", "np.tanh(np.exp(400 * old))"], ids=["smooth", "overflowing"])
def test_slopes_pass_through_state_fixed_code_and_helpers(box, term):
    data = tracks()
    source = "import numpy as np\n" + GAINS.replace("z, None", f"z + ahead / 8 + {term}, None")
    scorer, graph = GraphScorer(box, FILTER, data), lift_candidate(source, FILTER)
    free = constant_slots(graph)[:2]

    def estimates(node, change):
        nodes = list(graph.nodes)
        nodes[node] = replace(nodes[node], numbers=(nodes[node].numbers[0] + change,))
        return scorer.score([replace(graph, nodes=tuple(nodes))], trace=True)[0].estimates

    slopes = np.array([(estimates(node, 1e-7) - estimates(node, -1e-7)) / 2e-7 for node, _ in free])
    shares = ~np.isnan(data.truth) / data.scales.repeat(data.lengths)[:, np.newaxis]
    expected = np.einsum("aij,bij,ij", slopes, slopes, shares) / data.is_scored.sum()
    tolerance = 1e-6 if term == "0" else 0.02
    assert scorer.fit(graph, free, rounds=0).curvature == pytest.approx(expected, rel=tolerance)


def test_fitting_leaves_a_failing_graph_and_one_without_numbers_as_they_are(box):
    graphs = [formula("np.log(u - 3)"), formula("u * v"), formula("np.where(u < 9, u, v)")]
    fits = GraphScorer(box, FORMULA, table(np.add)).fit_all([(one, None) for one in graphs])
    assert [fit.graph for fit in fits] == graphs
    assert [fit.curvature is None for fit in fits] == [True, False, False]


@pytest.mark.docker
def test_it_runs_in_a_container():
    with open_sandbox("docker") as box:
        fit = GraphScorer(box, FORMULA, table(np.add)).fit(formula("2 * u + np.tanh(v) * 0.5"))
    assert fit.score.verdict.status is Status.OK


def test_means_are_those_of_each_wire_over_all_steps(box):
    data = table(lambda u, v: u)
    scorer, u, v = GraphScorer(box, FORMULA, data), data.steps["u"], data.steps["v"]
    graph = Graph(((), ()), (Node("multiply", (0, 1), ()), Node("sin", (2,), ())), (3,))
    assert scorer.means(graph) == pytest.approx(np.mean([u, v, u * v, np.sin(u * v)], axis=1))
    assert scorer.means(replace(graph, nodes=(graph.nodes[0], Node("nothing", (2,), ())))) is None


def test_a_whole_power_of_a_negative_number_leaves_the_other_numbers_free(box):
    u = np.linspace(-2, 2, 41)
    dataset = Dataset(np.ones(41, np.int64), {}, {"u": u, "v": u}, 2.5 * u**3, np.ones(41))
    nodes = Node("math.power", (0,), (), (3.0,)), Node("scale", (2,), (), (2.0,))
    fitted = GraphScorer(box, FORMULA, dataset).fit(Graph(((), ()), nodes, (3,))).graph
    assert [node.numbers[0] for node in fitted.nodes] == pytest.approx([3, 2.5])


def test_a_step_that_nearly_fills_the_machine_still_has_room_for_its_slopes(box):
    problem = Problem({"m": (16, 16), "y": ()}, ("m",), ("y",), scored="y")
    m = np.eye(16) + 0.1 * np.random.default_rng(0).normal(size=(9, 16, 16))
    dataset = Dataset(np.ones(9, np.int64), {}, {"m": m}, m.sum((1, 2)), np.ones(9))
    body = "s = 1.5 * m\n    return np.sum(s @ m.T @ np.linalg.inv(s @ m + m) @ s)"
    graph, scorer = (
        lift_candidate(f"def f(m):\n    {body}", problem),
        GraphScorer(box, problem, dataset),
    )
    assert scorer.fit(graph).score.loss < 0.9 * scorer.score([graph])[0].loss
