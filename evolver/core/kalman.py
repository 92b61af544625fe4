"""The arithmetic of the extended Kalman filter.

The search traces these functions into graphs, and a filter's file has their very text.
"""

from typing import Any

import numpy as np


def ekf_wrap(values: Any, turns: Any) -> Any:
    """Each angle within half a turn of zero. A value whose turn is 0 is no angle."""
    return values - turns * np.floor(values / np.where(turns, turns, 1.0) + 0.5)


def ekf_process_noise(slopes: Any, noise: Any) -> Any:
    """Noise that enters evenly during a step, as the rest of the step carries it on."""
    change = slopes - np.eye(slopes.shape[0])
    middle = slopes - 0.5 * change
    return middle @ noise @ middle.T + change @ noise @ change.T / 12


def ekf_update(x: Any, P: Any, innovation: Any, slopes: Any, noise: Any, seen: Any) -> Any:
    """The update for the columns that were seen. Joseph's form keeps P positive."""
    slopes = np.diag(seen) @ slopes
    noise = np.outer(seen, seen) * noise + np.diag(1 - seen)
    across = slopes @ P
    gain = across.T @ np.linalg.inv(across @ slopes.T + noise)
    smaller = P - gain @ across
    smaller = smaller - (smaller @ slopes.T - gain @ noise) @ gain.T
    return x + gain @ innovation, 0.5 * (smaller + smaller.T)


def ekf_sides(x: Any, P: Any, axis: Any, limits: Any) -> Any:
    """The state as far down and up an axis as it may well be, within the limits."""
    reach = np.sqrt(3 * (axis @ P @ axis) + ((limits[1] - limits[0]) / 50) ** 2)
    at = np.minimum(np.maximum(axis @ x, limits[0]), limits[1])
    down, up = np.maximum(at - reach, limits[0]), np.minimum(at + reach, limits[1])
    return x + (down - axis @ x) * axis, x + (up - axis @ x) * axis
