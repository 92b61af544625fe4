"""Values in a log that no sensor meant: spikes, codes that stand for a miss, and stray times."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evolver.confined.data.problem import Array
from evolver.task.csv_log import Indices, Log
from evolver.task.schema import CsvSpec

Flags = NDArray[np.bool_]

_LONGEST_BURST = 3
_WINDOW = 2 * _LONGEST_BURST + 1
# A spike is this many times further out than its neighbours lie apart, and than all but the
# largest thousandth of the column's other steps.
_SPIKE = 30
_CODE = re.compile(r"9{3,}(\.9+)?|99\.9+|10{6,}|3276[78]|65535|214748364[78]|4294967295")


@dataclass(frozen=True, order=True)
class WildValue:
    line: int
    column: str
    value: float


def wild_values(log: Log, spec: CsvSpec, *, in_series: bool = True) -> list[WildValue]:
    """In the order of their lines. Rows that are not `in_series` have no neighbours."""
    order, found = log.track_order(), set()
    for column, values in log.columns(spec):
        rows = order[~np.isnan(values[order])]
        is_code = _codes(values[rows])
        codes, rows = rows[is_code], rows[~is_code]
        time = np.arange(len(rows), dtype=np.float64) if log.time is None else log.time[rows]
        spikes = rows[_spikes(values[rows], log.groups[rows], time)] if in_series else rows[:0]
        for row in [*codes, *spikes]:
            found.add(WildValue(int(log.lines[row]), column, float(values[row])))
    if spec.time and log.time is not None:
        for row in _stray_times(log.time, log.groups, order):
            found.add(WildValue(int(log.lines[row]), spec.time, float(log.time[row])))
    return sorted(found)


def _codes(values: Array) -> Flags:
    """Numbers such as -9999 and 1e30, however often they come, if far from all the others."""
    sizes = np.abs(values)
    if not sizes.any():
        return np.zeros(len(values), dtype=np.bool_)
    huge = sizes / 1e9 > max(np.quantile(sizes[sizes > 0], 0.1, method="lower"), 1e6)
    distinct, counts = np.unique(values[(sizes > 99) & ~huge], return_counts=True)
    # A code that comes only once or twice is a spike too, so the commonest values are enough.
    common = distinct[np.argsort(-counts)[:1000]].tolist()
    codes = [value for value in common if _CODE.fullmatch(f"{abs(value):.10g}")]
    # With other values close by, it is a reading that happens to look like a code.
    others = values[~np.isin(values, codes)]
    codes = [code for code in codes if not (np.abs(others - code) < abs(code) / 10).any()]
    suspect: Flags = huge | np.isin(values, codes)
    if suspect.all() or not suspect.any():
        return huge
    low, high = np.quantile(values[~suspect], [0.005, 0.995])
    suspect &= (values < low - (high - low)) | (values > high + (high - low))
    return suspect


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
    outside[order], duration[order] = (
        np.maximum(begin - time[order], time[order] - end),
        end - begin,
    )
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
