"""The unit and the origin of each of a log's variables, from its training data."""

import math

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.metrics import misses_of
from evolver.core.problem import Array
from evolver.data.spec import CsvSpec
from evolver.rounding import rounded
from evolver.task.scaffold.csv_tasks import huber_threshold
from evolver.task.scaffold.sample import Sample

_FAR = 30  # spreads from zero, beyond which float32 would waste its digits on the origin
_UNLIKE = 10  # Steps that differ by this factor are not of one quantity.


def measures(
    sample: Sample, period: float, *, direct: bool
) -> tuple[dict[str, float], dict[str, object]]:
    """Units and origins. Units are powers of ten, so a round constant is round in either."""
    origins: dict[str, object] = {"x": "z"} if direct else {}
    running = sample.seen.any(axis=-1)
    units = {"dt": power_of_ten(period)}
    absolute = {name: values[running] for name, values in sample.others.items()}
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


def error_units(train: Dataset, spec: CsvSpec) -> list[float]:
    """Each predicted column's typical step, if the columns are not one quantity."""
    if spec.truth:
        return []
    steps = [_typical(np.abs(column)) for column in _steps(train, spec)]
    is_one = len(spec.sensors) == len(set(spec.periods(spec.estimated))) == 1
    return [] if is_one and max(steps) < _UNLIKE * min(steps) else [rounded(s, 2) for s in steps]


def guessed_threshold(train: Dataset, spec: CsvSpec, units: list[float]) -> float:
    """Huber's, with no filter to ask.

    A prediction errs by about a step. An estimate errs by more, but within the truth's spread.
    """
    columns = zip(_steps(train, spec), units or [1] * len(spec.estimated), strict=True)
    step = huber_threshold(np.concatenate([steps / unit for steps, unit in columns]))
    if not spec.truth or train.truth is None:
        return step
    known = [values[~np.isnan(values)] for values in train.truth.T]
    spread = huber_threshold(np.concatenate([[], *(v - np.median(v) for v in known if len(v))]))
    return rounded(math.sqrt(step) * math.sqrt(spread), 2)


def _steps(train: Dataset, spec: CsvSpec) -> list[Array]:
    """For each scored column, its moves from one value to the next within a trajectory."""
    assert train.truth is not None
    owners, steps = np.arange(len(train)).repeat(train.lengths), []
    for values, period in zip(train.truth.T, spec.periods(spec.estimated), strict=True):
        known = ~np.isnan(values)
        moves = misses_of(values[known][1:], values[known][:-1], np.array(period))
        steps.append(moves[np.diff(owners[known]) == 0])
    return steps


def far_origin(values: Array) -> Array:
    """For each column, a round number amid its values if they are far from zero, or else zero."""
    centre, spread = np.nanmedian(values, axis=0), np.nanstd(values, axis=0).max()
    step = power_of_ten(spread)
    origin = np.where(np.abs(centre) > _FAR * spread, np.round(centre / step) * step, 0)
    return np.array([float(f"{value:.15g}") for value in origin])


def typical_size(sizes: Array) -> float:
    return power_of_ten(_typical(sizes))


def _typical(sizes: Array) -> float:
    """The mean of those that are not zero, without the largest few."""
    sizes = sizes[sizes > 0]
    return float(np.minimum(sizes, np.quantile(sizes, 0.98)).mean()) if len(sizes) else 1.0


def power_of_ten(size: float) -> float:
    return float(f"1e{round(math.log10(size))}") if 0 < size < math.inf else 1.0
