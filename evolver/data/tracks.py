"""A log's tracks, and the steps that a program takes along them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Shape
from evolver.core.signal import GAP
from evolver.data.log import Log
from evolver.data.notes import Flags, Indices
from evolver.data.spec import CsvSpec

NO_STEP = -1


@dataclass(frozen=True)
class Spans:
    """Stretches of the rows in track order. `pieces` has each one's place in its track."""

    starts: Indices
    stops: Indices
    pieces: Indices | None = None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def lengths(self) -> Indices:
        return self.stops - self.starts

    def take(self, chosen: Indices | Flags) -> "Spans":
        pieces = None if self.pieces is None else self.pieces[chosen]
        return Spans(self.starts[chosen], self.stops[chosen], pieces)

    def places(self) -> Indices:
        return np.repeat(self.starts, self.lengths) + _counting(self.lengths)

    def single_rows(self) -> "Spans":
        places = self.places()
        return Spans(places, places + 1)

    def windows(self, window: int | None) -> "Spans":
        """Each span cut into nearly equal pieces of at most `window` rows."""
        if window is None:
            return self
        counts = -(-self.lengths // window)
        pieces = _counting(counts)
        shortest, longer = (np.repeat(part, counts) for part in np.divmod(self.lengths, counts))
        starts = np.repeat(self.starts, counts) + pieces * shortest + np.minimum(pieces, longer)
        return Spans(starts, starts + shortest + (pieces < longer), pieces)


@dataclass(frozen=True)
class Steps:
    """A dataset, and for each row of the log the step that estimates it and that predicts it."""

    dataset: Dataset
    estimates: Indices
    predictions: Indices


class Tracks:
    """`whole` spans each track from the first row by which every column has had a value.

    No track waits for a late sensor.
    """

    def __init__(self, log: Log, spec: CsvSpec, *, stateful: bool) -> None:
        self.log, self.stateful, self._predicts = log, stateful, spec.truth is None
        self._sensors = {sensor.name: sensor for sensor in spec.sensors}
        self._late = set(spec.late)
        self.order = log.track_order
        if not stateful:  # A row stands alone, so no earlier value can fill a miss.
            lacking = [np.isnan(values).any(axis=1) for values in log.fields.values()]
            lacking += [] if log.truth is None else [np.isnan(log.truth).all(axis=1)]
            self.order = self.order[~np.any(lacking, axis=0)[self.order]]
        self._present = {name: ~np.isnan(values)[self.order] for name, values in log.fields.items()}
        # A log that is only to be filtered has no truth, and so no column here.
        self._target = log.values(*(spec.sensors if self._predicts else spec.signals[-1:]))
        self._has_target = np.isfinite(self._target).sum(axis=1)[self.order] > 0
        lengths = np.bincount(log.tracks[self.order])
        stops = np.cumsum(lengths)
        spans = Spans(self._first_complete(stops - lengths, log.fields), stops)
        self.whole = spans.take(spans.lengths > 0)

    def scored_rows(self, spans: Spans) -> Indices:
        """How many rows of each span are scored. Nothing can predict a first row."""
        before = np.concatenate([[0], np.cumsum(self._has_target)])
        counts: Indices = before[spans.stops] - before[spans.starts + self._predicts]
        return counts

    def worth_scoring(self, spans: Spans) -> Spans:
        """The spans that have something to score, each started as a track is."""
        observed = self._sensors or self._present
        is_cut = ~np.isin(spans.starts, self.whole.starts)
        starts = np.where(is_cut, self._first_complete(spans.starts, observed), spans.starts)
        spans = Spans(starts, spans.stops, spans.pieces).take(starts < spans.stops)
        return spans.take(self.scored_rows(spans) > 0)

    def steps(self, spans: Spans, shapes: Mapping[str, Shape]) -> Steps:
        """`shapes` has each field and "truth", and the flags and `dt` if they are wanted."""
        places, is_first = spans.places(), _counting(spans.lengths) == 0
        rows = self.order[places]
        # A row that is predicted has one step before its observation is shown, and one after.
        predicted = ~is_first & self._predicts
        shown = ~predicted | self._has_target[places]
        counts = predicted.astype(np.int64) + shown
        lasts = np.cumsum(counts) - 1
        firsts = lasts - counts + 1
        at = np.repeat(places, counts)
        is_blind = np.zeros(len(at), dtype=np.bool_)
        is_blind[firsts[predicted]] = True

        starts = np.repeat(spans.starts, spans.lengths).repeat(counts) if self._late else at
        fields = {
            name: self._held(name, at - is_blind if name in self._sensors else at, starts)
            for name in self.log.fields
        }
        for name, sensor in self._sensors.items():
            if self.stateful and sensor.seen in shapes.keys() - fields.keys():
                seen = self._present[name][at] & ~is_blind[:, None]
                fields[str(sensor.seen)] = seen.astype(np.float64)
        if self.stateful and GAP in shapes and GAP not in fields:
            fields[GAP] = np.zeros(len(at))
            fields[GAP][firsts[~is_first]] = self._gaps(places[~is_first])
        truth = np.full((len(at), math.prod(shapes["truth"])), np.nan)
        if self._predicts:
            truth[is_blind] = self._target[rows[predicted]]
        elif self.log.truth is not None:
            truth = self.log.truth[rows]

        dataset = Dataset(
            np.diff(firsts[is_first], append=len(at)),
            {name: values.reshape(-1, *shapes[name]) for name, values in fields.items()},
            {},
            truth.reshape(-1, *shapes["truth"]),
            np.ones(len(spans)),
            spans.pieces,
        )
        estimates, predictions = np.full((2, len(self.log)), NO_STEP)
        estimates[rows], predictions[rows[predicted]] = lasts, firsts[predicted]
        return Steps(dataset, estimates, predictions)

    def _first_complete(self, starts: Indices, names: Iterable[str]) -> Indices:
        """From each start, the place by which every column of these fields has had a value."""
        complete = starts
        for name in set(names) - self._late:
            for present in self._present[name].T:
                places = np.append(np.flatnonzero(present), len(present))
                complete = np.maximum(complete, places[np.searchsorted(places, starts)])
        return complete

    def _held(self, name: str, places: Indices, starts: Indices) -> Array:
        """The latest value of each column. A late sensor's is 0 until it has one since `starts`."""
        values, present = self.log.fields[name], self._present[name]
        held = np.empty((len(places), values.shape[1]))
        for column in range(values.shape[1]):
            latest = np.maximum.accumulate(np.arange(len(present)) * present[:, column])
            latest = latest[places]
            held[:, column] = values[self.order[latest], column]
            if name in self._late:
                held[(latest < starts) | ~present[latest, column], column] = 0
        return held

    def _gaps(self, places: Indices) -> Array:
        if self.log.time is None:
            return np.ones(len(places))
        rows, previous = self.order[places], self.order[places - 1]
        gaps: Array = self.log.time[rows] - self.log.time[previous]
        if self.log.time_remainders is not None:
            gaps += self.log.time_remainders[rows] - self.log.time_remainders[previous]
        return gaps


def _counting(lengths: Indices) -> Indices:
    """0, 1, 2 and so on, starting again for each length."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
