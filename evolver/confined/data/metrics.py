"""How estimates are compared with the truth."""

import numpy as np

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.problem import Array, Problem


def step_errors(problem: Problem, dataset: Dataset, estimates: Array) -> Array:
    """The error of each step, summed over components."""
    assert dataset.truth is not None
    misses = np.abs(estimates - dataset.truth).reshape(len(estimates), -1)
    errors: Array = (np.square(misses) if problem.metric == "squared" else misses).sum(axis=1)
    return errors


def trajectory_losses(problem: Problem, dataset: Dataset, estimates: Array) -> tuple[Array, Array]:
    """Each trajectory's loss, and its weight."""
    totals = np.add.reduceat(step_errors(problem, dataset, estimates), dataset.starts)
    weights = dataset.lengths.astype(np.float64)
    return totals / weights / dataset.scales, weights
