"""A recording that begins at rest, with dynamics that take hundreds of steps to show."""

import numpy as np

from evolver.confined.messages import Walk
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.scoring.kernel_scorer import KernelScorer
from evolver.scoring.scorers import open_sandbox

STEPS, REST = 3000, 400
PROBLEM = Problem(
    shapes=dict.fromkeys("xzu", ()),
    inputs=("x", "z", "u"),
    outputs=("x",),
    state={"x": np.zeros(())},
    scored="x",
)


def recordings(seed):
    """A level that a known rate moves, seen through strong noise. At rest, nothing has noise."""
    rng = np.random.default_rng(seed)
    moving = np.arange(STEPS) >= REST
    rate = moving * np.sin(np.arange(STEPS) / 30 + rng.uniform(0, 6, size=(8, 1)))
    level = np.cumsum(0.02 * rate + 0.002 * moving * rng.normal(size=rate.shape), axis=1)
    steps = {"z": (level + moving * rng.normal(size=rate.shape)).ravel(), "u": rate.ravel()}
    return Dataset(np.full(8, STEPS), steps, {}, level.ravel(), np.ones(8))


def test_a_walk_finds_a_gain_that_the_first_steps_cannot_show():
    start = lift_candidate("def f(x, z, u): return x + 0.1 * (z - x)", PROBLEM)
    with open_sandbox("local") as box:
        kernel = KernelScorer(box, PROBLEM, recordings(0), recordings(1))
        (before,) = kernel.assess([start], fit=True)
        for samples in (4000, 100_000):
            walk = Walk(("add", "subtract", "scale"), 12, 0, 100_000_000, samples, 0.003, 0.01, 0.7)
            found = kernel.walk(start, walk)
            assert min(one.validation for one in found.survivors) < before.validation / 4
            assert found.completed < sum(found.verdicts.values()) / 2
