"""Fits a formula with all of its exponents free, then fixes those that the data lets be simple.

The curvature of the loss says what fixing each number would cost once the others have made up for
it, so many are fixed for the price of one fit, as in Optimal Brain Surgeon.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evolver.confined.data.problem import Array
from evolver.confined.formulas import algebra
from evolver.confined.formulas.algebra import FITTED_COEFFICIENT, FITTED_EXPONENT, exponent_cost
from evolver.confined.formulas.model import Indices, Model
from evolver.confined.formulas.terms import Factor, Term

_MOST_FREE = 48
_ROWS_A_NUMBER = 3
_LARGEST_EXPONENT = 12
_DROPPED_TERM = 3.0  # about what a term costs, beyond its exponents
_NECESSARY = 1000.0  # what an exponent costs where the task has no powers
_PRIOR = 0.002  # Moving an exponent by 1 costs at least this share of the loss.


@dataclass(frozen=True)
class Fitted:
    formula: Term
    loss: float
    cost: float

    def merit(self, price: float) -> float:
        """Lower is better. `price` is the share of the loss that an operation must save."""
        return math.log(self.loss) + price * self.cost


def fitted(model: Model) -> Fitted | None:
    formula = algebra.cheapest(algebra.normal(model.formula()), model.rows.positive.tolist())
    if not model.loss < math.inf or np.abs(model.numbers[model.count :]).max() > _LARGEST_EXPONENT:
        return None
    if "math.power" not in model.rows.operations and (2 * model.numbers[model.count :] % 1).any():
        return None
    return Fitted(formula, max(model.loss, model.rows.floor, 1e-300), algebra.cost(formula))


def loose(model: Model, rng: np.random.Generator) -> Indices:
    """All numbers that can move, but of the exponents that are zero only as many as rows allow."""
    movable = model.movable()
    idle = np.flatnonzero(movable & (model.numbers == 0))
    spare = min(_MOST_FREE, len(model.rows) // _ROWS_A_NUMBER) - movable.sum() + len(idle)
    if spare < len(idle):
        movable[rng.permutation(idle)[max(spare, 0) :]] = False
    return np.flatnonzero(movable)


def unsettled(model: Model) -> Indices:
    """The numbers that have no simple value."""
    is_free = model.movable() & (2 * model.numbers % 1 != 0)
    is_free[: model.count] = [abs(term.coefficient) != 1 for term in model.terms]
    return np.flatnonzero(is_free)


def settle(model: Model, price: float, bar: float, rng: np.random.Generator) -> Fitted | None:
    """None if even the free fit leaves the loss above `bar`."""
    tolerance = min(price / 4, 0.02)
    model.fit(np.arange(model.count), 3, 0.1)
    if model.loss > model.rows.floor:
        model.fit(loose(model, rng), 30, tolerance)
    if not model.loss < bar:
        return None
    model = pinned(model)
    best = fitted(model)
    for share in (1.0, 0.1, 1.0):
        simpler = _simplified(model, share * price, tolerance)
        if simpler is None:
            break
        found = fitted(simpler)
        if found and (best is None or found.merit(price) < best.merit(price)):
            gained = simpler.loss < model.loss / 2 or simpler.count < model.count
            best, model = found, pinned(simpler)
            if share == 1 and not gained:
                break
        elif share < 1:
            break
    return best


def pinned(model: Model) -> Model:
    """A sum and the term around it can trade any factor. This makes each sum's largest term 1."""
    rows = model.rows

    def largest(_: Term, factor: Factor) -> Term:
        exponents = np.array([term.exponents for term in factor.terms]) * rows.positive
        sizes = (
            np.log(np.abs([term.coefficient for term in factor.terms])) + exponents @ rows.centres
        )
        place = int(sizes.argmax())
        coefficient = factor.terms[place].coefficient
        size = abs(coefficient) if factor.power % 1 else coefficient
        return Term(size, tuple(exponents[place].tolist()))

    return Model(algebra.factored(algebra.normal(model.formula()), largest), rows)


def _simplified(model: Model, price: float, tolerance: float) -> Model | None:
    """The model with the numbers fixed that seem to be worth it, and the rest fitted again."""
    free = unsettled(model)
    if not len(free) or not model.loss < math.inf:
        return None
    surgeon = _Surgeon(model, free, price)
    if not surgeon.fix_all():
        return None
    kept, model.numbers = model.numbers, surgeon.numbers
    formula = model.formula()
    model.numbers = kept
    simpler = Model(algebra.normal(formula), model.rows)
    if simpler.loss < math.inf:
        simpler.fit(unsettled(simpler), 12, tolerance)
    return simpler


class _Surgeon:
    def __init__(self, model: Model, free: Indices, price: float) -> None:
        self._model, self._free, self._price = model, free, price
        self.numbers = model.numbers.copy()
        self._loss = model.loss + model.rows.floor
        self._is_exponent = free >= model.count
        self._is_open = np.ones(len(free), dtype=np.bool_)
        curvature, _ = model.linearised(free)
        ranges = np.where(self._is_exponent, 1.0, 3 * np.abs(self.numbers[free]))
        curvature *= np.outer(ranges, ranges)
        curvature.flat[:: len(free) + 1] *= 1 + 1e-13
        curvature.flat[:: len(free) + 1] += _PRIOR * self._loss
        self._covariance = np.linalg.inv(curvature) * np.outer(ranges, ranges)

    def fix_all(self) -> bool:
        model, free = self._model, self._free
        while self._fix_one(*self._exponent_options()):
            pass
        is_vague = np.zeros(len(self.numbers), dtype=np.bool_)
        is_vague[free[self._is_open]] = True
        exponents = self.numbers[model.count : model.first_power].reshape(model.count, -1)
        has_vague = np.any(is_vague[model.count : model.first_power].reshape(exponents.shape), 1)
        terms = free[~self._is_exponent]
        targets, gains = np.zeros((2, 1, len(free)))
        ones = np.exp(exponents @ model.rows.centres)[terms]
        targets[0, : len(terms)] = np.copysign(ones, self.numbers[terms])
        gains[0, : len(terms)] = FITTED_COEFFICIENT * ~has_vague[terms]
        while self._fix_one(targets, gains):
            pass
        return not self._is_open.all()

    def _exponent_options(self) -> tuple[Array, Array]:
        """Zero, the nearest whole number and the nearest half, with the cost that each saves."""
        values = self.numbers[self._free]
        targets = np.stack([np.zeros(len(values)), np.rint(values), np.rint(2 * values) / 2])
        gains = FITTED_EXPONENT - _COSTS[np.minimum(np.abs(2 * targets), 9).astype(np.intp)]
        operations = self._model.rows.operations
        if "math.power" not in operations:
            gains += _NECESSARY
            gains[2] *= "sqrt" in operations
        gains *= self._is_exponent
        gains[0, ~self._is_exponent] = _DROPPED_TERM * (self._free[~self._is_exponent] > 0)
        return targets, gains

    def _fix_one(self, targets: Array, gains: Array) -> bool:
        self._model.rows.work.spent += 45
        free, covariance = self._free, self._covariance
        moves = targets - self.numbers[free]
        rises = np.log1p(moves * moves / (np.abs(covariance.diagonal()) * self._loss))
        rates = np.where(self._is_open & (gains > 0) & (rises >= 0), rises / gains, np.inf)
        option, place = divmod(int(rates.argmin()), len(free))
        if not rates[option, place] < self._price:
            return False
        column = covariance[place] / covariance[place, place] * self._is_open
        self.numbers[free] += column * moves[option, place]
        self.numbers[free[place]] = targets[option, place]
        covariance -= np.outer(column, covariance[place])
        self._loss *= math.exp(rises[option, place])
        self._is_open[place] = False
        return True


_COSTS: NDArray[np.float64] = np.array([exponent_cost(halves / 2) for halves in range(10)])
