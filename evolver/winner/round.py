"""Fits a graph's constants in float64, and rounds each as far as the data allows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from evolver.core.graph import Slot
from evolver.core.problem import Array
from evolver.graph.rewrite.simplifying import constants, with_constants
from evolver.rounding import digits_of, rounded, simple_values
from evolver.winner import rules
from evolver.winner.equal_forms import EqualForms
from evolver.winner.workbench import Form, Workbench
from evolver.winner.worth import Worth

_RIDGE = 1e-14  # Constants that can stand in for each other make the curvature singular.


def with_round_constants(form: Form, bench: Workbench, worth: Worth, equals: EqualForms) -> Form:
    """A constant that becomes 0 or 1 saves a step, and what is left is then rounded again."""
    form = equals.plainest(form)
    ceiling = None
    for _ in range(rules.MOST_ROUNDING_PASSES):
        fitted = bench.fit(form.graph)
        if fitted.loss == math.inf or worth.meets_target(form) > worth.meets_target(fitted):
            fitted = replace(form, curvature=None)
        if ceiling is None:
            ceiling = fitted.loss + worth.rounding_allowance(fitted)
        short = _Rounder(fitted, bench, worth, max(ceiling - fitted.loss, 0)).rounded()
        form = equals.plainest(short)
        if {*constants(form.graph).values()} <= {*constants(short.graph).values()}:
            break
    return form


class _Rounder:
    """Fixes one constant after another at a simple value, while the rest make up for it.

    The curvature of the loss foretells what a value costs and how the rest should move, so most
    constants take one trial.
    """

    def __init__(self, form: Form, bench: Workbench, worth: Worth, allowance: float) -> None:
        self._form, self._bench, self._worth = form, bench, worth
        self._free = list(constants(form.graph))
        self._count, self._curvature = max(len(self._free), 1), form.curvature
        # Each constant has an equal share of the allowance, and what the earlier ones left over.
        self._ceiling, self._share = form.loss, allowance / self._count
        self._refits = 1 + rules.REFIT_EFFORT // bench.effort(form.graph, fit=True)

    def rounded(self) -> Form:
        while self._free:
            self._ceiling += self._share
            slack = self._slack()
            # The simplest goes first, while the most constants are left to make up for it.
            place = min(range(len(self._free)), key=lambda one: self._digits(one, slack))
            self._fix(place, slack)
        return self._form

    def _slack(self) -> Array | None:
        """Moving constant i by d adds d² / slack[i, i] to the loss, if the rest follow column i."""
        if self._curvature is None or not np.isfinite(self._curvature).all():
            return None
        sizes = np.sqrt(np.maximum(np.diag(self._curvature), 1e-280))
        unit = self._curvature / sizes / sizes[:, np.newaxis]
        values, vectors = np.linalg.eigh(unit)
        inverse = (vectors / (np.maximum(values, 0) + _RIDGE)) @ vectors.T
        return np.asarray(inverse / sizes / sizes[:, np.newaxis])

    def _room(self, value: float) -> float:
        """By how much the loss may rise for this value."""
        chance = self._worth.chance_allowance(value, self._form, self._count)
        return max(self._ceiling - self._form.loss, chance)

    def _values(self, place: int, slack: Array | None) -> Iterator[tuple[float, bool]]:
        """Those to try, the simplest first, and whether each is expected to do."""
        number = constants(self._form.graph)[self._free[place]]
        spread = math.inf if slack is None else math.sqrt(slack[place, place])
        reach = spread * math.sqrt(rules.BENEFIT_OF_DOUBT * self._room(0.0))
        for value in simple_values(number, math.inf if slack is None else reach):
            cost = (abs(value - number) / spread) ** 2
            if cost <= rules.BENEFIT_OF_DOUBT * self._room(value):
                yield value, slack is not None and cost <= self._room(value)

    def _digits(self, place: int, slack: Array | None) -> float:
        likely = (value for value, is_likely in self._values(place, slack) if is_likely)
        return digits_of(next(likely, constants(self._form.graph)[self._free[place]]))

    def _fix(self, place: int, slack: Array | None) -> None:
        slot, numbers = self._free[place], constants(self._form.graph)
        rest = [one for one in self._free if one != slot]
        values = list(islice(self._values(place, slack), rules.MOST_VALUES))
        if self._curvature is not None:
            self._curvature = np.delete(np.delete(self._curvature, place, 0), place, 1)
        for value, is_likely in values:
            moved: dict[Slot, float] = {}
            if slack is not None:
                moves = slack[:, place] / slack[place, place] * (value - numbers[slot])
                moved = {
                    one: numbers[one] + move
                    for one, move in zip(self._free, moves.tolist(), strict=True)
                }
            if self._try(value, slot, moved, rest if is_likely else []):
                break
        self._free = rest
        self._cut_short(slot)

    def _cut_short(self, slot: Slot) -> None:
        """Try fewer digits regardless: in a slightly chaotic filter, the curvature allows none."""
        number = constants(self._form.graph)[slot]
        if digits_of(number) <= rules.FEW_DIGITS:
            return
        for value in dict.fromkeys(rounded(number, digits) for digits in rules.BLIND_DIGITS):
            if digits_of(value) < digits_of(number) and self._try(value, slot, {}, []):
                return

    def _try(self, value: float, slot: Slot, moved: dict[Slot, float], refit: list[Slot]) -> bool:
        alone = with_constants(self._form.graph, {slot: value})
        followed = with_constants(alone, moved | {slot: value})
        graphs = [followed] if all(map(math.isfinite, moved.values())) else []
        # Two constants that stand in for each other may do so along a curve, not a line.
        graphs += [alone] if not graphs or (refit and followed != alone) else []
        tried = []
        for graph in graphs:
            tried += self._bench.measure([graph])
            if self._take(tried[-1], value):
                return True
        if not refit or self._refits <= 0:
            return False
        self._refits -= 1
        fitted = self._bench.fit(min(tried, key=lambda form: form.loss).graph, refit)
        if is_taken := self._take(fitted, value):
            self._curvature = fitted.curvature
        return is_taken

    def _take(self, form: Form, value: float) -> bool:
        worth = self._worth
        loses_target = worth.meets_target(self._form) and not worth.meets_target(form)
        if loses_target or not form.loss <= self._form.loss + self._room(value):
            return False
        self._ceiling = max(self._ceiling, form.loss)
        self._form = form
        return True
