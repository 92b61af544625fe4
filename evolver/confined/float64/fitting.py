"""Fits chosen numbers of a step by Levenberg-Marquardt, as far as float64 allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from evolver.confined.float64.machine import Float64Machine, LoweredStep, Tangent
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.problem import Array

# Slopes are taken on at most this many pairs of a residual and a number. Losses use all the data.
_MOST_SLOPES = 4_000_000
_DAMPINGS = (0.0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)
_SCHEDULE = Schedule(lambda _: _DAMPINGS, tolerance=1e-10)
# A direction whose slope is below this share of the steepest counts as flat.
_FLATTEST = 1e-7


@dataclass
class _Attempt:
    values: Array
    misses: Array  # of the sample
    loss: float
    slopes: Array | None = None


class StepFitter:
    """Changes the start values of the `free` registers of `step` in place."""

    def __init__(
        self, machine: Float64Machine, step: LoweredStep, free: Sequence[int], tangent: Tangent
    ) -> None:
        self._machine, self._step, self._free, self._tangent = machine, step, list(free), tangent
        dataset, self._metric = machine.dataset, machine.problem.metric
        assert dataset.truth is not None
        self._counted = np.flatnonzero(~np.isnan(dataset.truth))
        self._truth = dataset.truth.ravel()[self._counted]
        shares = 1 / (dataset.scales.repeat(dataset.lengths) * dataset.is_scored.sum())
        steps, self._places = np.divmod(self._counted, dataset.truth[0].size)
        self._shares = shares[steps]
        count = min(len(self._counted), _MOST_SLOPES // max(1, len(free)))
        self._sample = np.sort(np.random.default_rng(0).permutation(len(self._counted))[:count])

    def fit(self, rounds: int) -> Array | None:
        """The curvature at the end, or None if the step fails. The loss never rises."""
        start = self._point(self._step.start_values[self._free])
        if start.loss == math.inf:
            return None
        best = descend(start, self._steps_from, rounds if self._free else 0, _SCHEDULE)
        slopes = self._linearised(best)[0] if best.slopes is None else best.slopes
        self._step.start_values[self._free] = best.values
        return slopes.T @ slopes

    def _steps_from(self, point: _Attempt) -> Callable[[float], _Attempt]:
        """Without damping, a step is Gauss-Newton's."""
        point.slopes, residuals = self._linearised(point)
        scales = np.abs(point.slopes).max(axis=0)
        scales[scales == 0] = 1
        left, steepness, right = np.linalg.svd(point.slopes / scales, full_matrices=False)
        kept = steepness > _FLATTEST * steepness[0]
        pull, right, steepness = (residuals @ left)[kept], right[kept], steepness[kept]

        def step(damping: float) -> _Attempt:
            along = pull * steepness / (steepness**2 + damping * steepness[:1] ** 2)
            return self._point(point.values - along @ right / scales)

        return step

    def _point(self, values: Array) -> _Attempt:
        self._step.start_values[self._free] = values
        if (estimates := self._machine.run(self._step)) is None:
            return _Attempt(values, np.empty(0), math.inf)
        counted = estimates.ravel()[self._counted]
        misses = self._machine.problem.misses(counted, self._truth, self._places)
        loss = float((self._shares * self._metric.penalty(misses)).sum())
        return _Attempt(values, misses[self._sample], loss if math.isfinite(loss) else math.inf)

    def _linearised(self, point: _Attempt) -> tuple[Array, Array]:
        """Slopes and residuals, weighted so that the sum of squares behaves like the loss."""
        step, homes, direction = self._tangent
        for value, registers in zip(point.values, homes, strict=True):
            step.start_values[registers] = value
        rows = self._counted[self._sample]
        slopes = np.zeros((len(rows), len(homes)), order="F")
        for place, change in enumerate(np.eye(len(homes))):
            step.start_values[direction] = change
            if (changes := self._machine.run(step)) is not None:
                slopes[:, place] = changes.ravel()[rows]
        weights = self._shares[self._sample] * len(self._counted) / len(rows)
        residuals, gains = self._metric.residuals(point.misses, weights)
        if units := self._machine.problem.error_units:
            gains = gains / np.take(units, self._places[self._sample])
        return np.nan_to_num(slopes * gains[:, np.newaxis], posinf=0, neginf=0), residuals
