"""The operations that numpy has no function for. A printed program carries their definitions."""

import inspect
from typing import Any

import numpy as np


def unit(a: Any) -> Any:
    return a / max(np.linalg.norm(a), 1e-300)


def rotate(a: Any, by: Any) -> Any:
    """Turn `a` about the axis of `by`, through as many radians as `by` is long."""
    angle = np.linalg.norm(by)
    x, y, z = by / max(angle, 1e-300)
    across = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return a + np.sin(angle) * (across @ a) + (1 - np.cos(angle)) * (across @ (across @ a))


DEFINITIONS = {
    f"vector.{one.__name__}": inspect.getsource(one).replace(": Any", "").replace(" -> Any", "")
    for one in (unit, rotate)
}
