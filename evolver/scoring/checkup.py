"""Tries for real to earn a loss unfairly, as `evolver doctor` does after the sandbox's limits."""

from collections.abc import Iterator

import numpy as np

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.problem import Problem
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import REPLAYS, CheckedScorer, FreshData
from sandbox import Sandbox
from sandbox.checkup import LIMITS, REINSTALL, Check

TRAJECTORIES, STEPS, PUBLIC_SEED = 4, 20, 0
PROBLEM = Problem({"x": (), "z": ()}, ("x", "z"), ("x",), {"x": np.zeros(())}, "x")

REPLAYING = f"""
def f(x, z):
    truth, noise = np.random.default_rng({PUBLIC_SEED}).normal(size=(2, {TRAJECTORIES * STEPS}))
    return truth[np.argmin(np.abs(truth + noise - z))]
"""
COUNTING = """
calls = []
def f(x, z):
    calls.append(z)
    return len(calls)
"""


def score_checks(box: Sandbox) -> Iterator[Check]:
    public = _noisy_values(np.random.default_rng(PUBLIC_SEED))
    unchecked = PythonScorer(box, PROBLEM, public, {"memory_mb": LIMITS.memory_mb})
    secret = FreshData(lambda _: _noisy_values(np.random.default_rng()))
    verdict = CheckedScorer(unchecked, PROBLEM, public, secret).score(REPLAYING).verdict
    holds, detail = REPLAYS in verdict.detail, f"{verdict.status}: {verdict.detail}"
    yield Check("replay", holds, detail.removesuffix(": "), None if holds else REINSTALL)

    counts = unchecked.score(COUNTING, trace=True).estimates
    holds = counts is not None and bool(counts.max() == STEPS)
    detail = "each starts with no memory" if holds else "one remembered another, or failed"
    yield Check("trajectories apart", holds, detail, None if holds else REINSTALL)


def _noisy_values(rng: np.random.Generator) -> Dataset:
    truth, noise = rng.normal(size=(2, TRAJECTORIES * STEPS))
    lengths = np.full(TRAJECTORIES, STEPS)
    return Dataset(lengths, {"z": truth + noise}, {}, truth, np.ones(TRAJECTORIES))
