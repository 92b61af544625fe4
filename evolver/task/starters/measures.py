"""The unit and the origin of each of a log's variables, from its training data."""

import math

import numpy as np

from evolver.confined.data.problem import Array
from evolver.task.starters.fitting import Sample

_FAR = 30  # spreads from zero, beyond which float32 would waste its digits on the origin


def measures(
    sample: Sample, period: float, *, direct: bool
) -> tuple[dict[str, float], dict[str, object]]:
    """Units and origins. Units are powers of ten, so a round constant is round in either."""
    origins: dict[str, object] = {"x": "z"} if direct else {}
    running = sample.seen.any(axis=-1)
    units = {"dt": _power_of_ten(period)}
    absolute = {"u": sample.u[running]}
    if direct:
        moves = np.abs(np.diff(sample.z, axis=0))[sample.seen[1:] > 0]
        units["x"] = units["z"] = _typical(moves)
    else:
        absolute |= {"z": sample.z[running], "x": sample.truth.reshape(-1, sample.truth.shape[-1])}
    for name, values in absolute.items():
        if values.size:
            centre, spread = np.nanmedian(values, axis=0), np.nanstd(values, axis=0)
            step = _power_of_ten(spread.max())
            origin = np.where(
                np.abs(centre) > _FAR * spread.max(), np.round(centre / step) * step, 0
            )
            units[name] = _typical(np.abs(values - origin))
            if origin.any():
                origins[name] = [float(f"{value:.15g}") for value in origin]
    rate = 1 / units["dt"]
    units |= {"v": _power_of_ten(units["z"] * rate), "r": _power_of_ten(rate**2)}
    units |= {"c": _power_of_ten(rate), "s": units["z"], "w": units["z"]}
    if "z" in origins:
        origins["s"] = origins["w"] = origins["z"]
    return units, origins


def _typical(sizes: Array) -> float:
    """The mean of those that are not zero, without the largest few."""
    sizes = sizes[sizes > 0]
    return _power_of_ten(np.minimum(sizes, np.quantile(sizes, 0.98)).mean()) if len(sizes) else 1.0


def _power_of_ten(size: float) -> float:
    return float(f"1e{round(math.log10(size))}") if 0 < size < math.inf else 1.0
