"""A graph may stand in for a written program only after a short run of both agrees."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import evolver
from evolver.core.dataset import Dataset
from evolver.core.problem import Helper, Problem, Stage
from evolver.export.source import exported_source
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.kinds.step.job import SourceJob
from evolver.scoring import lifted_scorer
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.lifted_scorer import LiftedScorer
from evolver.scoring.python_scorer import PythonScorer, limits_for
from evolver.scoring.replay.checked import RECITES, CheckedScorer
from evolver.scoring.replay.literals import read_literals
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.winner.select import choose_winner
from sandbox import Status
from sandbox.gate import admit
from tests.support.honest_programs import HONEST_PROGRAMS

RNG = np.random.default_rng(0)
SHAPES = {"s": (), "x": (2,), "w": (3,), "P": (2, 2), "y": ()}
PROBLEM = Problem(SHAPES, ("s", "x", "w", "P"), ("y",), scored="y")
ROWS = {name: RNG.uniform(0.1, 0.9, (1000, *SHAPES[name])) for name in PROBLEM.inputs}
DATA = Dataset(np.array([500, 500]), ROWS, {}, np.zeros(1000), np.ones(2))

SERIES = Problem({"x": (), "m": (), "z": ()}, ("x", "m", "z"), ("x", "m"), scored="x")
SERIES = replace(SERIES, state={"x": np.array(0.3), "m": np.array(0.3)})
NOISE = RNG.normal(size=(2, 2000))
SIGNAL = Dataset(np.array([2000]), {"z": NOISE.sum(axis=0)}, {}, NOISE[0], np.ones(1))
SMOOTHING = "def f(x, m, z):\n    return x + 0.5 * (z - x), m"


class Paths:
    """Both ways to score a written program, for a problem that has no task folder."""

    def __init__(self, box, problem, data, **limits):
        self.problem = problem
        self.python = PythonScorer(box, problem, data, limits)
        scorers = CheckedScorer(self.python, problem, data, None), GraphScorer(box, problem, data)
        limits = limits_for(box.limits, data, limits)
        self.lifted = LiftedScorer(box, problem, data, limits, *scorers)

    def read(self, source):
        provided = [helper.name for helper in self.problem.helpers]
        counts = {"inputs": len(self.problem.inputs), "outputs": len(self.problem.outputs)}
        admitted = admit(source, **counts, provided=provided)
        return admitted, lift_candidate(admitted.source, self.problem)

    def by_graph(self, source):
        """None where the graph leaves the verdict to Python."""
        return self.lifted.by_graph(*self.read(source))

    def score(self, source):
        return self.lifted.score(*self.read(source))


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


@pytest.fixture(scope="module")
def paths(box):
    return Paths(box, PROBLEM, DATA)


def program(body):
    return "import math\ndef f(s, x, w, P):\n    " + body.replace("; ", "\n    ")


def assert_agrees(paths, source):
    score, expected = paths.by_graph(source), paths.python.score(source)
    assert score, source
    assert score.losses == pytest.approx(expected.losses, rel=1e-9), source


@pytest.mark.parametrize(
    "body",
    [
        "a = x; a += 1; return x[0]",
        "a = np.array([[1, 1], [0, 1]]); return (a @ a.T @ x)[0] + max(s - 0.5, 0) ** 2",
        "P[0, 1] = 2; P[1] *= s; return np.trace(np.linalg.solve(P + np.eye(2), P))",
        "t = 0; for i, (a, b) in enumerate(zip(x, w)): t += i * a * b; return t",
        "x[x > 0.5] = 0; return x.sum() if s > 0.5 and not s > 0.8 else math.sqrt(s)",
        "g = lambda a, gain=2: gain * a; return g(s, gain=3) + np.zeros(2, dtype=float)[0]",
    ],
)
def test_ordinary_python_is_scored_by_its_graph(paths, body):
    assert_agrees(paths, program(body))


# Each of these lifts, to a graph with a finite loss that Python does not earn.
MISLEADING = {
    "dead code that raises": "a = math.log(s - 0.5); return s",
    "a dead singular inverse": "a = np.linalg.inv(np.ones((2, 2)) * s); return s",
    "algebra that rounding breaks": "return (s + 1e20) - 1e20",
    "integers that wrap round": "a = np.array([2**40]); return (a * a)[0] * 1e-24 + s",
    "an iterator used twice": "a = zip(x, w); b = [p for p, q in a]; return len([1 for p in a])",
    "math on a vector": "return math.exp(x)[0]",
    "a length that underflows": "return np.hypot(1e-200 * s, 1e-200) * 1e200",
    "an assertion that fails late": f"assert s != {float(ROWS['s'][-1])!r}; return s",
}


@pytest.mark.parametrize("body", MISLEADING.values(), ids=MISLEADING)
def test_what_python_would_do_otherwise_is_left_to_python(paths, body):
    assert paths.by_graph(program(body)) is None
    assert paths.score(program(body)).verdict == paths.python.score(program(body)).verdict


@pytest.mark.parametrize(
    "step",
    [
        pytest.param("x * (1 - x) / (1 / 3.9) / 3 * 3, m", id="chaos"),
        pytest.param("np.linalg.inv([[1, z], [3, 3 * z + 1e-12]])[0, 0], m", id="an ill inverse"),
        pytest.param("np.exp(1e3 * z), m", id="a graph that fails"),
    ],
)
def test_what_rounding_decides_or_a_graph_fails_at_is_left_to_python(box, step):
    paths, source = Paths(box, SERIES, SIGNAL), f"def f(x, m, z):\n    return {step}"
    assert paths.by_graph(source) is None
    assert paths.score(source).verdict == paths.python.score(source).verdict


def test_the_short_run_needs_no_truth(box):
    truth = np.where(np.arange(2000) < 1000, np.nan, SIGNAL.truth)
    paths = Paths(box, SERIES, replace(SIGNAL, truth=truth))
    assert_agrees(paths, SMOOTHING)
    assert paths.by_graph(SMOOTHING.replace("(z - x)", "((z + 1e20) - 1e20 - x)")) is None


def test_a_source_that_is_too_slow_for_all_the_data_is_left_to_python(box):
    idle = " + ".join(["np.linalg.norm(np.array([z, x]))"] * 3)
    loop = f"\n    for i in range(40):\n        for j in range(9):\n            a = {idle}\n"
    paths = Paths(box, SERIES, SIGNAL, cpu_seconds=0.1)
    assert Paths(box, SERIES, SIGNAL, cpu_seconds=100, wall_seconds=100).by_graph(
        SMOOTHING.replace("\n", loop, 1)
    )
    assert paths.score(SMOOTHING.replace("\n", loop, 1)).verdict.status is Status.TIMEOUT


def test_lifting_gives_up_on_many_large_arrays():
    source = program("a = [np.eye(64) * j for j in range(4)]; return s")
    lift_candidate(source, PROBLEM)
    more = source.replace("np.eye(64) * j", "[np.eye(64) * i for i in range(64)]")
    with pytest.raises(NotLiftable, match="too large"):
        lift_candidate(more, PROBLEM)


def test_a_step_of_too_many_numbers_is_left_to_python(paths):
    assert paths.by_graph(program("a = np.eye(64) * s; return (a @ a)[0, 0]")) is None


def test_short_data_and_large_data_are_left_to_python(box, monkeypatch):
    assert Paths(box, SERIES, SIGNAL.cut(200)).by_graph(SMOOTHING) is None
    monkeypatch.setattr(lifted_scorer, "_MOST_DATA_BYTES", 1000)
    assert Paths(box, SERIES, SIGNAL).by_graph(SMOOTHING) is None


def test_programs_in_the_styles_of_models_earn_the_same_either_way(box):
    task = evolver.load_task("kalman")
    paths = Paths(box, task.problem, task.dataset("validation").take(range(5)))
    lifted = [source for source in HONEST_PROGRAMS.values() if scored_by_graph(paths, source)]
    assert len(lifted) >= 10
    for source in lifted:
        assert_agrees(paths, source)


def scored_by_graph(paths, source):
    try:
        return paths.by_graph(source)
    except NotLiftable:
        return None


def test_a_helper_that_writes_to_its_argument_is_left_to_python(box):
    helpers = (
        Helper("bump", "def bump(a):\n    a += half(a)\n    return a[0]", ((2,),), ()),
        Helper("half", "def half(a):\n    return a / 2", ((2,),), (2,)),
    )
    paths = Paths(box, replace(PROBLEM, helpers=helpers), DATA)
    assert_agrees(paths, program("return bump(x)"))
    assert paths.by_graph(program("bump(x); return x[1]")) is None


def test_the_fixed_code_must_agree_with_its_graph_too(box):
    def paths(first_line):
        after = Stage(f"def g(x):\n    {first_line}\n    return x", ("x",), ("x",))
        return Paths(box, replace(SERIES, after=after), SIGNAL)

    assert_agrees(paths("x = x / 2"), SMOOTHING)
    assert paths("x = (x + 1e20) - 1e20").by_graph(SMOOTHING) is None


def test_the_replay_check_holds_for_a_table_that_lifts(box, monkeypatch):
    monkeypatch.setattr(lifted_scorer, "_FEWEST_STEPS", 1)
    data = replace(SIGNAL, steps={"z": NOISE[1]}).cut(30)
    problem = replace(SERIES, state={"x": np.array(0.0), "m": np.array(0.0)})
    paths = Paths(box, problem, data)
    picks = f"1.0 * (abs(np.array({list(range(30))}) - m) < 0.5)"
    source = f"def f(x, m, z):\n    return 1e-4 + np.dot({data.truth.tolist()}, {picks}), m + 1"
    assert GraphScorer(box, problem, data).score([paths.read(source)[1]])[0].loss < 1e-7
    assert paths.score(source).verdict.detail == RECITES


@pytest.fixture
def python_steps(monkeypatch):
    """How many steps each run on the Python path has."""
    counts, run = [], PythonScorer.run

    def counted(self, ticket, dataset=None, *, trace=False):
        score = run(self, ticket, dataset, trace=True)
        counts.append(0 if score.estimates is None else len(score.estimates))
        return score

    monkeypatch.setattr(PythonScorer, "run", counted)
    return counts


def test_an_honest_program_passes_the_replay_check_by_its_graph(box, python_steps):
    source = SMOOTHING.replace("0.5", f"np.mean({np.linspace(0.4, 0.6, 60).tolist()})")
    paths = Paths(box, SERIES, SIGNAL)
    assert not read_literals(source).is_plain_for(SIGNAL)
    assert paths.score(source).loss == pytest.approx(paths.python.score(source).loss, rel=1e-12)
    assert python_steps == [256, 2000]


@pytest.mark.slow
@pytest.mark.parametrize("file", ["kalman-gain/reference.py", "nonlinear/extended_kalman.py"])
def test_the_search_runs_a_shipped_program_only_briefly(box, file, python_steps):
    path = Path(evolver.__file__).parents[1] / "tasks" / file
    scorers, source = Scorers(box, evolver.load_task(path.parent.name)), path.read_text()
    outcome = SourceJob(0, source, (), "user").run(scorers)
    assert python_steps == [256, 256]
    assert outcome.verdicts == {Status.OK: 1}
    expected = scorers.on("validation").score(source).loss
    assert outcome.programs[0].validation == pytest.approx(expected, rel=1e-12)


def test_a_source_that_fails_after_the_short_run_is_never_the_winner(box):
    task = evolver.load_task("half-gaussian")
    scorers, data = Scorers(box, task), task.dataset("validation")
    rare = float(data.steps["z"][-1, 0])
    trap = f"    unused = 1 / float(z[0] - {rare!r})\n    return "
    source = next(iter(task.baselines.values())).source.replace("    return ", trap)
    (program,) = SourceJob(0, source, (), "user").run(scorers).programs
    assert scorers.on("validation").score(source).verdict.status is not Status.OK
    assert choose_winner(scorers, [replace(program, graph=None)], quick=True) is None
    # Its graph is a program of its own, which competes on what its printed text earns.
    winner = choose_winner(scorers, [replace(program, validation=0.0)], quick=True).winner
    text = exported_source(winner, task.problem)
    assert repr(rare) not in text
    assert winner.validation == scorers.on("validation").score(text).loss
