from dataclasses import replace

import pytest

from evolver.graph.lift import lift_candidate
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from evolver.task.step.task import Baseline
from evolver.winner.credibility import credible
from evolver.winner.select import choose_winner
from sandbox.gate import admit
from tests.support.sensor_logs import log_task

RAW = "def f(x, v, z):\n    return z, v\n"
TRACKER = "def f(x, v, z):\n    e = z - x - v\n    return x + v + 0.55 * e{}, v + 0.2 * e\n"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as box:
        yield box


@pytest.fixture
def against(box, tmp_path):
    def scorers(baseline):
        task = log_task(tmp_path, tracks=60, scale=1.0)
        task.baselines = {"rival": Baseline(baseline, task.problem)}
        return Scorers(box, task)

    return scorers


def bred(scorers, source):
    loss = scorers.on("validation").score(source).loss
    return Program.from_graph(lift_candidate(source, scorers.problem), loss, loss, "cgp")


def test_a_gain_beyond_chance_wins(against):
    scorers = against(TRACKER.format(" + 0.2"))
    better = bred(scorers, TRACKER.format(" + 0.001 * v + 0.001 * e"))
    assert choose_winner(scorers, [better], quick=True).winner.key == better.key


def test_a_gain_within_chance_loses_to_the_simpler_baseline(against):
    scorers = against(TRACKER.format(""))
    data, bar = (
        scorers.dataset("validation"),
        scorers.on("validation").score(TRACKER.format(""), trace=True),
    )
    bias = (data.truth - bar.estimates).mean(axis=0)
    lucky = bred(
        scorers, "import numpy as np\n" + TRACKER.format(f" + np.array({(0.5 * bias).tolist()})")
    )
    assert lucky.validation < bar.loss
    choice = choose_winner(scorers, [lucky])
    assert (choice.winner.proposer, choice.winner.validation) == (
        "baseline",
        pytest.approx(bar.loss),
    )
    assert choice.winner in choice.front


def test_a_worse_program_never_wins(against):
    scorers = against(TRACKER.format(""))
    assert choose_winner(scorers, [bred(scorers, RAW)], quick=True).winner.proposer == "baseline"


def test_a_written_filter_that_depends_on_the_origin_cannot_win(against):
    scorers = against(TRACKER.format(" + 0.2"))
    source = admit(TRACKER.format(" + 1e-5 * z"), inputs=3, outputs=2).source
    anchored = replace(bred(scorers, source), source=source, proposer="llm")
    assert anchored.validation < scorers.on("validation").score(TRACKER.format(" + 0.2")).loss / 2
    assert choose_winner(scorers, [anchored], quick=True).winner.proposer == "baseline"


def test_a_gain_on_validation_alone_cannot_win(against):
    scorers = against(TRACKER.format(""))
    scorers.dataset("validation").truth[:] += 1
    fitted = bred(scorers, TRACKER.format("").replace("z - x - v", "z - x - v + 1"))
    assert fitted.validation < scorers.on("validation").score(TRACKER.format("")).loss / 10
    assert choose_winner(scorers, [fitted], quick=True).winner.proposer == "baseline"


def test_a_clear_gain_on_validation_needs_one_on_training_too(against):
    scorers = against(TRACKER.format(""))
    validation = scorers.dataset("validation")
    validation.truth[:] += 5
    # Small enough to do no harm on training, and yet a gain on every validation track.
    lucky = bred(scorers, TRACKER.format(" + 1e-5"))
    assert lucky.validation < scorers.on("validation").score(TRACKER.format("")).loss
    assert lucky not in credible(
        scorers, {lucky: scorers.on("validation").score(TRACKER.format(" + 1e-5"))}
    )


def test_a_simpler_program_that_only_ties_does_not_replace_the_baseline(against):
    scorers = against(TRACKER.format(" + 1e-9 * v"))
    twin = bred(scorers, TRACKER.format(""))
    score = scorers.on("validation").score(TRACKER.format(""), trace=True)
    score = replace(score, verdict=replace(score.verdict, loss=score.loss * (1 - 1e-6)))
    assert [one.proposer for one in credible(scorers, {twin: score})] == ["baseline"]
