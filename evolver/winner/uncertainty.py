"""Sets a program's covariance against its errors, and sums up its innovations."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.core.dataset import Dataset
from evolver.core.metrics import misses_of
from evolver.core.problem import Array, Problem
from evolver.core.signal import GAP
from evolver.data.spec import CsvSpec
from evolver.scoring.scorer import Score
from evolver.store.results import BAND, Band, Errors, Innovations, Scatter, Uncertainty

_PLOTTED_POINTS = 1000
# Innovations beyond these edges count in the outermost bins.
_EDGES = np.linspace(-4.5, 4.5, 31)


class _Estimated(NamedTuple):
    column: str
    steps: NDArray[np.intp]  # those with a truth
    errors: Array
    sigmas: Array


class _Observed(NamedTuple):
    sensor: str
    column: str
    steps: NDArray[np.intp]  # those that saw it
    values: Array


class Calibration:
    """`score` is a trace on `dataset`. A column that has no value there is left out."""

    def __init__(
        self, problem: Problem, spec: CsvSpec | None, dataset: Dataset, score: Score
    ) -> None:
        self._problem, self._spec, self._dataset, self._score = problem, spec, dataset, score
        self._estimated = [one for one in self._estimated_columns() if len(one.steps)]
        self._observed = [one for one in self._observed_columns() if len(one.steps)]

    def summary(self) -> Uncertainty:
        columns = {
            column: Errors(len(errors), _rms(errors), _within(errors, sigmas))
            for column, _, errors, sigmas in self._estimated
        }
        innovations = tuple(
            Innovations(sensor, column, len(one), float(one.mean()), _rms(one), _within(one, 1.0))
            for sensor, column, _, one in self._observed
        )
        return Uncertainty(self._overall(columns) if columns else None, columns, innovations)

    def bands(self) -> tuple[Band, ...]:
        return tuple(
            Band(column, *self._plotted(steps, errors, sigmas))
            for column, steps, errors, sigmas in self._estimated
        )

    def scatters(self) -> tuple[Scatter, ...]:
        scatters = []
        for sensor, column, steps, values in self._observed:
            times, plotted = self._plotted(steps, values)
            density, _ = np.histogram(values.clip(_EDGES[0], _EDGES[-1]), _EDGES, density=True)
            scatters.append(
                Scatter(sensor, column, times, plotted, _EDGES.tolist(), density.tolist())
            )
        return tuple(scatters)

    def _overall(self, columns: dict[str, Errors]) -> Errors:
        estimates, dataset = self._score.estimates, self._dataset
        assert estimates is not None
        assert dataset.truth is not None
        misses = self._problem.misses(estimates, dataset.truth)[~np.isnan(dataset.truth)]
        inside = sum(one.count * one.within for one in columns.values())
        count = sum(one.count for one in columns.values())
        rms = _rms(misses) * math.sqrt(len(misses) / dataset.is_scored.sum())
        return Errors(count, rms, inside / count)

    def _estimated_columns(self) -> Iterator[_Estimated]:
        score, problem, truth = self._score, self._problem, self._dataset.truth
        if score.covariances is None or score.estimates is None or truth is None:
            return
        if self._spec and not self._spec.truth:
            return  # A prediction's error holds the sensor's noise, and the covariance does not.
        periods = np.array(problem.periods) if problem.periods else None
        truth = truth.reshape(len(truth), -1)
        errors = misses_of(score.estimates.reshape(truth.shape), truth, periods)
        names = self._spec.estimated if self._spec else _numbered(problem.scored, errors)
        for place, name in enumerate(names):
            steps = np.flatnonzero(~np.isnan(truth[:, place]))
            sigmas = np.sqrt(score.covariances[steps, place, place].clip(0))
            yield _Estimated(name, steps, errors[steps, place], sigmas)

    def _observed_columns(self) -> Iterator[_Observed]:
        values, name = self._score.innovations, self._problem.innovations
        if values is None:
            return
        # Where the data has no flags, the program's own zeros tell what was not seen.
        seen = values != 0
        names = [] if self._spec else [(name, column) for column in _numbered(name, values)]
        for sensor in self._spec.sensors if self._spec else ():
            start = len(names)
            names += [(sensor.name, column) for column in sensor.columns]
            if (flags := self._dataset.steps.get(str(sensor.seen))) is not None:
                seen[:, start : len(names)] = flags.reshape(len(flags), -1) > 0
        for place, pair in enumerate(names):
            steps = np.flatnonzero(seen[:, place])
            yield _Observed(*pair, steps, values[steps, place])

    def _plotted(self, steps: NDArray[np.intp], *series: Array) -> list[list[float]]:
        """Times since the longest track began, and each series then, evenly thinned."""
        dataset = self._dataset
        rows = dataset.rows(int(dataset.lengths.argmax()))
        gaps = dataset.steps.get(GAP, np.ones(dataset.total_steps))[rows]
        kept = np.flatnonzero((rows.start <= steps) & (steps < rows.stop))
        kept = kept[:: math.ceil(len(kept) / _PLOTTED_POINTS) or 1]
        times = (np.cumsum(gaps) - gaps[0])[steps[kept] - rows.start]
        return [times.tolist(), *(values[kept].tolist() for values in series)]


def _numbered(name: str, values: Array) -> list[str]:
    return [f"{name}[{place}]" for place in range(values.shape[1])]


def _rms(values: Array) -> float:
    """Without squaring, which could overflow."""
    return float(np.hypot.reduce(np.abs(values) / math.sqrt(len(values))))


def _within(errors: Array, sigmas: Array | float) -> float:
    return float(np.mean(np.abs(errors) <= BAND * sigmas))
