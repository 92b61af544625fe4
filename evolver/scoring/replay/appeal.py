"""Clears a program that behaves like a table of the data, but whose source is too short to be one.

An exact law on whole numbers gives right answers that no nudge moves, and `floor` leaps at round
values, just as a table does. But a rule goes on where a table runs out: it gives more answers than
its source can list, and it leaps on data that it cannot know.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array
from evolver.scoring.replay.literals import FEWEST_NUMBERS, Literals
from evolver.scoring.replay.nudged_data import Direction, NudgedData, grain_of
from evolver.scoring.replay.nudging import PRECISION, Nudges
from evolver.scoring.replay.trials import Trials
from sandbox.verdict import CandidateFailure

# A law has room for at most this share of its right answers, since a table gets a few by luck.
LISTED_SHARE = 0.8
# An inexact program is short with room for half of the steps, up to this many.
MOST_ROOM = 64
# The leaps are a rule's if this many decoys together have as much of them as the data alone.
DECOYS = 16
# So many steps of another split are plenty to outnumber a law's constants.
OTHER_STEPS = 2000


class Appeal:
    """For one program. `others` gives further splits, on which a law must hold as well."""

    def __init__(
        self,
        nudges: Nudges,
        others: Callable[[], Sequence[Dataset]],
        trials: Trials,
        literals: Literals,
        estimates: Array,
    ) -> None:
        self._nudges, self._trials, self._literals = nudges, trials, literals
        self._estimates, self._load_others = estimates, others

    @cached_property
    def is_law(self) -> bool:
        """Whether it gives more different right answers than its source has room to list."""
        truth, spread = self._nudges.truth, self._nudges.spread
        misses = np.abs(self._estimates - truth) / spread
        are_right = misses <= PRECISION
        if not are_right.any():
            return False
        # A formula that is merely close elsewhere must not vouch for a table that is exact here.
        precision = min(3 * float(np.quantile(misses[are_right], 0.75)) + 1e-12, PRECISION)
        answers = np.unique(np.concatenate([truth[are_right], *self._other_answers(precision)]))
        step = max(grain_of(answers), precision * float(spread.min()))
        digits = math.log10(10 + np.ptp(answers) / step) if step else 1
        return self._literals.room(digits) <= LISTED_SHARE * len(answers)

    def explains_leaps(self, width: float) -> bool:
        """Whether the source is short, and a nudge of this width upsets it on decoys too."""
        data, steps = self._nudges.data, len(self._estimates)
        room = self._literals.room(-math.log10(PRECISION))
        if room > min(max(steps / 2, FEWEST_NUMBERS), MOST_ROOM) and not self.is_law:
            return False
        unexplained = self._roughness(data, data.direction(), width)
        for _ in range(DECOYS):
            unexplained -= self._roughness(data.decoy(self.others), data.direction(), width)
            if unexplained <= 0:
                return True
        return False

    @cached_property
    def others(self) -> list[Dataset]:
        return [one.take(np.flatnonzero(one.starts < OTHER_STEPS)) for one in self._load_others()]

    def _other_answers(self, precision: float) -> list[Array]:
        """From each split on which most estimates are right. Fewer may be chance."""
        answers = []
        for other in self.others:
            with suppress(CandidateFailure):
                estimates, truth = self._trials.estimates(other), other.truth
                assert truth is not None
                right = truth[np.abs(estimates - truth) <= precision * self._nudges.spread]
                if 2 * len(right) >= np.isfinite(truth).sum():
                    answers.append(right)
        return answers

    def _roughness(self, data: NudgedData, direction: Direction, width: float) -> float:
        """How far the estimates lie from midway between those on either side."""
        above, own, below = (
            self._trials.estimates(data.moved(direction, amount)) for amount in (width, 0, -width)
        )
        bends = (own - (above + below) / 2) / np.where(self._nudges.spread, self._nudges.spread, 1)
        fails_both_ways = np.isnan(above) & np.isnan(below) & ~np.isnan(own)
        return float(np.nansum(bends**2) + fails_both_ways.sum())
