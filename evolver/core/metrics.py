"""How estimates are compared with the truth.

A loss is the mean over rows of a row's weight times the penalties of its misses. It may be
negative, as a likelihood's is.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:
    from evolver.core.dataset import Dataset
    from evolver.core.problem import Array, Problem

# The absolute error has a kink at zero. To a fitter, it is round within this share of the median
# miss. A mean would let a few wild rows round it off for all the others.
_SMOOTHING = 0.1


def misses_of(estimates: Array, truth: Array, periods: Array | None = None) -> Array:
    """By how much estimates are too high: the short way round, in a column with a finite period."""
    misses = estimates - truth
    if periods is None:
        return misses
    turns = np.rint(misses / periods)
    return np.asarray(misses - turns * np.where(np.isfinite(periods), periods, 0))


class Residuals(NamedTuple):
    """A least-squares problem that has the slopes of the summed loss where it was made.

    Each value belongs to one predicted number, and moves by its gain times that number's change.
    The estimates come first. A metric that reads variances has theirs follow.
    """

    values: Array
    gains: Array

    @classmethod
    def weighted(cls, misses: Array, weights: Array) -> Self:
        gains = np.sqrt(weights)
        return cls(misses * gains, gains)


@dataclass(frozen=True)
class Metric(ABC):
    """`threshold` is the size of a miss at which the penalty changes its form, if it has one."""

    name: ClassVar[str]
    words: ClassVar[str]  # what follows "scored by"
    degree: ClassVar[int]  # A loss has the truth's unit to this power.
    has_threshold: ClassVar[bool] = False

    threshold: float = 1.0

    @abstractmethod
    def penalty(self, misses: Array, variances: Array | None = None) -> Array:
        """Of each miss. `variances` are those that a program predicts for its misses."""

    @abstractmethod
    def residuals(self, misses: Array, weights: Array, variances: Array | None = None) -> Residuals:
        """For a fitter of the sum of `weights` times the penalties."""

    def in_units(self, unit: float) -> Self:
        """For misses that are divided by `unit`. Its losses are divided by `unit**degree`."""
        return replace(self, threshold=self.threshold / unit)

    def mean_square(self, misses: Array, factors: Array) -> float:
        """The loss in the unit of a square, where each miss counts as `factors` times its size."""
        return float(np.mean(factors**self.degree * self.penalty(misses)) ** (2 / self.degree))


class Squared(Metric):
    name, words, degree = "squared", "squared error", 2

    def penalty(self, misses: Array, variances: Array | None = None) -> Array:
        return misses * misses

    def residuals(self, misses: Array, weights: Array, variances: Array | None = None) -> Residuals:
        return Residuals.weighted(misses, weights)

    def mean_square(self, misses: Array, factors: Array) -> float:
        """The formula search spends much of its time here, and one product is quickest."""
        weighted = factors * misses
        return float(weighted @ weighted) / len(misses)


class Absolute(Metric):
    name, words, degree = "absolute", "absolute error", 1

    def penalty(self, misses: Array, variances: Array | None = None) -> Array:
        return np.abs(misses)

    def residuals(self, misses: Array, weights: Array, variances: Array | None = None) -> Residuals:
        sizes = weights * np.abs(misses)
        median = np.partition(sizes, sizes.size // 2, axis=None)[sizes.size // 2]
        smoothed = np.maximum(sizes, _SMOOTHING * (median or sizes.mean()) or 1.0)
        return Residuals.weighted(misses, weights * (weights / (2 * smoothed)))


class Huber(Metric):
    """Half the square up to the threshold, and a straight line from there."""

    name, words, degree = "huber", "Huber's loss", 2
    has_threshold = True

    def penalty(self, misses: Array, variances: Array | None = None) -> Array:
        sizes = np.abs(misses)
        inner = np.minimum(sizes, self.threshold)
        return inner * (sizes - 0.5 * inner)

    def residuals(self, misses: Array, weights: Array, variances: Array | None = None) -> Residuals:
        inside = self.threshold / np.maximum(np.abs(misses), self.threshold)
        return Residuals.weighted(misses, weights * inside / 2)


METRICS: dict[str, type[Metric]] = {one.name: one for one in (Squared, Absolute, Huber)}
SQUARED = Squared()


def step_errors(problem: Problem, dataset: Dataset, estimates: Array) -> Array:
    """The error of each step, summed over the components that have a truth."""
    assert dataset.truth is not None
    penalties = problem.metric.penalty(problem.misses(estimates, dataset.truth))
    errors = np.where(np.isnan(dataset.truth), 0, penalties)
    return np.asarray(errors.reshape(len(errors), -1).sum(axis=1))


def trajectory_losses(problem: Problem, dataset: Dataset, estimates: Array) -> tuple[Array, Array]:
    """Each trajectory's loss, and its weight."""
    totals = np.add.reduceat(step_errors(problem, dataset, estimates), dataset.starts)
    weights = np.add.reduceat(dataset.is_scored.astype(np.float64), dataset.starts)
    return totals / np.maximum(weights, 1) / dataset.scales, weights
