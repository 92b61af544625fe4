"""Columns that hold an angle in a form that leaps where the angle does not."""

import numpy as np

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


def whole_degrees_passed(values: Array, tracks: Indices) -> Indices:
    """If a column seems to be NMEA's degrees and minutes, the places after which it leaps by 40."""
    sizes = np.abs(values)
    steps = np.abs(np.diff(values)) * (np.diff(tracks) == 0)
    leaps = np.flatnonzero(steps > 1)
    is_packed = len(leaps) and sizes.max() <= 18_000 and (sizes % 100 < 60).all()
    return leaps if is_packed and (np.abs(steps[leaps] - 40.5) <= 0.5).all() else leaps[:0]
