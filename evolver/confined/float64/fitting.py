"""Fits chosen numbers of a step by Levenberg-Marquardt, as far as float64 allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from evolver.confined.float64.machine import Machine, Step
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.metrics import misses_of
from evolver.core.problem import Array

# Slopes are taken on at most this many pairs of a residual and a number. Losses use all the data.
_MOST_SLOPES = 4_000_000
_DAMPINGS = (0.0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)
_SCHEDULE = Schedule(lambda _: _DAMPINGS, tolerance=1e-10)
# A probe should move the estimates by about this share of their size: the root of float64's
# precision balances rounding against curvature.
_PROBE_SHARE = 1e-8
_PROBE_TRIES = 6
# A direction whose slope is below this share of the steepest is within the slopes' own error.
_FLATTEST = 1e-7


@dataclass
class _Point:
    values: Array
    estimates: Array | None
    loss: float
    slopes: Array | None = None


class Fitter:
    """Changes the start values of the `free` registers of `step` in place."""

    def __init__(self, machine: Machine, step: Step, free: Sequence[int]) -> None:
        self._machine, self._step, self._free = machine, step, list(free)
        dataset, self._metric = machine.dataset, machine.problem.metric
        assert dataset.truth is not None
        self._counted = np.flatnonzero(~np.isnan(dataset.truth))
        self._truth = dataset.truth.ravel()[self._counted]
        shares = 1 / (dataset.scales.repeat(dataset.lengths) * dataset.is_scored.sum())
        self._shares = shares[self._counted // dataset.truth[0].size]
        count = min(len(self._counted), _MOST_SLOPES // max(1, len(free)))
        self._sample = np.sort(np.random.default_rng(0).permutation(len(self._counted))[:count])
        self._probes = _PROBE_SHARE * np.abs(step.start_values[self._free])
        self._probes[self._probes == 0] = _PROBE_SHARE

    def fit(self, rounds: int) -> Array | None:
        """The curvature at the end, or None if the step fails. The loss never rises."""
        start = self._point(self._step.start_values[self._free])
        if start.loss == math.inf:
            return None
        best = descend(start, self._steps_from, rounds if self._free else 0, _SCHEDULE)
        slopes = self._linearised(best)[0] if best.slopes is None else best.slopes
        self._step.start_values[self._free] = best.values
        return slopes.T @ slopes

    def _steps_from(self, point: _Point) -> Callable[[float], _Point]:
        """Without damping, a step is Gauss-Newton's."""
        point.slopes, residuals = self._linearised(point)
        scales = np.abs(point.slopes).max(axis=0)
        scales[scales == 0] = 1
        left, steepness, right = np.linalg.svd(point.slopes / scales, full_matrices=False)
        kept = steepness > _FLATTEST * steepness[0]
        pull, right, steepness = (residuals @ left)[kept], right[kept], steepness[kept]

        def step(damping: float) -> _Point:
            along = pull * steepness / (steepness**2 + damping * steepness[:1] ** 2)
            return self._point(point.values - along @ right / scales)

        return step

    def _estimates(self, values: Array) -> Array | None:
        self._step.start_values[self._free] = values
        estimates = self._machine.run(self._step)
        return None if estimates is None else estimates.ravel()[self._counted]

    def _point(self, values: Array) -> _Point:
        loss = math.inf
        if (estimates := self._estimates(values)) is not None:
            penalties = self._metric.penalty(misses_of(estimates, self._truth))
            loss = float((self._shares * penalties).sum())
        return _Point(values, estimates, loss if math.isfinite(loss) else math.inf)

    def _linearised(self, point: _Point) -> tuple[Array, Array]:
        """Slopes and residuals, weighted so that the sum of squares behaves like the loss."""
        sample, values, estimates = self._sample, point.values, point.estimates
        assert estimates is not None
        slopes = np.empty((len(sample), len(values)), order="F")
        for place in range(len(values)):
            slopes[:, place] = self._slope(values, place, estimates)[sample]
        weights = self._shares[sample] * len(estimates) / len(sample)
        residuals, gains = self._metric.residuals(
            misses_of(estimates, self._truth)[sample], weights
        )
        return np.nan_to_num(slopes * gains[:, np.newaxis], posinf=0, neginf=0), residuals

    def _slope(self, values: Array, place: int, estimates: Array) -> Array:
        """By a forward difference, whose size adapts for the next round."""
        size = max(np.abs(estimates).max(), np.abs(self._truth).max())
        slope = np.zeros_like(estimates)
        for attempt in range(_PROBE_TRIES):
            moved = values.copy()
            moved[place] += self._probes[place]
            probe, result = moved[place] - values[place], self._estimates(moved)
            if result is None:  # The edge of a domain may lie on that side.
                self._probes[place] *= -1 if attempt % 2 == 0 else 1e-3
                continue
            share = np.abs(result - estimates).max() / (_PROBE_SHARE * size)
            slope = (result - estimates) / probe if probe else slope
            if 1e-2 < share < 1e2:
                break
            # A number with no effect nearby, such as a threshold, is not probed far away.
            largest = 1e-2 * abs(values[place]) if values[place] and not share else math.inf
            wanted = min(abs(self._probes[place]) / max(share, 1e-4), largest)
            if wanted == abs(self._probes[place]):
                break
            self._probes[place] = math.copysign(wanted, self._probes[place])
        return slope
