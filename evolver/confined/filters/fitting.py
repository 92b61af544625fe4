"""Fits a design's numbers through the whole recurrence."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.objective import Linearised, Tracks, Weights
from evolver.confined.filters.running import Recurrence, flat
from evolver.confined.filters.step import numbers_of
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.problem import Array
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    ITERATED,
    RANGE,
    SIGMA,
    START,
    Design,
    System,
)

_SIGNED, _LINK, _FREE = range(3)
_MOST_RECORDED = 16_000_000  # numbers in one run


def _dampings(last: float | None) -> Iterator[float]:
    first = 1e-3 if last is None else min(max(last / 6, 1e-9), 0.1)
    return (first * 6**power for power in range(7))


class _Coordinate(NamedTuple):
    name: str  # of the constant or change that it belongs to
    homes: list[int]  # the numbers that its value is added to
    value: float
    guess: float
    pull: float
    size: float = 1.0  # of its unit
    kind: int = _FREE


def _coordinates(
    name: str, values: Array, first: int, guess: Array | None, system: System
) -> Iterator[_Coordinate]:
    """Those of the numbers `values`, of which the first is at that place among all."""
    own, places = values.ravel().tolist(), [*range(first, first + values.size)]
    guessed = own if guess is None else guess.ravel().tolist()
    pull = tuning.PULL_TO_START if guess is None else tuning.PULL_TO_GUESS
    if name.startswith(CORRELATION):
        for row, column in combinations(range(len(values)), 2):
            homes = [first + row * len(values) + column, first + column * len(values) + row]
            yield _Coordinate(name, homes, values[row, column], 0, tuning.PULL_TO_GUESS, 1, _LINK)
        return
    rises = np.diff(guessed)
    # A table that turned back would let one reading mean two states.
    is_table = any(name == one.values for one in system.tables)
    is_monotonic = is_table and abs(np.sign(rises).sum()) == len(rises)
    linear = tuning.LINEAR_FOR_CHANGES if guess is None else tuning.LINEAR_FOR_GUESSES
    usual = max(map(abs, guessed)) * tuning.ZERO_GUESS_SHARE or 1.0
    for at, (value, home) in enumerate(zip(own, guessed, strict=True)):
        homes = places[at:] if is_monotonic else [places[at]]
        if name.startswith(SIGMA):
            yield _Coordinate(name, homes, value, home, pull, kind=_SIGNED)
        elif is_monotonic and at:
            rise, step = rises[at - 1], value - own[at - 1]
            yield _Coordinate(name, homes, step, rise, tuning.PULL_TO_RISE, rise, _SIGNED)
        elif home or values.ndim < 2:  # A matrix's zeros are its structure.
            yield _Coordinate(name, homes, value, home, pull, linear * abs(home) or usual)


class Coordinates:
    """A place for each number that is fitted, such that a step of 1 is a large one for all.

    What keeps its sign is the exponential of its coordinate, and a correlation the hyperbolic
    tangent. Any other number is a hyperbolic sine, so it can grow tenfold in a few steps, or
    change its sign. What the data does not decide stays at `home`, near its guess.
    """

    def __init__(self, tracks: Tracks, design: Design) -> None:
        system, numbers = tracks.system, numbers_of(design)
        guesses, self._design, self._kept = system.guesses | tracks.roughness, design, flat(numbers)
        # A table's values can do all that its points could.
        kept = {CALIBRATION, *(one.points for one in system.tables)}
        firsts = accumulate((one.size for one in numbers.values()), initial=0)
        coordinates = [
            one
            for (name, values), first in zip(numbers.items(), firsts, strict=False)
            if name not in kept and not name.startswith((RANGE, ITERATED))
            for one in _coordinates(name, values, first, guesses.get(name), system)
        ]
        names, homes, *columns = zip(*coordinates, strict=True)
        values, guessed, self.pulls, self._sizes, self._kinds = map(np.array, columns)
        self.names: list[str] = list(names)
        self._homes = np.zeros((len(homes), len(self._kept)))
        for row, own in zip(self._homes, homes, strict=True):
            row[own], self._kept[own] = 1, 0
        self.start, self.home = self._of(values), self._of(guessed)

    def numbers(self, point: Array) -> Array:
        return self._flat(self.values(point))

    def _flat(self, values: Array) -> Array:
        return self._kept + values @ self._homes

    def values(self, point: Array) -> Array:
        return self._by_kind(np.exp(point), np.tanh(point), np.sinh(point), self._sizes)

    def slopes(self, point: Array) -> Array:
        return self._by_kind(np.exp(point), np.cosh(point) ** -2, np.cosh(point), self._sizes)

    def directions(self, point: Array) -> Array:
        return self.slopes(point)[:, np.newaxis] * self._homes

    def design(self, values: Array) -> Design:
        """With these values, one for each coordinate."""
        old, numbers = numbers_of(self._design), self._flat(values)
        numbers = np.array([float(f"{one:.15g}") for one in numbers])  # Sums leave a last digit.
        parts = np.split(numbers, np.cumsum([one.size for one in old.values()]))
        new = {name: part.reshape(old[name].shape) for name, part in zip(old, parts, strict=False)}
        changes = enumerate(self._design.changes)
        return Design(
            {name: new[name] for name in self._design.constants},
            tuple(one.with_numbers(new.get(str(index), ())) for index, one in changes),
        )

    def _of(self, values: Array) -> Array:
        units = values / self._sizes
        links = np.arctanh(units.clip(-0.9999, 0.9999))
        return self._by_kind(np.log(np.abs(units) + 1e-300), links, np.arcsinh(units))

    def _by_kind(self, signed: Array, links: Array, free: Array, sizes: Array | float = 1) -> Array:
        return np.asarray(np.choose(self._kinds, [signed, links, free]) * sizes)


@dataclass(frozen=True)
class Attempt:
    point: Array
    value: float  # of the objective
    recorded: Array

    @property
    def loss(self) -> float:
        """`descend` takes its tolerance as a share."""
        return math.exp(min(self.value / 10, 700)) if self.value < math.inf else math.inf


class Fitter:
    """`best` is where the fit stands."""

    def __init__(
        self, design: Design, tracks: Tracks, weights: Weights, idle: Collection[str] = ()
    ) -> None:
        self.tracks, self.weights = tracks, weights
        self.coordinates = Coordinates(tracks, design)
        self.recurrence = Recurrence(tracks.system, design, tracks.machine, idle)
        self._curvature: Array | None = None

    @cached_property
    def best(self) -> Attempt:
        return self.attempts(self.coordinates.start[np.newaxis])[0]

    @property
    def design(self) -> Design:
        return self.coordinates.design(self.coordinates.values(self.best.point))

    def rounded(self) -> Design:
        """Each number has only the digits that the objective can tell."""
        coordinates, point = self.coordinates, self.best.point
        values = coordinates.values(point)
        if self._curvature is None:
            return self.design
        steps = np.sqrt(tuning.ROUNDING / np.diag(self._curvature)) * np.abs(
            coordinates.slopes(point)
        )
        digits = np.nan_to_num(np.log10(np.abs(values) / steps) + 1).clip(tuning.FEWEST_DIGITS, 17)
        pairs = zip(values, digits.astype(int), strict=True)
        return coordinates.design(np.array([float(f"{value:.{n}g}") for value, n in pairs]))

    def attempts(self, points: Array) -> list[Attempt]:
        coordinates = self.coordinates
        records = self.recurrence.run(np.array(list(map(coordinates.numbers, points))))
        pulls = (points - coordinates.home) ** 2 @ coordinates.pulls
        return [
            Attempt(point, self.tracks.value(recorded, self.weights) + pull, recorded)
            if self._is_sound(point)
            else Attempt(point, math.inf, recorded)
            for point, recorded, pull in zip(points, records, pulls, strict=True)
        ]

    def fit(self, rounds: int, tolerance: float) -> "Fitter":
        if self.best.value < math.inf:
            schedule = Schedule(_dampings, tolerance / 10, tuning.PATIENCE, is_thorough=True)
            self.best = descend(self.best, self._steps_from, rounds, schedule)
        return self

    def linearised(self, at: Attempt) -> tuple[Array, Linearised]:
        """The slopes along each coordinate, and the residuals.

        A filter that is still lost can be chaotic, and those rows' slopes would decide every step.
        So a row is muted if the first covariance moves it by much more than its residual.
        """
        residuals, gains = self.tracks.linearised(at.recorded, self.weights)
        slopes = self.slopes(at.point, self.coordinates.directions(at.point), gains)
        by_row = slopes.reshape(len(slopes), *gains.shape)
        of_start = by_row[np.array(self.coordinates.names) == SIGMA + START]
        touchiness = np.einsum("dij,dij->i", of_start, of_start)
        allowed = tuning.TOUCHIEST * np.mean(residuals**2) * gains.shape[1] + 1e-300
        weights = (allowed / (allowed + touchiness))[:, np.newaxis]
        by_row *= weights
        return slopes, Linearised(weights * residuals, weights * gains)

    def slopes(self, point: Array, directions: Array, gains: Array) -> Array:
        """For each direction, a row of slopes times their gains, step after step."""
        numbers, slopes = self.coordinates.numbers(point), []
        parts = -(-len(directions) * gains.size // _MOST_RECORDED)
        for some in filter(len, np.array_split(directions, parts)):
            changes = self.recurrence.slopes(numbers, some)
            changes *= gains
            slopes.append(changes.reshape(len(some), -1))
        joined = slopes[0] if len(slopes) == 1 else np.vstack(slopes)
        joined[~np.isfinite(np.einsum("ij,ij->i", joined, joined))] = 0
        return joined

    def _steps_from(self, at: Attempt) -> Callable[[float], Attempt]:
        coordinates = self.coordinates
        slopes, (residuals, _) = self.linearised(at)
        self._curvature = curvature = slopes @ slopes.T + np.diag(coordinates.pulls)
        gradient = slopes @ residuals.ravel() + coordinates.pulls * (at.point - coordinates.home)
        # Halfway between damping all alike, and each by its own curvature.
        scales = np.diag(np.sqrt(np.diag(curvature)) + tuning.LEAST_DAMPING)

        def step(damping: float) -> Attempt:
            try:
                change = np.linalg.solve(curvature + damping * scales, -gradient)
            except np.linalg.LinAlgError:
                return Attempt(at.point, math.inf, at.recorded)
            change = change.clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP)
            return self.attempts((at.point + change)[np.newaxis])[0]

        return step

    def _is_sound(self, point: Array) -> bool:
        """Whether its correlations are those of any noise."""
        coordinates = self.coordinates
        if not any(name.startswith(CORRELATION) for name in coordinates.names):
            return True
        constants = coordinates.design(coordinates.values(point)).constants
        links = (one for name, one in constants.items() if name.startswith(CORRELATION))
        return all(np.linalg.eigvalsh(one)[0] > tuning.LEAST_EIGENVALUE for one in links)
