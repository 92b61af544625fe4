"""A best-first search: take a good formula, fit its most promising changes, and keep them all."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from evolver.confined.formulas import algebra, starts
from evolver.confined.formulas.growth import Grower, straightened
from evolver.confined.formulas.model import Model
from evolver.confined.formulas.rows import Rows
from evolver.confined.formulas.settling import Fitted, settle
from evolver.confined.formulas.terms import Term

# Numbers that overflow or leave a function's domain only rule a formula out.
NUMERICAL_FAULTS = (ArithmeticError, ValueError, np.linalg.LinAlgError)

_CHILDREN = (6, 16), (7, 3)  # by the parent's cost: a large formula's children are slow to fit
_FINE_PRICE = 0.02  # below which a job is out for detail, and so follows its best formula first
_SCREENED_ROWS = 512  # on which the library has its values
_REVISIT = 3.0  # in operations
_PRICE_SPREAD = 4.0
_RANKING = 3.0  # times the price: a change's gain before its fit is only a guess
_SLACK, _LONGHAND_SLACK = 2.0, 8.0  # in operations
_CUTTING_SHARE = 0.5
_REGROWING_SHARE = 0.7  # of the cuts, after which something else grows in that place
_SHARE_AFTER_EXACT = 0.25  # of the work, in which to look for a shorter form
_CHOICE_WORK = 100


class Search:
    """`price` is the share of the loss that an operation must save.

    No formula that costs `ceiling` or more grows further.
    """

    def __init__(self, rows: Rows, price: float, ceiling: float, rng: np.random.Generator) -> None:
        self._rows, self._price, self._ceiling, self._rng = rows, price, ceiling, rng
        self._screened = rows.take(np.arange(min(len(rows), _SCREENED_ROWS)))
        self.found: dict[object, Fitted] = {}
        self.tried = self.failed = 0
        self.exact: Fitted | None = None  # the cheapest that fits to rounding error
        self._visits: Counter[object] = Counter()
        self._cuts: dict[object, Fitted] = {}
        self._seen: set[object] = set()

    def run(self, given: Sequence[Term], work: float) -> None:
        """It begins with the `given` formulas, a constant, a power law and polynomials."""
        rows = self._rows
        deadline = rows.work.spent + work
        self._try(partial(starts.power_law, rows))
        first = [] if given or self._price < _FINE_PRICE else list(self.found)[:1] * 2
        for formula in given:
            self._try(partial(algebra.normal, formula))
        self._try(partial(starts.polynomial, rows, 1))
        if (degree := starts.highest_degree(rows)) > 1:
            self._try(partial(starts.polynomial, rows, int(self._rng.integers(1, degree) + 1)))
        # A fit would free these formulas' exponents, and might never find its way back.
        for make in (starts.mean, partial(starts.polynomial, degree=1)):
            with suppress(*NUMERICAL_FAULTS):
                if (plain := make(rows)) and (loss := Model(plain, rows).loss) < math.inf:
                    self._keep(Fitted.of(plain, loss, rows))
        if not self.found or (self.exact and not self.exact.formula.factors):
            return
        grower = Grower(self._screened, self._rng)
        while rows.work.spent < deadline:
            if self.exact:
                deadline = min(deadline, rows.work.spent + _SHARE_AFTER_EXACT * work)
            key = first.pop() if first else self._choose(is_greedy=self._price < _FINE_PRICE)
            self._visits[key] += 1
            rows.work.spent += _CHOICE_WORK
            with suppress(*NUMERICAL_FAULTS):
                self._expand(grower, self.found[key])

    def _choose(self, is_greedy: bool) -> object:
        """The best of those that cost no more than a random formula on the front.

        Without noise a wrong formula gains much from every patch, so the best alone would never
        turn back to try another function in place of its first.
        """
        best = min(self.found, key=lambda key: self.found[key].merit(self._price))
        if is_greedy and self._visits[best] < 2 and self.found[best].cost < self._ceiling:
            return best
        price, front = self._price * _PRICE_SPREAD ** self._rng.random(), list[Fitted]()
        for one in sorted(self.found.values(), key=lambda one: (one.cost, one.loss)):
            is_clear_gain = not front or one.merit(self._price) < front[-1].merit(self._price)
            if is_clear_gain and (not front or one.cost < self._ceiling or one is self.exact):
                front.append(one)
        limit = front[self._rng.integers(len(front))].cost + _SLACK

        def rank(key: object) -> tuple[bool, float]:
            one = self.found[key]
            return one.cost > limit, one.merit(price) + price * _REVISIT * self._visits[key] ** 2

        return min(self.found, key=rank)

    def _expand(self, grower: Grower, parent: Fitted) -> None:
        model, is_exact = Model(parent.formula, self._screened), parent.loss <= self._rows.floor
        squares = bool(self._rng.random() < 0.5)
        longhand = algebra.multiplied_out(parent.formula, squares=squares)
        longhand = algebra.cheapest(longhand, self._rows.positive.tolist())
        if algebra.cost(longhand) < parent.cost + _LONGHAND_SLACK:
            self._try(lambda: longhand)
        if (is_exact or self._rng.random() < _CUTTING_SHARE) and (rest := grower.cut(model)):
            rest = algebra.normal(rest)
            if (key := algebra.outline(rest)) not in self._cuts:
                self._cuts[key] = next(self._settled(Model(rest, self._rows), math.inf), parent)
            if is_exact or self._rng.random() < _REGROWING_SHARE:
                parent = self._cuts[key]
                model = Model(parent.formula, self._screened)
        if parent.loss <= self._rows.floor:
            return
        best = min(self.found.values(), key=lambda one: one.merit(2 * self._price))
        left = round(np.interp(parent.cost, *_CHILDREN))
        for make in grower.changes(model, best.formula, _RANKING * self._price)[: 4 * left]:
            left -= self._try(make, parent.loss)
            if not left:
                break

    def _try(self, make: Callable[[], Term | None], bar: float = math.inf) -> bool:
        """Whether the formula was new, and so took the work of a fit."""
        try:
            if (formula := make()) is None:
                return False
            formula = algebra.normal(formula)
            if (key := algebra.fingerprint(formula)) in self._seen:
                return False
            self._seen.add(key)
            self.tried += 1
            model = Model(formula, self._rows)
            if not model.loss < math.inf:
                self.failed += 1
                return False
            if (key := f"{model.loss:.7e}") in self._seen:  # the same, written in another way
                return False
            self._seen.add(key)
            for found in list(self._settled(model, bar * math.exp(-self._price))):
                self._try(partial(straightened, Model(found.formula, self._rows)), bar)
        except NUMERICAL_FAULTS:
            return False
        return True

    def _settled(self, model: Model, bar: float) -> Iterator[Fitted]:
        for found in settle(model, self._price, bar, self._rng):
            self._keep(found)
            yield found

    def _keep(self, found: Fitted) -> None:
        key = algebra.outline(found.formula)
        if key not in self.found or found.merit(self._price) < self.found[key].merit(self._price):
            self.found[key] = found
        if found.loss <= self._rows.floor and not (self.exact and self.exact.cost <= found.cost):
            self.exact = found
