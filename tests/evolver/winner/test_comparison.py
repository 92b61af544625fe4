import numpy as np
import pytest

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.scoring.scorer import Score
from evolver.winner.comparison import Paired
from sandbox import Status, Verdict

PROBLEM = Problem({"x": ()}, (), ("x",), scored="x")


def paired(tracks, steps=10):
    return Paired(
        PROBLEM, Dataset(np.full(tracks, steps), {}, {}, np.zeros(tracks * steps), np.ones(tracks))
    )


def score(losses, estimates=None):
    losses = np.array(losses, dtype=float)
    return Score(Verdict(Status.OK, losses.mean()), losses, np.ones(len(losses)), estimates)


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([0.9, 9.1, 89, 4.4], "beats"),
        ([1.1, 11, 111, 5.6], "loses"),
        ([1.1, 11, 50, 5.5], "ties"),
        ([1, 10, 100, 5], "ties"),
    ],
    ids=["everywhere better", "everywhere worse", "better on one track", "the same"],
)
def test_a_gain_must_show_across_tracks(ours, verdict):
    assert paired(4).compare(score(ours), score([1, 10, 100, 5]), "b").verdict == verdict


def test_the_interval_covers_the_truth_as_often_as_it_says():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        hardness = rng.lognormal(0, 0.7, size=12)
        ours, theirs = (score(hardness * rng.lognormal(0, 0.2, size=12)) for _ in "ab")
        covered += paired(12).compare(ours, theirs, "b").verdict == "ties"
    assert 0.92 < covered / 400 < 0.99


def test_one_long_track_is_judged_by_stretches():
    misses = np.random.default_rng(0).normal(size=800)
    ours, theirs = (score([np.mean(one**2)], one) for one in (0.9 * misses, misses))
    found = paired(1, 800).compare(ours, theirs, "b")
    assert (found.verdict, found.count, found.parts) == ("beats", 8, "stretches")


def test_two_rows_of_a_table_are_called_rows():
    ours, theirs = (score(one**2, one) for one in (np.array([1.0, 2.0]), np.array([2.0, 3.0])))
    assert paired(2, steps=1).compare(ours, theirs, "b").parts == "rows"
