"""Columns that hold an angle in a form that leaps where the angle does not."""

import numpy as np

from evolver.core.metrics import misses_of
from evolver.core.problem import Array
from evolver.data.notes import Indices


def wrapping(values: Array, tracks: Indices) -> tuple[float, Indices] | None:
    """If a column seems to be an angle, its full turn and the places after which it wraps."""
    steps = np.abs(np.diff(values)) * (np.diff(tracks) == 0)
    for turn in (360, 2 * np.pi) if len(steps) else ():
        is_within = values.min() >= -0.55 * turn and 0.9 * turn < np.ptp(values) < 1.1 * turn
        wraps, rest = steps > turn / 2, np.minimum(steps, np.abs(turn - steps))
        # Across a wrap, an angle moves no further than it does elsewhere.
        if is_within and wraps.any() and not wraps.all():
            usual = min(3 * np.quantile(rest[~wraps], 0.95), turn / 8)
            if np.median(rest[wraps]) <= usual and np.quantile(rest, 0.9) < turn / 4:
                return turn, np.flatnonzero(wraps)
    return None


def are_one_angle(one: Array, other: Array, turn: float) -> bool:
    """Whether two columns, in time order, keep far closer to each other than to any one bearing."""
    known, rows = ~np.isnan(other), np.flatnonzero(~np.isnan(one))
    if not (known.any() and len(rows)):
        return False
    latest = one[rows[(np.searchsorted(rows, np.flatnonzero(known), side="right") - 1).clip(0)]]
    centre = np.angle(np.exp(2j * np.pi * latest / turn).mean()) * turn / (2 * np.pi)
    apart, spread = (np.abs(misses_of(latest, to, np.array(turn))) for to in (other[known], centre))
    return bool(np.median(apart) < np.median(spread) / 3)


def whole_degrees_passed(values: Array, tracks: Indices) -> Indices:
    """If a column seems to be NMEA's degrees and minutes, the places after which it leaps by 40."""
    sizes = np.abs(values)
    steps = np.abs(np.diff(values)) * (np.diff(tracks) == 0)
    leaps = np.flatnonzero(steps > 1)
    is_packed = len(leaps) and sizes.max() <= 18_000 and (sizes % 100 < 60).all()
    return leaps if is_packed and (np.abs(steps[leaps] - 40.5) <= 0.5).all() else leaps[:0]
