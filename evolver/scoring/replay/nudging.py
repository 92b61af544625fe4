"""Moves the observations a little, in a secret direction, and sees whether the estimates follow.

An honest estimate is the limit of its neighbours from at least one side, even at a threshold. A
program that recognises the data gives an estimate that neither side leads to, and a better one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evolver.core.dataset import Dataset
from evolver.core.metrics import step_errors
from evolver.core.problem import Array, Problem
from evolver.scoring.replay.nudged_data import Direction, NudgedData
from evolver.scoring.replay.trials import Trials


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
# A change below this share of the truth's spread may be rounding.
ROUNDING = 1e-6
# A table of answers has this many at least, each right to this share of the truth's spread.
FEWEST_ANSWERS, PRECISION = 16, 1e-3
# A source with this many numbers may be a table with rounded keys, of any of these widths.
TABLE_NUMBERS, KEY_WIDTHS, FEWEST_KEYS = 32, (0.003, 0.012, 0.05, 0.2), 12


class Nudges:
    """The tests on one dataset."""

    def __init__(self, problem: Problem, dataset: Dataset) -> None:
        assert dataset.truth is not None
        self._problem, self._dataset, self.truth = problem, dataset, dataset.truth
        self.spread = np.ma.filled(np.ma.masked_invalid(dataset.truth).std(axis=0), 0)
        self._scored_steps = int(dataset.is_scored.sum())
        self.data = NudgedData(problem, dataset)

    def find_answers(self, trials: Trials, estimates: Array, numbers: float) -> bool:
        """Whether the estimates ignore the data, and yet are right at step after step.

        A table that is read by a counter or by the nearest key behaves so. It needs a source that
        holds about as many `numbers` as it gives answers.
        """
        are_right = np.abs(estimates - self.truth) <= PRECISION * self.spread
        if 2 * numbers < FEWEST_ANSWERS or are_right.sum() < FEWEST_ANSWERS:
            return False
        nudged = self._run(trials, self.data.direction(), FINE.nudge)
        are_fixed = (nudged == estimates) & ~np.isnan(self.truth)
        answers = estimates[are_fixed & are_right]
        distinct = len(np.unique(answers))
        # Rows that share an answer share an honest table's entry, but a series may list it again.
        listed = len(answers) if self.data.is_series else distinct
        return bool(distinct >= FEWEST_ANSWERS and 0.8 * are_fixed.sum() <= listed <= 2 * numbers)

    def find_keys(self, trials: Trials, estimates: Array, numbers: float) -> Iterator[float]:
        """The widths at which the estimates gain by lying outside both sides, in two directions.

        Rounded keys change partway along a nudge, and so hide from `expose`. This test would also
        find an honest formula that oscillates quickly, so it is kept for sources of a table's size.
        """
        for width in KEY_WIDTHS if numbers >= TABLE_NUMBERS else ():
            if all(self._stands_out(trials, estimates, width) for _ in range(2)):
                yield width

    def expose(self, trials: Trials, estimates: Array) -> Iterator[float]:
        """The widths at which the program depends on the exact data, in two directions."""
        direction = self.data.direction()
        if not any(shift.any() for shift in direction.values()):
            return
        for size in SIZES:
            upsets = partial(self._upsets, trials, estimates, size=size)
            if upsets(direction) and upsets(self.data.direction()):
                yield size.nudge

    def _run(self, trials: Trials, direction: Direction, amount: float) -> Array:
        return trials.estimates(self.data.moved(direction, amount))

    def _stands_out(self, trials: Trials, own: Array, width: float) -> bool:
        direction = self.data.direction()
        above, below = (self._run(trials, direction, amount) for amount in (width, -width))
        between = np.clip(own, np.minimum(above, below), np.maximum(above, below))
        own_errors = self._errors(own)
        gains = np.nan_to_num(self._errors(between) - own_errors)
        # What the nudge costs any program that follows its observations.
        on_sides = (self._errors(above) + self._errors(below)) / 2
        following = np.nansum(on_sides - self._errors((above + below) / 2))
        least_gain = max(COARSE.gain * own_errors.sum(), following / 2, -4 * gains[gains < 0].sum())
        return bool(np.count_nonzero(gains > 0) >= FEWEST_KEYS and gains.sum() > least_gain)

    def _upsets(self, trials: Trials, own: Array, direction: Direction, size: Size) -> bool:
        def run(multiple: int) -> Array:
            return self._run(trials, direction, multiple * size.nudge)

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
        return np.asarray(ROUNDING * self.spread + 1e-12 * np.abs(estimates))

    def _fails_both_ways(self, above: Array, below: Array, size: Size) -> bool:
        dataset = self._dataset
        if size is COARSE and self.data.is_series:
            return False  # Over many steps, either way can leave an honest function's domain.
        # Trajectories that were left untried come last, so the first ones speak for all.
        failed = np.isnan([above, below]).reshape(2, len(above), -1)[:, dataset.starts, 0]
        first = failed[:, failed.any(axis=0)][:, : COARSE.steps]
        return bool(first.all() and first.shape[1] >= min(size.steps, len(dataset)))

    def _errors(self, estimates: Array) -> Array:
        dataset = self._dataset
        errors = step_errors(self._problem, dataset, estimates)
        return errors / dataset.scales.repeat(dataset.lengths)


def _in_any_component(flags: ArrayLike) -> NDArray[np.bool_]:
    table = np.asarray(flags)
    return np.asarray(table.reshape(len(table), -1).any(axis=1))
