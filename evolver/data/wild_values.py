"""Values in a log that no sensor meant: spikes, codes that stand for a miss, and stray times."""

from dataclasses import dataclass, field

import numpy as np

from evolver.core.problem import Array
from evolver.core.signal import Role
from evolver.data.angles import wrapping
from evolver.data.fill_values import find_codes
from evolver.data.log import Log
from evolver.data.notes import Indices
from evolver.data.spec import CsvSpec

_LONGEST_BURST = 3
_WINDOW = 2 * _LONGEST_BURST + 1
# A spike is this many times further out than its neighbours lie apart, and than all but the
# largest thousandth of the column's other steps.
_SPIKE = 30
_JUMP = 5  # times all but the largest tenth of a column's steps


@dataclass(frozen=True, order=True)
class WildValue:
    line: int
    column: str
    value: float
    file: str | None = None  # in a log of several files
    row: int = field(default=0, compare=False)  # in the whole log


def wild_values(log: Log, spec: CsvSpec, *, in_series: bool = True) -> list[WildValue]:
    """In the order of their lines. Rows that are not `in_series` have no neighbours."""
    order, found = log.track_order, set()
    for role in Role:
        for column, values in log.columns(spec, role):
            places = np.flatnonzero(~np.isnan(values[order]))
            is_code = find_codes(values[order[places]]) & (spec.missing.get(column) != [])
            wild, places = order[places[is_code]].tolist(), places[~is_code]
            if in_series and len(rows := order[places]):
                series, tracks = _unwrapped(log, spec, column, values, rows), log.tracks[rows]
                time = np.arange(float(len(rows))) if log.time is None else log.time[rows]
                spikes = _spikes(series, tracks, time)
                if len(spikes) and spec.names_signals and role is not Role.TRUTH:
                    spikes = _unexplained(log, spec, role, places, spikes)
                wild += rows[spikes].tolist()
            found |= {(row, column, float(values[row])) for row in wild}
    if spec.time and log.time is not None:
        strays = _stray_times(log.time, log.tracks, order).tolist()
        found |= {(row, spec.time, float(log.time[row])) for row in strays}
    files = spec.files if len(log.paths) > 1 else [None]
    return [
        WildValue(int(log.lines[row]), column, value, files[log.file_of(row)], row)
        for row, column, value in sorted(found)
    ]


def _unwrapped(log: Log, spec: CsvSpec, column: str, values: Array, rows: Indices) -> Array:
    (turn,) = spec.periods([column])
    if turn == np.inf and (angle := wrapping(values[rows], log.tracks[rows])):
        turn = angle[0]
    return values[rows] if turn == np.inf else np.unwrap(values[rows], period=turn)


def _unexplained(log: Log, spec: CsvSpec, role: Role, places: Indices, spikes: Indices) -> Indices:
    """A reading may follow an input there and back, as with a brief load or another beacon.

    `places` has each of the column's values in track order, and `spikes` counts among them.
    """
    if role is Role.INPUT and len(spikes) > _LONGEST_BURST:  # Pulses that recur are meant.
        return spikes[:0]
    order, jumps = log.track_order, np.zeros(len(log), dtype=np.int64)
    for column, values in log.columns(spec, Role.OBSERVED if role is Role.INPUT else Role.INPUT):
        known = np.flatnonzero(~np.isnan(values[order]))
        if len(rows := order[known]) > 1:
            steps = np.abs(np.diff(_unwrapped(log, spec, column, values, rows)))
            steps *= np.diff(log.tracks[rows]) == 0
            jumps[known[1:][steps > _JUMP * np.quantile(steps, 0.9)]] = 1
    first, last = (places.take(spikes + by, mode="clip") for by in (-_LONGEST_BURST, 1))
    so_far = jumps.cumsum()
    return spikes[np.flatnonzero(so_far[first] == so_far[last])]


def _spikes(values: Array, groups: Indices, time: Array) -> Indices:
    """The places of values far from the median of their neighbours, which follows real jumps."""
    firsts, stops = _track_bounds(groups)
    places = np.flatnonzero(stops - firsts >= _WINDOW)
    if not len(places):
        return places
    starts = np.clip(places - _LONGEST_BURST, firsts[places], stops[places] - _WINDOW)
    windows = np.sort(np.lib.stride_tricks.sliding_window_view(values, _WINDOW), axis=1)
    distance = np.abs(values[places] - windows[starts, _LONGEST_BURST])
    # The narrowest range that holds most of a window leaves a burst out.
    spread = windows[:, _LONGEST_BURST] - windows[:, 0]
    for low in range(1, _WINDOW - _LONGEST_BURST):
        spread = np.minimum(spread, windows[:, low + _LONGEST_BURST] - windows[:, low])
    del windows

    # At the end of a track, a real move across a long gap looks like a spike.
    gaps = np.diff(time)[np.diff(groups) == 0]
    if gaps.any():
        usual = (_WINDOW - 1) * np.median(gaps[gaps > 0])
        stretch = np.maximum((time[starts + _WINDOW - 1] - time[starts]) / usual, 1)
        distance /= np.where(starts == places - _LONGEST_BURST, 1, stretch)

    stands_out = distance / _SPIKE > spread[starts]
    calm = np.delete(np.arange(len(values)), places[stands_out])
    steps = np.abs(np.diff(values[calm]))[np.diff(groups[calm]) == 0]
    if not steps.any():  # Pulses on a flat line, such as commands, have nothing to be judged by.
        return places[:0]
    large_step = np.quantile(steps[steps > 0], 0.999, method="lower")
    stands_out &= distance / _SPIKE > large_step
    return places[np.flatnonzero(stands_out)]


def _stray_times(time: Array, groups: Indices, order: Indices) -> Indices:
    """The rows whose time is far outside their track's. Being out of order is not enough."""
    firsts, stops = _track_bounds(groups[order])
    trimmed = np.minimum(_LONGEST_BURST + (stops - firsts) // 100, (stops - firsts - 1) // 3)
    begin, end = time[order[firsts + trimmed]], time[order[stops - 1 - trimmed]]
    outside, duration = np.empty((2, len(time)))
    outside[order] = np.maximum(begin - time[order], time[order] - end)
    duration[order] = end - begin
    far = (outside / 1000 > duration) & (duration > 0)
    far &= outside / 10 > np.ptp(time[~far])
    # A nearer time is a fault if the rows before and after it in the file agree with each other.
    written = np.argsort(groups, kind="stable")
    spikes = _spikes(time[written], groups[written], np.arange(len(time), dtype=np.float64))
    inside = (spikes >= firsts[spikes] + _LONGEST_BURST) & (spikes < stops[spikes] - _LONGEST_BURST)
    rows = written[spikes[inside]]
    far[rows] |= outside[rows] > duration[rows]
    return np.flatnonzero(far)


def _track_bounds(groups: Indices) -> tuple[Indices, Indices]:
    """For each place in track order, where its track starts and stops."""
    lengths = np.bincount(groups)
    stops = np.cumsum(lengths)
    return (stops - lengths)[groups], stops[groups]
