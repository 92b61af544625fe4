"""Numbers that a sensor writes when it has no reading, such as -9999, or a position of 0, 0."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from evolver.core.problem import Array
from evolver.data.angles import wrapping
from evolver.data.notes import Flags, Indices

_CODE = re.compile(r"9{3,}(\.9+)?|99\.9+|10{6,}|3276[78]|65535|214748364[78]|4294967295")
_MOST_CANDIDATES = 3
_FEWEST_READINGS = 10
# How many of its larger steps a column jumps to reach a held value, for that value to be taken for
# a miss with other evidence, to be named, and to be no level that a machine switches to.
_ODD, _SUSPECT, _VAST = 8, 30, 10_000
_WANDERS = 10  # larger steps, across the range of a column that is more than a level with noise


@dataclass(frozen=True)
class Fill:
    """One that is not `is_sure` may be a reading, such as the current of a motor that is off."""

    column: str
    value: float
    is_sure: bool = True


@dataclass(frozen=True)
class _Held:
    column: str
    value: float
    rows: Flags
    leap: float  # in the column's larger steps
    wanders: bool
    is_brief: bool  # in all, and each time


def find_fills(
    observed: Mapping[str, Array],
    truth: Mapping[str, Array],
    inputs: Mapping[str, Array],
    order: Indices,
    tracks: Indices,
    time: Array | None,
) -> list[Fill]:
    """`order` has the rows track by track. A value that comes only once is left to be a spike."""
    fills = []
    for column, values in {**inputs, **truth, **observed}.items():
        known = values[~np.isnan(values)]
        distinct, counts = np.unique(known[find_codes(known)], return_counts=True)
        # A command may switch between a few levels, of which one looks like a code.
        has_readings = len(distinct) and len(np.unique(known)) > _FEWEST_READINGS
        codes = distinct[(counts > 1) & ((distinct < 0) | bool(has_readings))]
        fills += [Fill(column, value) for value in codes[:_MOST_CANDIDATES].tolist()]
    # Commands jump to a value and stay there, so inputs can only have codes.
    for sensor, other in ((observed, truth), (truth, observed)):
        held = [
            one
            for column, values in sensor.items()
            for one in _held_values(column, values, order, tracks, time)
            if Fill(column, one.value) not in fills and (sensor is observed or one.value % 1 == 0)
        ]
        twins = dict(zip(sensor, other.values(), strict=True)) if len(sensor) == len(other) else {}
        for one in held:
            twin = twins.get(one.column)
            is_real = _is_borne_out(one, sensor[one.column], twin)
            is_joint = any(_coincide(one, two) for two in held if two.column != one.column)
            signs = is_joint + one.wanders + one.is_brief + (one.leap > _VAST)
            # Where both measures hold the value, both have lost their fix, or it is true.
            is_shared = twin is not None and bool((twin[one.rows] == one.value).all())
            is_sure = is_real is False or signs >= 2 + is_shared
            if not is_real and (is_sure or is_joint or one.leap > _SUSPECT):
                fills.append(Fill(one.column, one.value, is_sure))
    return list(dict.fromkeys(fills))


def find_codes(values: Array) -> Flags:
    """Numbers such as -9999 and 1e30, however often they come, if far from all the others."""
    sizes = np.abs(values)
    if not sizes.any():
        return np.zeros(len(values), dtype=np.bool_)
    huge = _are_huge(sizes)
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


def _are_huge(sizes: Array) -> Flags:
    """A quantity may span many powers of ten. Only a wide gap below a value makes it a code."""
    small = np.quantile(sizes[sizes > 0], 0.1, method="lower")
    is_large = sizes / 1e9 > max(small, 1e6)
    powers = np.log10(np.unique([sizes[~is_large].max(), *sizes[is_large]]))
    spanned = powers[0] - np.log10(small)
    gaps = np.flatnonzero(np.diff(powers) > max(spanned, 4))
    huge: Flags = is_large & (sizes > 10 ** (powers[gaps[0]] + 1) if len(gaps) else False)
    return huge


def _held_values(
    column: str, values: Array, order: Indices, tracks: Indices, time: Array | None
) -> Iterator[_Held]:
    """Values that the column leaps to and from, and repeats to the last digit."""
    rows = order[~np.isnan(values[order])]
    series, within = values[rows], np.diff(tracks[rows]) == 0
    angle = wrapping(series, tracks[rows])
    steps = np.abs(np.diff(np.unwrap(series, period=angle[0]) if angle else series)) * within
    if time is not None and (gaps := np.diff(time[rows]) * within).any():
        steps /= np.maximum(gaps / np.median(gaps[gaps > 0]), 1)  # A long wait allows a long move.
    if not steps.any():
        return
    leaps = np.flatnonzero(steps > _ODD * np.quantile(steps[steps > 0], 0.25))
    ends, counts = np.unique(series[np.concatenate([leaps, leaps + 1])], return_counts=True)
    for value in {0.0, *ends[np.argsort(-counts)[:_MOST_CANDIDATES]].tolist()}:
        is_held = series == value
        if is_held.sum() < 2:
            continue
        usual = steps[~is_held[1:] & ~is_held[:-1] & (steps > 0)]
        if len(usual) < _FEWEST_READINGS:
            continue
        edges = steps[within & (is_held[1:] != is_held[:-1])]
        # A track that never has a reading has no edge.
        leap = np.median(edges) if len(edges) else np.abs(series[~is_held] - value).min()
        step = np.quantile(usual, 0.9)
        if leap > _ODD * step:
            wanders = bool(np.ptp(series[~is_held]) > _WANDERS * step)
            is_brief = leap > _SUSPECT * step and is_held.sum() < min(
                2 * len(edges), len(rows) / 20
            )
            yield _Held(column, value, values == value, float(leap / step), wanders, is_brief)


def _coincide(one: _Held, other: _Held) -> bool:
    return bool((one.rows & other.rows).sum() > 0.8 * (one.rows | other.rows).sum())


def _is_borne_out(held: _Held, values: Array, twin: Array | None) -> bool | None:
    """Whether another measure of the same quantity goes there too. None if none can tell."""
    if twin is None:
        return None
    errors = np.abs(values - twin)
    here, elsewhere = (errors[rows & ~np.isnan(errors)] for rows in (held.rows, ~held.rows))
    # The other may lose its fix at the same moments.
    if not (here.any() and len(elsewhere)):
        return None
    usual = np.quantile(elsewhere, 0.9)
    if usual > np.nanmedian(np.abs(values[~held.rows] - held.value)) / 2:
        return None
    return bool(np.median(here) <= 3 * usual)
