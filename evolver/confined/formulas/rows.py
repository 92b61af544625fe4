"""The rows that a formula is fitted to, and the functions that it may use."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evolver.core.metrics import SQUARED, Metric
from evolver.core.operations import OPERATIONS
from evolver.core.problem import Array

# The functions that a formula may use, in the order in which they are tried.
FUNCTIONS = {
    op: OPERATIONS[op] for op in ("exp", "log", "sin", "cos", "tanh", "math.arcsin", "math.arctan")
}


@dataclass
class Work:
    """A clock that is the same on every computer. A unit is about a microsecond."""

    spent: float = 0.0


@dataclass(frozen=True, eq=False)
class Rows:
    """`inputs` has a row for each input. Only the `positive` ones may have any exponent.

    A loss is like a mean square of the weighted misses, whatever the metric, and a loss of `floor`
    or less is rounding error.
    """

    inputs: Array
    target: Array
    weights: Array
    positive: NDArray[np.bool_]
    operations: frozenset[str]
    resolution: float = 0.0  # of the target, as a share of its size
    metric: Metric = SQUARED
    work: Work = field(default_factory=Work)

    def __len__(self) -> int:
        return len(self.target)

    def take(self, chosen: NDArray[np.int64]) -> "Rows":
        inputs = np.ascontiguousarray(self.inputs[:, chosen])
        return replace(
            self, inputs=inputs, target=self.target[chosen], weights=self.weights[chosen]
        )

    @cached_property
    def functions(self) -> list[str]:
        return [name for name in FUNCTIONS if name in self.operations]

    @cached_property
    def power_laws(self) -> NDArray[np.float32]:
        """An orthonormal basis for the logarithms of all products of powers."""
        varying = self.logs[np.ptp(self.logs, axis=1) > 0][: len(self) // 2]
        return np.linalg.qr(np.vstack([np.ones(len(self)), varying]).T)[0].astype(np.float32)

    @cached_property
    def centres(self) -> Array:
        """The mean logarithm of each positive input, and zero for the others."""
        return np.asarray(self._logs.mean(axis=1))

    @cached_property
    def logs(self) -> Array:
        """Less their means, so that a change of exponent leaves a term's size as it is."""
        return self._logs - self.centres[:, np.newaxis]

    @cached_property
    def _logs(self) -> Array:
        return np.log(np.where(self.positive[:, np.newaxis], self.inputs, 1.0))

    @cached_property
    def shares(self) -> Array:
        """The weight of each row's penalty, where `weights` has that of its miss."""
        return self.weights**self.metric.degree

    @cached_property
    def floor(self) -> float:
        return float(np.mean(np.square(self.resolution * self.weights * self.target)))

    @cached_property
    def mean(self) -> float:
        return float(np.average(self.target, weights=self.weights**2))

    def gain(self, loss: float) -> float:
        """The logarithm of the factor by which a loss is below that of a constant."""
        return math.log(self._first_loss) - math.log(max(loss, self.floor, 1e-300))

    @cached_property
    def _first_loss(self) -> float:
        return max(self.loss(self.target - self.mean), self.floor, 1e-300)

    def powers(self, exponents: Array) -> Array:
        """For each row of exponents, the product of powers of the inputs that are not positive."""
        product = np.ones((len(exponents), len(self)))
        for term, place in zip(*np.nonzero(exponents * ~self.positive), strict=True):
            product[term] *= self.inputs[place] ** exponents[term, place]
        return product

    def loss(self, misses: Array) -> float:
        """NaN, which compares as no better than anything, where a miss is not a number."""
        return self.metric.mean_square(-misses, self.weights)

    def weights_for(self, misses: Array) -> Array:
        """Those with which least squares lower the loss, from an estimate with these misses."""
        power = 2 / self.metric.degree  # of the mean penalty, in `loss`
        slope = power * (self.loss(misses) or 1.0) ** (1 - 1 / power)
        return self.metric.residuals(-misses, self.shares).gains * math.sqrt(slope)
