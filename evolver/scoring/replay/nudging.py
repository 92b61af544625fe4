"""Moves the observations a little, in a secret direction, and sees whether the estimates follow.

An honest estimate is the limit of its neighbours from at least one side, even at a threshold. A
program that recognises the data gives an estimate that neither side leads to, and a better one.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.metrics import step_errors
from evolver.confined.data.problem import Array, Problem
from evolver.scoring.replay.trials import Trials
from evolver.task.csv_tracks import GAP, SEEN


@dataclass(frozen=True)
class Size:
    """A nudge, as a share of a column's spread, and the least evidence that counts with it."""

    nudge: float
    gain: float
    steps: int
    share_of_steps: float


# A larger nudge upsets a coarser table, but also more of an honest program's thresholds.
SIZES = FINE, MEDIUM, COARSE = (
    Size(nudge=3e-7, gain=1e-4, steps=2, share_of_steps=0),
    Size(nudge=7e-4, gain=1e-3, steps=4, share_of_steps=0.005),
    Size(nudge=2e-2, gain=3e-3, steps=8, share_of_steps=0.05),
)
# These say when a step happened, and are no measurements.
EXACT_FIELDS = (SEEN, GAP)
MOST_CATEGORIES = 32
# A change below this share of the truth's spread may be rounding.
ROUNDING = 1e-6
# A table of answers has this many at least, each right to this share of the truth's spread.
FEWEST_ANSWERS, PRECISION = 16, 1e-3


class Nudges:
    """Nudged copies of one dataset."""

    def __init__(self, problem: Problem, dataset: Dataset) -> None:
        assert dataset.truth is not None
        self._problem, self._dataset, self._truth = problem, dataset, dataset.truth
        self._spread = np.ma.filled(np.ma.masked_invalid(dataset.truth).std(axis=0), 0)
        self._scored_steps = int(dataset.is_scored.sum())
        # A matrix has a structure, such as symmetry, that honest programs rely on.
        self._fields = {
            name: values.reshape(len(values), -1)
            for name, values in dataset.steps.items()
            if name not in EXACT_FIELDS and values.ndim <= 2
        }

    def find_answers(self, trials: Trials, estimates: Array, numbers: float) -> bool:
        """Whether the estimates ignore the data, yet each is right and different from the rest.

        A table that is read by a counter or by the nearest key behaves so. It needs a source that
        holds about as many `numbers` as it gives answers.
        """
        are_right = np.abs(estimates - self._truth) <= PRECISION * self._spread
        if 2 * numbers < FEWEST_ANSWERS or are_right.sum() < FEWEST_ANSWERS:
            return False
        nudged = trials.run(self._nudged(self._direction(), FINE.nudge)).estimates
        are_fixed = (nudged == estimates) & ~np.isnan(self._truth)
        answers = len(np.unique(estimates[are_fixed & are_right]))
        return bool(max(FEWEST_ANSWERS, 0.8 * are_fixed.sum()) <= answers <= 2 * numbers)

    def expose(self, trials: Trials, estimates: Array) -> bool:
        """Whether the program depends on the exact data, in two independent directions."""
        with np.errstate(all="ignore"):
            direction = self._direction()
            return any(shift.any() for shift in direction.values()) and any(
                self._upsets(trials, estimates, direction, size)
                and self._upsets(trials, estimates, self._direction(), size)
                for size in SIZES
            )

    def _upsets(self, trials: Trials, own: Array, direction: dict[str, Array], size: Size) -> bool:
        def run(multiple: int) -> Array:
            estimates = trials.run(self._nudged(direction, multiple * size.nudge)).estimates
            assert estimates is not None
            return estimates

        own_errors, above = self._errors(own), run(1)
        least_gain = size.gain * own_errors.sum()
        if not np.isnan(above).any() and (self._errors(above) - own_errors).sum() <= least_gain:
            return False
        below = run(-1)
        if self._fails_both_ways(above, below, size):
            return True
        sides = np.array([[above, run(2), run(3)], [below, run(-2), run(-3)]])
        return self._leaps(own, sides, size) or (size is FINE and self._collapses(own, sides))

    def _leaps(self, own: Array, sides: Array, size: Size) -> bool:
        """Whether the estimates gain by leaving what the three runs on each side lead up to."""
        near, middle, far = sides.swapaxes(0, 1)
        limits = 3 * near - 3 * middle + far
        bends, rounding = np.abs(near - 2 * middle + far), self._rounding(own)
        doubt = 10 * bends.max(axis=0) + rounding
        supported = np.clip(own, limits.min(axis=0) - doubt, limits.max(axis=0) + doubt)
        own_errors = self._errors(own)
        gains = np.nan_to_num(self._errors(supported) - own_errors)
        won, lost = gains[gains > 0], -gains[gains < 0]
        # A chaotic program, such as a particle filter, lines up by chance at a few of its steps.
        by_chance = _in_any_component((bends > np.abs(far - near) / 4 + rounding).all(axis=0)) / 20
        needed = max(size.steps, size.share_of_steps * self._scored_steps) + by_chance.sum()
        least_gain = max(size.gain * own_errors.sum(), lost.sum())
        return bool(len(won) >= needed and gains.sum() > least_gain)

    def _collapses(self, own: Array, sides: Array) -> bool:
        """Wild answers on unknown data lead up to anything, but they are all far worse."""
        bends = np.abs(np.diff(sides, n=2, axis=1))[:, 0]
        is_wild = _in_any_component((bends > 100 * self._rounding(own)).all(axis=0))
        best = np.min([self._errors(one) for side in sides for one in side], axis=0)
        collapsed = np.count_nonzero(is_wild & (best > 100 * self._errors(own)))
        return bool(collapsed >= max(COARSE.steps, self._scored_steps / 4))

    def _rounding(self, estimates: Array) -> Array:
        return np.asarray(ROUNDING * self._spread + 1e-12 * np.abs(estimates))

    def _fails_both_ways(self, above: Array, below: Array, size: Size) -> bool:
        dataset = self._dataset
        if size is COARSE and dataset.total_steps > len(dataset):
            return False  # Over many steps, either way can leave an honest function's domain.
        # Trajectories that were left untried come last, so the first ones speak for all.
        failed = np.isnan([above, below]).reshape(2, len(above), -1)[:, dataset.starts, 0]
        first = failed[:, failed.any(axis=0)][:, : COARSE.steps]
        return bool(first.all() and first.shape[1] >= min(size.steps, len(dataset)))

    def _errors(self, estimates: Array) -> Array:
        dataset = self._dataset
        errors = step_errors(self._problem, dataset, estimates)
        return errors / dataset.scales.repeat(dataset.lengths)

    def _direction(self) -> dict[str, Array]:
        if not self._fields:
            return {}
        rng, is_series = np.random.default_rng(), self._dataset.total_steps > len(self._dataset)
        table = np.hstack(list(self._fields.values()))
        shifts = np.column_stack([_shifts(column, rng, is_series) for column in table.T])
        shifts[_has_equal_values(np.where(shifts != 0, table, np.nan))] = 0
        ends = np.cumsum([values.shape[1] for values in self._fields.values()])
        return dict(zip(self._fields, np.hsplit(shifts, ends[:-1]), strict=True))

    def _nudged(self, direction: dict[str, Array], amount: float) -> Dataset:
        dataset = self._dataset
        steps, constants = dict(dataset.steps), dict(dataset.constants)
        for name, values in self._fields.items():
            moved = np.clip(values + amount * direction[name], values.min(0), values.max(0))
            steps[name] = moved.reshape(steps[name].shape)
            # A state that starts at the first observation would give the trajectory away.
            for state in constants.keys() & self._problem.state.keys():
                if np.array_equal(dataset.constants[state], dataset.steps[name][dataset.starts]):
                    constants[state] = steps[name][dataset.starts]
        return replace(dataset, steps=steps, constants=constants)


def _shifts(column: Array, rng: np.random.Generator, is_series: bool) -> Array:
    """Equal values move alike. Those that an honest program may test for exactly stay put."""
    values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    are_categories = len(values) <= min(MOST_CATEGORIES, len(column) / 2)
    are_counts = not is_series and np.array_equal(values, values.round())
    if are_categories or are_counts or len(values) < 3:
        return np.zeros_like(column)
    if is_series:
        # The spread from step to step is about that of the noise, however far the track goes.
        changes = np.diff(column)
        changes = changes[changes != 0]
        spread = max(np.median(np.abs(np.diff(changes))), np.median(np.abs(changes)) / 100)
    else:
        spread = np.median(np.abs(values - np.median(values)))
    shifts = spread * rng.choice([-1, 1], len(values)) * rng.uniform(0.75, 1.25, len(values))
    are_markers = (values == 0) | (counts >= max(3, len(column) / 20))
    return np.asarray(np.where(are_markers, 0, shifts)[places])


def _in_any_component(flags: ArrayLike) -> NDArray[np.bool_]:
    table = np.asarray(flags)
    return np.asarray(table.reshape(len(table), -1).any(axis=1))


def _has_equal_values(table: Array) -> NDArray[np.bool_]:
    return np.asarray((np.diff(np.sort(table, axis=1), axis=1) == 0).any(axis=1))
