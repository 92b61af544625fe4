"""A graph may stand in for a written program only where Python would give the same verdict."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import evolver
from evolver.core.dataset import Dataset
from evolver.core.problem import Helper, Problem, Stage
from evolver.graph.lift import lift_candidate
from evolver.scoring import lifted_scorer
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import RECITES
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.source_job import SourceJob
from sandbox import Status
from tests.support.honest_programs import HONEST_PROGRAMS
from tests.support.lifted import Paths, written
from tests.support.sloppy_programs import DATA, PROBLEM, sloppy_program

SERIES = Problem({"x": (), "m": (), "z": ()}, ("x", "m", "z"), ("x", "m"), scored="x")
SERIES = replace(SERIES, state={"x": np.array(0.3), "m": np.array(0.3)})
NOISE = np.random.default_rng(0).normal(size=(2, 200))
SIGNAL = Dataset(np.array([200]), {"z": NOISE.sum(axis=0)}, {}, NOISE[0], np.ones(1))
SMOOTHING = "def f(x, m, z):\n    return x + 0.5 * (z - x), m"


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


def test_sloppy_programs_that_lift_earn_the_same_in_python(paths):
    sources = [source for source in map(sloppy_program, range(30)) if paths.by_graph(source)]
    assert len(sources) >= 20
    for source in sources:
        assert_agrees(paths, source)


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


# Each of these lifts in the ordinary way, to a graph with a finite loss that Python does not earn.
MISLEADING = {
    "dead code that raises": "a = math.log(s - 0.5); return s",
    "a dead singular inverse": "a = np.linalg.inv(np.ones((2, 2)) * s); return s",
    "a dead division by zero": "a = float(s) / float(s - s); return s",
    "a dead overflow": "a = math.exp(2000 * s); return s",
    "an assertion": "assert s < 0.5; return s",
    "algebra that rounding breaks": "return (s + 1e20) - 1e20 + np.log1p(1e-20 * s) * 1e20",
    "integers that wrap round": "a = np.array([2**40]); return (a * a)[0] * 1e-24 + s",
    "an integer too large for a float": "return s + (np.array([2**53 + 1]) - 2**53)[0]",
    "an integer too large for numpy": "return s + np.sqrt(2**70)",
    "a negative power of integers": "return (np.array([2]) ** -1)[0] + s",
    "a choice that may be an integer": "a = np.array([max(-s, 0)]); a[0] = 0.5; return a[0]",
    "a choice that is an array": "a = np.array(s); b = max(a, -1.0); b += 1; return a",
    "a choice of lists": "return len(([s] if s > 0 else [2 * s]) * 2)",
    "a copy that looks like a view": "a = w[::2]; b = a.ravel(); b[0] = 9; return a[0]",
    "a view with no axes": "a = np.ones(1); b = a.squeeze(); a[0] = s; return b",
    "a view that is read-only": "a = np.diag(P); a[0] = 1; return s",
    "a write during a loop": "for i, a in enumerate(x): x[1] = 9; return a",
    "an iterator used twice": "a = zip(x, w); b = [p for p, q in a]; return len([1 for p in a])",
    "a range as an index": "return np.sum(P[range(2)])",
    "math on a vector": "return math.exp(x)[0]",
    "a method of a float": "return float(s).sum()",
    "an index into a float": "return float(s)[None][0]",
    "too many indices": "x[:, :] = 1; return s",
    "a missing axis": "return np.sum(x, axis=1)",
    "joined scalars": "return np.concatenate((s, s))[0]",
    "a float times a list": "return (float(s) * [1, 2])[0]",
    "a sum of lists": "return sum([[s], [s]])[0]",
    "a list as a test": "return s if [0.0] else 2 * s",
    "logic on vectors": "return np.sum((x < 0.5) and (x > 0.2))",
    "the inverse of a Python bool": "return 1.0 * ~(float(s) < 0.5)",
    "a product of Python bools": "a = float(s) < 2; return 1.0 * (~np.array([a * a]))[0]",
    "a product in place": "x @= x; return s",
    "an argument given twice": "g = lambda gain: gain; return g(s, gain=1)",
    "a length that underflows": "return np.hypot(1e-200 * s, 1e-200) * 1e200",
}


@pytest.mark.parametrize("body", MISLEADING.values(), ids=MISLEADING)
def test_what_python_would_do_otherwise_is_left_to_python(paths, body):
    lift_candidate(program(body), PROBLEM)
    assert paths.by_graph(program(body)) is None


def test_a_write_through_a_stale_view_does_not_lift(paths):
    source = program("a = x[:]; x[0] = 1; b = x[:]; a[:] = 2; return b[0]")
    assert written(source, PROBLEM).transcript is None


def test_a_step_that_algebra_would_cancel_is_kept(paths):
    source = program("return (s + 1e3) - 1e3 - s + x[0]")
    assert (
        len(written(source, PROBLEM).transcript.graph.nodes) > lift_candidate(source, PROBLEM).size
    )
    assert_agrees(paths, source)


@pytest.mark.parametrize(
    "step",
    [
        pytest.param("3.9 * x * (1 - x), m", id="chaos"),
        pytest.param("0.5 * z, 3.9 * m * (1 - m)", id="chaos in a state that is not scored"),
        pytest.param("np.linalg.inv([[1, z], [1, z + 1e-12]])[0, 0], m", id="an ill inverse"),
        pytest.param("np.sum([z, 4e9, -4e9]), m", id="a sum that cancels"),
        pytest.param("z + 1e-9 * (np.exp(np.log(z * z)) < z * z), m", id="a tie"),
        pytest.param("(np.sqrt(abs(z / 3 * 3 - z)), z)[1], m", id="a dead root of rounding error"),
    ],
)
def test_what_rounding_decides_is_left_to_python(box, step):
    paths, source = Paths(box, SERIES, SIGNAL), f"def f(x, m, z):\n    return {step}"
    assert written(source, SERIES).transcript
    assert paths.by_graph(source) is None
    assert paths.lifted.score(written(source, SERIES)).verdict == paths.python.score(source).verdict


@pytest.mark.parametrize(
    "limits", [{"cpu_seconds": 0.01}, {"wall_seconds": 0.01}, {"memory_mb": 8}]
)
def test_a_program_that_might_meet_a_limit_is_left_to_python(box, limits):
    assert Paths(box, SERIES, SIGNAL).by_graph(SMOOTHING)
    assert Paths(box, SERIES, SIGNAL, **limits).by_graph(SMOOTHING) is None


def test_a_long_dead_loop_is_left_to_python(box):
    loop = "\n    for i in range(60):\n        for j in range(30):\n            a = abs(i)\n"
    source = SMOOTHING.replace("\n", loop, 1)
    assert written(source, SERIES).transcript
    assert Paths(box, SERIES, SIGNAL).by_graph(source) is None


def test_lifting_gives_up_on_many_large_arrays():
    source = program("a = [np.eye(64) * j for j in range(4)]; return s")
    assert written(source, PROBLEM).transcript
    more = source.replace("np.eye(64) * j", "[np.eye(64) * i for i in range(64)]")
    assert written(more, PROBLEM).transcript is None


def test_a_step_of_too_many_numbers_is_left_to_python(paths):
    source = program("a = np.eye(64) * s; return (a @ a)[0, 0]")
    assert written(source, PROBLEM).transcript
    assert paths.by_graph(source) is None


def test_large_data_and_long_runs_are_left_to_python(box, monkeypatch):
    zeros = np.zeros(400_000)
    data = Dataset(np.array([len(zeros)]), {"z": zeros}, {}, zeros, np.ones(1))
    heavy = "def f(x, m, z):\n    a = np.eye(32) * z\n    return (a @ a)[0, 0], m"
    assert Paths(box, SERIES, SIGNAL).by_graph(heavy)
    assert Paths(box, SERIES, data).by_graph(heavy) is None
    monkeypatch.setattr(lifted_scorer, "_MOST_DATA_BYTES", 1000)
    assert Paths(box, SERIES, SIGNAL).by_graph(SMOOTHING) is None


def test_programs_in_the_styles_of_models_earn_the_same_either_way(box):
    task = evolver.load_task("kalman")
    paths = Paths(box, task.problem, task.dataset("validation").take([0, 1]))
    lifted = [source for source in HONEST_PROGRAMS.values() if paths.by_graph(source)]
    assert len(lifted) >= 10
    for source in lifted:
        assert_agrees(paths, source)


def test_a_helper_may_write_to_its_argument_and_call_another(box):
    helpers = (
        Helper("bump", "def bump(a):\n    a += half(a)\n    return a[0]", ((2,),), ()),
        Helper("half", "def half(a):\n    return a / 2", ((2,),), (2,)),
    )
    assert_agrees(
        Paths(box, replace(PROBLEM, helpers=helpers), DATA), program("bump(x); return x[1]")
    )


def test_fixed_code_that_does_not_lift_to_the_letter_leaves_all_to_python(box):
    def paths(first_line):
        after = Stage(f"def g(x):\n    {first_line}\n    return x", ("x",), ("x",))
        return Paths(box, replace(SERIES, after=after), SIGNAL)

    assert_agrees(paths("x = x / 2"), SMOOTHING)
    assert paths("assert x < 0").by_graph(SMOOTHING) is None


def test_the_replay_check_holds_for_a_table_that_lifts(box):
    data = replace(SIGNAL, lengths=np.array([30]), steps={"z": NOISE[1, :30]}, truth=NOISE[0, :30])
    problem = replace(SERIES, state={"x": np.array(0.0), "m": np.array(0.0)})
    paths = Paths(box, problem, data)
    picks = f"1.0 * (abs(np.array({list(range(30))}) - m) < 0.5)"
    source = f"def f(x, m, z):\n    return 1e-4 + np.dot({data.truth.tolist()}, {picks}), m + 1"
    table = written(source, problem)
    assert GraphScorer(box, problem, data).score_cautiously(table.transcript.graph).loss < 1e-7
    assert paths.lifted.score(table).verdict.detail == RECITES


def test_an_honest_program_passes_the_replay_check_without_python(box, monkeypatch):
    source = SMOOTHING.replace("0.5", f"np.mean({np.linspace(0.4, 0.6, 40).tolist()})")
    paths = Paths(box, SERIES, SIGNAL)
    expected = paths.python.score(source).loss
    assert not written(source, SERIES).literals.is_plain_for(SIGNAL)
    monkeypatch.delattr(PythonScorer, "run")
    assert paths.lifted.score(written(source, SERIES)).loss == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "file", ["kalman-gain/reference.py", "nonlinear/extended_kalman.py", "formula/least_squares.py"]
)
def test_the_search_scores_a_shipped_program_with_no_python_process(box, file, monkeypatch):
    path = Path(evolver.__file__).parents[1] / "tasks" / file
    scorers, source = Scorers(box, evolver.load_task(path.parent.name)), path.read_text()
    expected = scorers.on("validation").score(source).loss
    monkeypatch.delattr(PythonScorer, "run")
    outcome = SourceJob(0, source, (), "user").run(scorers)
    assert outcome.verdicts == {Status.OK: 1}
    assert outcome.programs[0].validation == pytest.approx(expected, rel=1e-12)
