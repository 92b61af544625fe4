"""Fits a design's numbers through the whole recurrence."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.objective import Linearised, Tracks, Weights
from evolver.confined.filters.running import Recurrence, flat
from evolver.confined.filters.step import numbers_of
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.problem import Array
from evolver.core.system import CALIBRATION, CORRELATION, ITERATED, RANGE, SIGMA, START, Design

_MOST_RECORDED = 16_000_000  # numbers in one run


def _dampings(last: float | None) -> Iterator[float]:
    first = 1e-3 if last is None else min(max(last / 6, 1e-9), 0.1)
    return (first * 6**power for power in range(7))


class Coordinates:
    """A place for each number that is fitted, such that a step of 1 is a large one for all.

    A noise is the exponential of its coordinate, and a correlation its hyperbolic tangent. Any
    other number is a hyperbolic sine, so it can grow tenfold in a few steps, or change its sign.
    """

    def __init__(self, tracks: Tracks, design: Design) -> None:
        system, guesses = tracks.system, tracks.system.guesses | tracks.roughness
        self._design, numbers = design, numbers_of(design)
        self._values = flat(numbers)
        self.names: list[str] = []  # of the constant or change that each belongs to
        self._homes: list[list[int]] = []
        # Values that move can do all that their points could.
        kept = {CALIBRATION, *(one.points for one in system.tables)}
        sizes, homely, first = [], [], 0
        for name, values in numbers.items():
            guess = guesses.get(name, values).ravel()
            linear = tuning.LINEAR_FOR_GUESSES if name in guesses else tuning.LINEAR_FOR_CHANGES
            usual = np.abs(guess).max() * tuning.ZERO_GUESS_SHARE or 1.0
            for place in range(
                values.size * (name not in kept and not name.startswith((RANGE, ITERATED)))
            ):
                row, column = divmod(place, math.isqrt(values.size))
                if name in system.guesses and values.ndim == 2 and not guess[place]:
                    continue  # A matrix's zeros are its structure.
                if not name.startswith(CORRELATION):
                    self._homes.append([first + place])
                elif row < column:
                    self._homes.append([first + place, first + column * len(values) + row])
                else:
                    continue
                self.names.append(name)
                sizes.append(linear * abs(guess[place]) or usual)
                homely.append(guess[place])
            first += values.size
        self._sizes = np.array(sizes)
        self._is_noise = np.array([name.startswith(SIGMA) for name in self.names])
        self._is_link = np.array([name.startswith(CORRELATION) for name in self.names])
        self.start = self._of(self._values[[home[0] for home in self._homes]])
        # What the data does not decide stays near the user's guess, or else where it was.
        self.home = np.where(self._is_link, 0.0, self._of(np.array(homely)))
        is_pulled = np.array([name in guesses for name in self.names]) | self._is_link
        self.pulls = np.where(is_pulled, tuning.PULL_TO_GUESS, tuning.PULL_TO_START)

    def numbers(self, point: Array) -> Array:
        return self._flat(self.values(point))

    def _flat(self, values: Array) -> Array:
        numbers = self._values.copy()
        for home, value in zip(self._homes, values, strict=True):
            numbers[home] = value
        return numbers

    def values(self, point: Array) -> Array:
        return self._by_kind(np.exp(point), np.tanh(point), self._sizes * np.sinh(point))

    def slopes(self, point: Array) -> Array:
        return self._by_kind(np.exp(point), np.cosh(point) ** -2, self._sizes * np.cosh(point))

    def directions(self, point: Array) -> Array:
        directions = np.zeros((len(point), len(self._values)))
        for row, home, slope in zip(directions, self._homes, self.slopes(point), strict=True):
            row[home] = slope
        return directions

    def design(self, values: Array) -> Design:
        """With these values, one for each coordinate."""
        old, numbers = numbers_of(self._design), self._flat(values)
        parts = np.split(numbers, np.cumsum([one.size for one in old.values()]))
        new = {name: part.reshape(old[name].shape) for name, part in zip(old, parts, strict=False)}
        changes = enumerate(self._design.changes)
        return Design(
            {name: new[name] for name in self._design.constants},
            tuple(one.with_numbers(new.get(str(index), ())) for index, one in changes),
        )

    def _of(self, values: Array) -> Array:
        links = np.arctanh(values.clip(-0.9999, 0.9999))
        return self._by_kind(np.log(np.abs(values)), links, np.arcsinh(values / self._sizes))

    def _by_kind(self, noises: Array, links: Array, others: Array) -> Array:
        return np.where(self._is_noise, noises, np.where(self._is_link, links, others))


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
        steps = np.sqrt(tuning.ROUNDING / np.diag(self._curvature)) * coordinates.slopes(point)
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
