"""The unit and the origin of each of a log's variables, from its training data."""

import math

import numpy as np

from evolver.core.problem import Array
from evolver.task.scaffold.sample import Sample

_FAR = 30  # spreads from zero, beyond which float32 would waste its digits on the origin


def measures(
    sample: Sample, period: float, *, direct: bool
) -> tuple[dict[str, float], dict[str, object]]:
    """Units and origins. Units are powers of ten, so a round constant is round in either."""
    origins: dict[str, object] = {"x": "z"} if direct else {}
    running = sample.seen.any(axis=-1)
    units = {"dt": power_of_ten(period)}
    absolute = {"u": sample.u[running]}
    if direct:
        moves = np.abs(np.diff(sample.z, axis=0))[sample.seen[1:] > 0]
        units["x"] = units["z"] = typical_size(moves)
    else:
        absolute |= {"z": sample.z[running], "x": sample.truth.reshape(-1, sample.truth.shape[-1])}
    for name, values in absolute.items():
        if values.size:
            origin = far_origin(values)
            units[name] = typical_size(np.abs(values - origin))
            if origin.any():
                origins[name] = origin.tolist()
    rate = 1 / units["dt"]
    units |= {"v": power_of_ten(units["z"] * rate), "r": power_of_ten(rate**2)}
    units |= {"c": power_of_ten(rate), "s": units["z"], "w": units["z"]}
    if "z" in origins:
        origins["s"] = origins["w"] = origins["z"]
    return units, origins


def far_origin(values: Array) -> Array:
    """For each column, a round number amid its values if they are far from zero, or else zero."""
    centre, spread = np.nanmedian(values, axis=0), np.nanstd(values, axis=0).max()
    step = power_of_ten(spread)
    origin = np.where(np.abs(centre) > _FAR * spread, np.round(centre / step) * step, 0)
    return np.array([float(f"{value:.15g}") for value in origin])


def typical_size(sizes: Array) -> float:
    """The mean of those that are not zero, without the largest few."""
    sizes = sizes[sizes > 0]
    return power_of_ten(np.minimum(sizes, np.quantile(sizes, 0.98)).mean()) if len(sizes) else 1.0


def power_of_ten(size: float) -> float:
    return float(f"1e{round(math.log10(size))}") if 0 < size < math.inf else 1.0
