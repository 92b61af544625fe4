"""How estimates are compared with the truth."""

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Metric, Problem


def penalty(misses: Array, metric: Metric, threshold: float) -> Array:
    """Huber's is half the square up to `threshold`, and grows in a straight line from there."""
    sizes = np.abs(misses)
    if metric == "huber":
        inner = np.minimum(sizes, threshold)
        return inner * (sizes - inner / 2)
    return np.square(sizes) if metric == "squared" else sizes


def step_errors(problem: Problem, dataset: Dataset, estimates: Array) -> Array:
    """The error of each step, summed over the components that have a truth."""
    assert dataset.truth is not None
    misses = np.where(np.isnan(dataset.truth), 0, estimates - dataset.truth)
    errors = penalty(misses, problem.metric, problem.huber_threshold)
    return np.asarray(errors.reshape(len(errors), -1).sum(axis=1))


def trajectory_losses(problem: Problem, dataset: Dataset, estimates: Array) -> tuple[Array, Array]:
    """Each trajectory's loss, and its weight."""
    totals = np.add.reduceat(step_errors(problem, dataset, estimates), dataset.starts)
    weights = np.add.reduceat(dataset.is_scored.astype(np.float64), dataset.starts)
    return totals / np.maximum(weights, 1) / dataset.scales, weights
