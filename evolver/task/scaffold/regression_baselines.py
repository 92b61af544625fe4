"""The formulas that anyone would try first, fitted to a table's training rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.metrics import SQUARED, Metric, misses_of
from evolver.core.problem import Array
from evolver.rounding import rounded

_REWEIGHTINGS = 30
_SCHEDULE = Schedule(lambda _: [0.0], tolerance=0.0)  # A linear fit needs no damping.
_DIGITS = range(3, 13)
_ROUNDING_COST = 1.001


@dataclass(frozen=True)
class TrainingRows:
    """`inputs` has a column for each of `names`."""

    names: Sequence[str]
    inputs: Array
    target: Array
    metric: Metric = SQUARED

    def loss(self, estimates: Array) -> float:
        return float(self.metric.penalty(misses_of(estimates, self.target)).mean())


class _Solution(NamedTuple):
    numbers: Array
    loss: float


def mean(rows: TrainingRows) -> str:
    """The best constant, which under the absolute error is the median."""
    columns = np.ones((len(rows.target), 1))
    return repr(_shortened(rows, _fitted(rows, columns), lambda numbers: columns @ numbers)[0])


def linear(rows: TrainingRows) -> str:
    columns = _with_ones(rows.inputs)
    *slopes, offset = _shortened(rows, _line(rows), lambda numbers: columns @ numbers)
    terms = [f"{slope!r} * {name}" for slope, name in zip(slopes, rows.names, strict=True) if slope]
    return " + ".join([*terms, repr(offset)]).replace("+ -", "- ")


def linear_misses(rows: TrainingRows) -> Array:
    return _with_ones(rows.inputs) @ _line(rows) - rows.target


def power_law(rows: TrainingRows, positive: Sequence[bool]) -> str | None:
    """A product of powers of the `positive` inputs, if the target keeps to one sign."""
    usable = np.array(positive) & (np.ptp(rows.inputs, axis=0) > 0)
    if not usable.any() or abs(np.sign(rows.target).sum()) < len(rows.target):
        return None
    bases = rows.inputs[:, usable]
    in_logs = TrainingRows((), np.log(bases), np.log(np.abs(rows.target)))
    exponents = np.round(_line(in_logs)[:-1], _DIGITS[-1])

    def product(numbers: Array) -> Array:
        return np.asarray(numbers[0] * np.prod(bases ** numbers[1:], axis=1))

    shape = product(np.append(1.0, exponents))
    if not (np.isfinite(shape).all() and shape.all()):
        return None
    numbers = np.append(_fitted(rows, shape[:, np.newaxis]), exponents)
    factor, *powers = _shortened(rows, numbers, product)
    names = (name for name, is_used in zip(rows.names, usable, strict=True) if is_used)
    factors = (
        name if power == 1 else f"{name}**{power!r}".removesuffix(".0")
        for name, power in zip(names, powers, strict=True)
        if power
    )
    return " * ".join([repr(factor), *factors])


def _with_ones(columns: Array) -> Array:
    return np.column_stack([columns, np.ones(len(columns))])


def _line(rows: TrainingRows) -> Array:
    """The slopes, then the offset. Centring keeps the digits of a column that is far from zero."""
    centre = np.median(rows.inputs, axis=0)
    numbers = _fitted(rows, _with_ones(rows.inputs - centre))
    numbers[-1] -= numbers[:-1] @ centre
    return numbers


def _fitted(rows: TrainingRows, columns: Array) -> Array:
    """Each column's coefficient, by least squares that are reweighted for the metric."""
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1.0
    columns, weights = columns / sizes, np.ones(len(columns))

    def solved(gains: Array) -> _Solution:
        numbers = np.linalg.lstsq(columns * gains[:, np.newaxis], rows.target * gains)[0]
        return _Solution(numbers, rows.loss(columns @ numbers))

    def reweighted(start: _Solution) -> Callable[[float], _Solution]:
        misses = misses_of(columns @ start.numbers, rows.target)
        return lambda _: solved(rows.metric.residuals(misses, weights).gains)

    best = descend(solved(weights), reweighted, _REWEIGHTINGS, _SCHEDULE)
    return np.asarray(best.numbers / sizes)


def _shortened(
    rows: TrainingRows, numbers: Array, estimates: Callable[[Array], Array]
) -> list[float]:
    """The numbers with the fewest digits that keep the loss."""
    allowed = _ROUNDING_COST * rows.loss(estimates(numbers))
    for digits in _DIGITS:
        short = [rounded(float(number), digits) for number in numbers]
        if rows.loss(estimates(np.array(short))) <= allowed:
            break
    return short
