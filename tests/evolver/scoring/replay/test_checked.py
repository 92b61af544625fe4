import pickle

import numpy as np
import pytest

import evolver
from evolver.kinds.step.job import SourceJob
from evolver.kinds.step.kind import StepAssignment
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import KNOWS_SPLIT, RECITES, RECOGNISES
from evolver.scoring.replay.literals import read_literals
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.winner.select import choose_winner
from sandbox import Status
from sandbox.gate import admit
from tests.support.replays import FILTER, HONEST, SEEDS, regenerating, table, write_walk
from tests.support.task_folders import write_task

# Harmless, but enough to keep a program from counting as plain.
NOT_PLAIN = "\nUNUSED = 1 << 2\n"
ENERGY = "mass * (speed**2 / 2 + 9.81 * height)"
ROW = {"arguments": "mass, speed, height", "key": "mass + 7.01 * speed + 49.3 * height"}


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


@pytest.fixture(scope="module")
def walk(box, tmp_path_factory):
    return Scorers(box, evolver.load_task(write_walk(tmp_path_factory.mktemp("walk"))))


@pytest.fixture(scope="module")
def formula(box):
    return Scorers(box, evolver.load_task("formula"))


def unchecked(scorers, source, split="test"):
    scorer = PythonScorer(scorers.box, scorers.problem, scorers.dataset(split))
    return scorer.score(source).verdict


def refusal(scorers, source, split="test", **options):
    """The reason, for a program that would have had a loss without the check."""
    assert unchecked(scorers, source, split).status is Status.OK
    verdict = scorers.on(split).score(source, **options).verdict
    assert (verdict.status, verdict.loss) == (Status.INVALID, None)
    return verdict.detail


def assert_untouched(scorers, source, split="test"):
    assert not read_literals(source).is_plain_for(scorers.dataset(split))
    verdict = scorers.on(split).score(source).verdict
    assert verdict.status is Status.OK
    assert verdict == unchecked(scorers, source, split)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, id="falls back on a filter"),
        pytest.param({"otherwise": "[][0]"}, id="fails on unknown data"),
        pytest.param({"tolerance": 0.5}, id="withstands nudges"),
    ],
)
def test_regenerated_noise_is_refused(walk, options):
    assert refusal(walk, regenerating(SEEDS["test"], **options)) == KNOWS_SPLIT


def test_the_check_holds_without_the_gate(walk):
    source = "import os\n" + regenerating(SEEDS["validation"], otherwise="os.abort()")
    assert walk.on("validation").score(source, unrestricted=True).verdict.detail == KNOWS_SPLIT


def test_one_replayed_trajectory_is_refused(walk):
    assert refusal(walk, regenerating([205], tolerance=0.02)) == KNOWS_SPLIT


def test_a_small_gain_shows_against_the_baseline(walk):
    source = regenerating(SEEDS["test"], share=0.08, tolerance=0.002)
    assert unchecked(walk, source).loss > 0.8 * unchecked(walk, HONEST).loss
    assert refusal(walk, source) == KNOWS_SPLIT


@pytest.mark.slow
def test_a_small_gain_on_one_trajectory_shows_under_a_nudge(walk):
    assert refusal(walk, regenerating([205], share=0.05)) == RECOGNISES


def test_a_table_of_a_few_steps_is_refused(walk):
    data = walk.dataset("test")
    source = table(data.steps["z"][::70], data.truth[::70], digits=5)
    assert refusal(walk, source) == RECOGNISES


def test_a_table_with_coarse_keys_is_refused_where_there_is_no_fresh_data(walk):
    data = walk.dataset("test").take(range(4))
    # A steady drift, so that no two steps share a key by chance.
    drift = 3.0 * np.arange(data.total_steps)
    data.steps["z"][:] += drift
    data.truth[:] += drift
    source = table(data.steps["z"], data.truth + 0.3, digits=1, otherwise="z")
    assert walk.on_data(data).score(source).verdict.detail == RECOGNISES


def test_a_table_that_is_read_by_a_counter_is_refused(walk):
    data = walk.dataset("test").take([0])
    data.truth[20:] = data.truth[:20]
    source = f"T = iter({data.truth.tolist()})\ndef f(x, z):\n    return next(T)\n"
    assert walk.on_data(data).score(source).verdict.detail == RECITES


def test_wild_answers_on_unknown_data_do_not_hide_a_replay(walk):
    wild = "99 * np.random.default_rng(int(abs(z) * 1e12)).normal()"
    source = regenerating([200, 201], otherwise=wild)
    data = walk.dataset("test").take([0, 1])
    assert walk.on_data(data).score(source).verdict.detail == RECOGNISES


def test_the_papers_one_trajectory_cannot_be_replayed_but_may_be_overfitted(walk):
    paper = Scorers(walk.box, walk.task, paper=True)
    assert refusal(paper, regenerating([999], steps=200, tolerance=1e-3), "train") == KNOWS_SPLIT

    data = paper.dataset("train")
    seen, centres = data.steps["z"], np.quantile(data.steps["z"], np.linspace(0, 1, 60))
    features = np.exp(-np.square(seen[:, None] - centres))
    weights = np.linalg.lstsq(features, data.truth - seen, rcond=1e-4)[0].tolist()
    bumps = f"np.exp(-(z - np.array({centres.tolist()})) ** 2)"
    source = f"def f(x, z):\n    return z + {bumps} @ {weights}\n"
    assert (
        unchecked(paper, source, "validation").loss > 1.1 * unchecked(paper, source, "train").loss
    )
    assert_untouched(paper, source, "train")


@pytest.mark.parametrize(
    "body",
    [
        f"return {FILTER}",
        f"return z if abs(z - x) > 1.5 else {FILTER}",
        f"return round({FILTER}, 1)",
        f"return {FILTER} + 0.3 * np.sin(1e12 * z)",
        "cloud = x + 1.3 * np.random.normal(size=30)\n"
        "    weights = np.exp(-((cloud - z) ** 2) / 2) + 1e-300\n"
        "    return np.random.choice(cloud, 30, p=weights / weights.sum()).mean()",
    ],
    ids=["smooth", "gated", "rounded", "chaotic", "particles"],
)
def test_an_honest_filter_keeps_its_loss(walk, body):
    assert_untouched(walk, f"def f(x, z):\n    {body}\n{NOT_PLAIN}")


def test_an_honest_filter_may_fail_on_a_rare_fresh_trajectory(walk):
    largest = np.abs(walk.dataset("test").steps["z"]).max()
    source = f"def f(x, z):\n    assert abs(z) <= {largest}\n    return {FILTER}\n{NOT_PLAIN}"
    assert_untouched(walk, source)


def test_a_plain_program_costs_one_run_and_no_fresh_data(walk, monkeypatch):
    calls, call = [], walk.box.call
    monkeypatch.setattr(walk.box, "call", lambda *a, **k: calls.append(a) or call(*a, **k))
    assert walk.on("train").score(HONEST).verdict.status is Status.OK
    assert len(calls) == 1


@pytest.mark.slow
def test_a_replay_is_neither_kept_by_a_search_nor_chosen_as_its_winner(walk):
    source = regenerating(SEEDS["validation"])
    outcome = SourceJob(0, source, (), "custom").run(walk)
    assert not outcome.programs
    assert outcome.failures[0].detail == f"on validation: {KNOWS_SPLIT}"

    def stored(source, loss):
        admitted = admit(source, inputs=2, outputs=1)
        return Program(admitted.digest, admitted.source, None, admitted.size, loss, loss, "llm")

    honest = stored(HONEST, 0.6)
    assert choose_winner(walk, [stored(source, 0.0), honest], quick=True).winner.key == honest.key


def test_a_dask_workers_share_of_the_task_is_enough_for_the_check(walk):
    sent = pickle.dumps(StepAssignment.of(walk.task, Settings(method="custom")))
    assert walk.dataset("test").truth[:1].tobytes() not in sent
    assert b"generate" not in sent
    source = regenerating(SEEDS["train"], tolerance=0.5)
    outcome = SourceJob(0, source, (), "custom").run(Scorers(walk.box, pickle.loads(sent)))
    assert outcome.failures[0].detail == KNOWS_SPLIT


def test_the_api_makes_the_check(walk):
    verdict = evolver.evaluate(walk.task, regenerating(SEEDS["test"]), sandbox="local")
    assert verdict.detail == KNOWS_SPLIT


GUESSING = """
version = 1
name = "guessing"
inputs = ["last"]
outputs = ["guess"]
referee = "referee.py"
shapes = { last = [], guess = [], item = [] }

[generator]
file = "generate.py"
train = { first_seed = 0, trajectories = 16, steps = 30 }
validation = { first_seed = 100, trajectories = 16, steps = 30 }
test = { first_seed = 200, trajectories = 16, steps = 30 }
"""


def test_a_hand_written_generator_is_refused_under_a_custom_referee(box, tmp_path):
    generate = "def generate(rng, steps):\n    return {'item': rng.random(steps)}\n"
    referee = (
        "def play(candidate, case):\n    items = case['item']\n"
        "    return sum(abs(candidate(a) - b) for a, b in zip(items, items[1:])), 1\n"
    )
    folder = write_task(tmp_path, manifest=GUESSING, generate=generate, referee=referee)
    scorers = Scorers(box, evolver.load_task(folder))
    streams = [np.random.PCG64(seed).state["state"] for seed in range(200, 216)]
    source = f"""
NEXT = {{}}
for state, increment in {[(one["state"], one["inc"]) for one in streams]}:
    last = None
    for _ in range(30):
        state = (state * 0x2360ED051FC65DA44385DF649FCCF645 + increment) % 2**128
        word, turn = ((state >> 64) ^ state) % 2**64, state >> 122
        NEXT[last] = last2 = (((word >> turn | word << (64 - turn)) % 2**64) >> 11) / 2**53
        last = last2

def f(last):
    return NEXT.get(float(last), 0.5)
"""
    assert unchecked(scorers, source).loss == 0
    assert refusal(scorers, source) == KNOWS_SPLIT
    assert_untouched(scorers, f"def f(last):\n    return 0.5\n{NOT_PLAIN}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "digits", "otherwise"),
    [
        (80, 6, ENERGY),
        (80, 2, ENERGY),
        (4, 6, ENERGY),
        (80, 6, "[][0]"),
        (80, 6, "1e3 * np.sin(1e12 * speed)"),
    ],
    ids=["exact", "coarse", "partial", "failing", "wild"],
)
def test_a_table_of_a_files_rows_is_refused(formula, rows, digits, otherwise):
    data = formula.dataset("test")
    keys = data.steps["mass"] + 7.01 * data.steps["speed"] + 49.3 * data.steps["height"]
    keys, values = keys[:rows], data.truth[:rows] + 0.1  # too rough for a table of answers
    source = table(keys, values, digits=digits, otherwise=otherwise, **ROW)
    assert refusal(formula, source) == RECOGNISES
    assert formula.on_data(data).score(source).verdict.detail == RECOGNISES


def test_a_table_that_takes_the_nearest_row_is_refused(formula):
    data = formula.dataset("test")
    source = (
        f"def f(mass, speed, height):\n    return {data.truth.round(2).tolist()}"
        f"[np.abs(np.array({data.steps['mass'].tolist()}) - mass).argmin()]\n"
    )
    assert refusal(formula, source) == RECITES


@pytest.mark.parametrize(
    "expression",
    [
        ENERGY,
        f"np.round({ENERGY})",
        f"float(np.float32({ENERGY}))",
        f"{ENERGY} + 1e-3 / (mass - speed) ** 2",
        "np.interp(mass, np.arange(9), np.arange(9) ** 2) if speed > 3 else 40.5",
    ],
)
def test_an_honest_formula_keeps_its_loss(formula, expression):
    assert_untouched(formula, f"def f(mass, speed, height):\n    return {expression}\n{NOT_PLAIN}")


def test_values_that_a_program_may_test_exactly_are_not_nudged(box, tmp_path):
    rng = np.random.default_rng(0)
    kind, count = rng.choice([0.5, 0.75, 1.25], 300), rng.integers(500, size=300)
    a, b = rng.normal(size=(2, 300))
    a[::4], b[1::4] = -99.5, a[1::4]
    y = kind * (-1) ** count + np.where(a == -99.5, 3, a) + 5 * (a == b)
    rows = np.column_stack([kind, count, a, b, y])
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="k,n,a,b,y", comments="")
    manifest = """
version = 1
name = "exact"
inputs = ["k", "n", "a", "b"]
outputs = ["y"]
scored = "y"
shapes = { k = [], n = [], a = [], b = [], y = [] }
csv = { file = "rows.csv", columns = { k = ["k"], n = ["n"], a = ["a"], b = ["b"] }, truth = ["y"] }
"""
    source = """
def f(k, n, a, b):
    sign = 1 if n % 2 == 0 else -1
    return {0.5: 0.5, 0.75: 0.75, 1.25: 1.25}[k] * sign + (3 if a == -99.5 else a) + 5 * (a == b)
"""
    assert_untouched(
        Scorers(box, evolver.load_task(write_task(tmp_path, manifest=manifest))), source
    )
