"""The share of a log's training data on which the starting filters are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from evolver.core.dataset import Dataset
from evolver.core.metrics import SQUARED, Metric, misses_of
from evolver.core.problem import Array
from evolver.core.signal import flags_of
from evolver.data.spec import CsvSpec

# Enough data for a handful of constants, however long the log is.
_TRAJECTORIES = 64
_SAMPLES = 100_000

# It marks a name as the user's own, which may also be one that the starting filters use.
AS_WRITTEN = "$"


@dataclass(frozen=True)
class Sample:
    """Training data by time, then trajectory. The truth is NaN past a trajectory's end.

    `z` and `seen` are of the sensors that are filtered. `others` has the remaining signals.
    """

    z: Array
    others: dict[str, Array]
    seen: Array
    dt: Array
    truth: Array
    periods: Array
    error_units: Array | float = 1.0
    metric: Metric = SQUARED

    @classmethod
    def of(cls, train: Dataset, spec: CsvSpec, sensors: Sequence[str], longest: int) -> Self:
        assert train.truth is not None
        spread = np.linspace(0, len(train) - 1, min(len(train), _TRAJECTORIES)).astype(int)
        lengths, first_truth = train.lengths[spread], np.argmax(train.is_scored)
        while np.minimum(lengths, longest).sum() > _SAMPLES:
            longest = longest * 3 // 4
        times = np.arange(min(lengths.max(), first_truth + longest))[:, np.newaxis]
        rows = train.starts[spread] + np.minimum(times, lengths - 1)
        running = (times < lengths)[..., np.newaxis]
        given = {name: values[rows] for name, values in train.steps.items()}
        seen = [given.get(flags_of(name), np.ones_like(given[name])) for name in sensors]
        return cls(
            np.concatenate([given[name] for name in sensors], axis=-1),
            {f"{AS_WRITTEN}{name}": given[name] for name in spec.columns if name not in sensors},
            running * np.concatenate(seen, axis=-1),
            running * (train.steps["dt"][rows][..., np.newaxis] if "dt" in train.steps else 1.0),
            np.where(running, train.truth[rows], np.nan),
            np.array(spec.periods(spec.estimated)),
        )

    def misses(self, estimates: Array) -> Array:
        periods = self.periods if np.isfinite(self.periods).any() else None
        return misses_of(estimates, self.truth, periods) / self.error_units

    def losses(self, estimates: Array) -> Array:
        """The mean error of each truth column."""
        errors = self.metric.penalty(self.misses(estimates))
        known = ~np.isnan(self.truth)
        totals = np.where(known, errors, 0).sum(axis=0).sum(axis=0)
        return np.asarray(totals / np.maximum(known.sum(axis=0).sum(axis=0), 1))

    def linear_map(self, features: Array) -> tuple[Array, Array]:
        """Least-squares weights, whose last row is the offset, and the estimates that they give."""
        flat = features.reshape(-1, features.shape[-1])
        truths, columns = self.truth.reshape(len(flat), -1), []
        last: NDArray[np.bool_] | None = None
        for truth, known in zip(truths.T, ~np.isnan(truths.T), strict=True):
            if last is None or not np.array_equal(known, last):
                # Centring keeps far-off origins exact, and scaling keeps small columns in the fit.
                given, last = np.ascontiguousarray(flat[known].T), known
                centre, spread = given.mean(axis=1), given.std(axis=1)
                spread[spread <= 1e-13 * np.abs(centre)] = np.inf
                given = np.nan_to_num((given - centre[:, np.newaxis]) / spread[:, np.newaxis])
                inverse = np.linalg.pinv(given @ given.T, rtol=1e-12, hermitian=True)
            level = truth[known].mean()
            slopes = inverse @ (given @ (truth[known] - level)) / spread
            columns.append([*slopes, level - centre @ slopes])
        weights = np.transpose(columns)
        return weights, (flat @ weights[:-1] + weights[-1]).reshape(self.truth.shape)
