"""What a fit lowers: the task's loss, and how unlikely the errors and the innovations are.

The loss alone fixes only the noises' ratios, and lets a constant drift wherever it is not needed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.confined.float64.machine import Float64Machine
from evolver.confined.messages import FixedParts
from evolver.core.dataset import Dataset
from evolver.core.kalman import ekf_wrap
from evolver.core.problem import Array, Problem
from evolver.core.signal import Signal
from evolver.core.system import SIGMA, System, turns_of

Indices = NDArray[np.int64]

# Beyond this many variances, a squared miss counts by its logarithm. So a wild row, or a filter
# that is still lost, cannot decide a noise.
_WILD = 9.0
_HEAVIEST = 8.0  # A few long tracks must not stand for all.


class Weights(NamedTuple):
    loss: float  # of its logarithm
    errors: float  # of twice the negative logarithm of their likelihood, for each number
    innovations: float


class Linearised(NamedTuple):
    """With a row for each step and a column for each recorded number, as `Residuals` has them."""

    values: Array
    gains: Array


class Tracks:
    """Data to run filters on.

    `blocks` gives each row a number, and rows that share one err alike. `origins` has each row's
    place in its split, which may occur twice, and `firsts` one row for each such place. Rows are
    weighted so that a filter's first rows count as much as in tracks of the lengths `judged`.
    """

    def __init__(
        self,
        system: System,
        problem: Problem,
        dataset: Dataset,
        blocks: Indices,
        origins: Indices,
        judged: Indices,
    ) -> None:
        assert dataset.truth is not None
        self.system, self.problem, self.dataset, self.blocks = system, problem, dataset, blocks
        self.rows, self._truth = dataset.total_steps, dataset.truth
        self.origins, self.firsts = origins, np.unique(origins, return_index=True)[1]
        self.is_scored = ~np.isnan(dataset.truth)
        flags = [dataset.steps[str(one.seen)].reshape(self.rows, -1) for one in system.sensors]
        self.is_seen = np.hstack(flags) > 0
        self.judged, weights = judged, _by_age(dataset.lengths, judged)[:, np.newaxis]
        # What each number counts for: in the loss, which is a mean over rows, and in a likelihood.
        self._in_loss = self.is_scored * (weights / weights[dataset.is_scored].sum())
        self._of_errors, self._of_surprises = (
            one * weights / max((one * weights).sum(), 1e-300)
            for one in (self.is_scored, self.is_seen)
        )
        estimated, observed = self.is_scored.shape[1], self.is_seen.shape[1]
        self._ends = np.cumsum([estimated, estimated, observed])

    @cached_property
    def machine(self) -> Float64Machine:
        return Float64Machine(self.problem, FixedParts(None, None, {}), self.dataset)

    @cached_property
    def roughness(self) -> dict[str, Array]:
        """For each sensor, the noise that would explain the steps between its readings."""
        return {SIGMA + one.name: self._roughness(one) for one in self.system.sensors}

    def _roughness(self, sensor: Signal) -> Array:
        steps, turns, sizes = self.dataset.steps, turns_of(sensor.periods), []
        values, seen = (
            steps[str(name)].reshape(self.rows, -1) for name in (sensor.name, sensor.seen)
        )
        for column in range(values.shape[1]):
            moves = np.diff(values[seen[:, column] > 0, column])
            moves = np.abs(moves if turns is None else ekf_wrap(moves, turns[column]))
            sizes.append(np.median(moves[moves > 0]) if moves.any() else 1.0)
        return np.reshape(sizes, self.system.shapes[sensor.name])

    @cached_property
    def stretches(self) -> Indices:
        """The first row of each run of rows within one track and one block."""
        return np.union1d(self.dataset.starts, np.flatnonzero(np.diff(self.blocks)) + 1)

    def parts(self, recorded: Array) -> list[Array]:
        """The misses with their variances, and the surprises with theirs."""
        estimates, *others = np.split(recorded, self._ends, axis=-1)
        return [np.where(self.is_scored, self.problem.misses(estimates, self._truth), 0), *others]

    def row_losses(self, recorded: Array) -> Array:
        """What each row adds to the task's loss."""
        penalties = self.problem.metric.penalty(self.parts(recorded)[0])
        return np.asarray((self._in_loss * penalties).sum(axis=-1))

    def in_deviations(self, recorded: Array) -> Array:
        """The size of each miss, or NaN where there is no truth."""
        misses, variances, *_ = self.parts(recorded)
        return np.where(self.is_scored, np.abs(misses) / np.sqrt(self._floored(variances)), np.nan)

    def value(self, recorded: Array, weights: Weights) -> float:
        """On the scale of a logarithm. It is infinite for a filter that fails."""
        misses, variances, surprises, spreads = self.parts(recorded)
        total = weights.loss * np.log(self._loss(misses))
        total += weights.innovations * _unlikeliness(surprises, spreads, self._of_surprises)
        if weights.errors:
            total += weights.errors * _unlikeliness(
                misses, self._floored(variances), self._of_errors
            )
        return float(total) if np.isfinite(total) else np.inf

    def linearised(self, recorded: Array, weights: Weights) -> Linearised:
        misses, variances, surprises, spreads = self.parts(recorded)
        units = np.array(self.problem.error_units or 1.0)
        shares = self._in_loss * (weights.loss / self._loss(misses))
        gains = self.problem.metric.residuals(misses, shares).gains
        errors = _residuals(misses, self._floored(variances), weights.errors * self._of_errors)
        # Both weigh a miss, so they are one residual.
        gains = np.hypot(gains, errors[0].gains)
        parts = [
            Linearised(misses * gains, gains / units),
            Linearised(errors[1].values, errors[1].gains / units**2),
            *_residuals(surprises, spreads, weights.innovations * self._of_surprises),
        ]
        return Linearised(*map(np.hstack, zip(*parts, strict=True)))

    def _loss(self, misses: Array) -> float:
        return float(np.vdot(self._in_loss, self.problem.metric.penalty(misses))) + 1e-300

    def _floored(self, variances: Array) -> Array:
        """An estimate that no state moves has no variance."""
        return np.asarray(variances / np.square(self.problem.error_units or 1.0) + 1e-200)


def _by_age(lengths: Indices, judged: Indices) -> Array:
    ages = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    wanted, present = (
        1 - np.searchsorted(np.sort(one), np.arange(lengths.max()), "right") / len(one)
        for one in (judged, lengths)
    )
    return np.asarray(np.clip(wanted / present, 1 / _HEAVIEST, _HEAVIEST)[ages])


def _unlikeliness(misses: Array, variances: Array, shares: Array) -> float:
    squares = misses**2 / variances
    wild = squares > _WILD
    squares[wild] = _WILD * (1 + np.log(squares[wild] / _WILD))
    return float(np.vdot(shares, np.log(variances) + squares))


def _residuals(misses: Array, variances: Array, shares: Array) -> tuple[Linearised, Linearised]:
    """For the misses, and for the variances, whose curvature is the one to be expected."""
    squares = misses**2 / variances
    gains = np.sqrt(shares / variances * _WILD / np.maximum(squares, _WILD))
    half = np.sqrt(shares / 2)
    of_variances = Linearised(half * (1 - np.minimum(squares, _WILD)), half / variances)
    return Linearised(misses * gains, gains), of_variances
