"""Fits a formula with its exponents free, then fixes those numbers that the data lets be simple."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from evolver.confined.formulas import algebra
from evolver.confined.formulas.model import Indices, Model
from evolver.confined.formulas.pruning import Pruner
from evolver.confined.formulas.rows import Rows
from evolver.confined.formulas.terms import Factor, Term

_MOST_FREE = 48
_ROWS_A_NUMBER = 3
_LARGEST_EXPONENT = 24
_LOOSENING = 5.0  # in operations: what freeing the inner exponents too must save
_ROUNDS = 5  # of pruning
# Exponents that make up for each other are only worth fixing together, so a first try overpays.
_BOLDNESS = 3.0
# While much is unexplained, a right step gains little. Near the end, any patch gains much. So the
# price of an operation grows by its first value each time the loss falls by exp(_EASING).
_EASING = 3.0
_FIRST_REACH, _LEAST_REACH = 1.0, 0.05


@dataclass(frozen=True)
class Fitted:
    formula: Term
    loss: float
    cost: float
    progress: float

    @classmethod
    def of(cls, formula: Term, loss: float, rows: Rows) -> Self:
        gain = rows.gain(loss)
        progress = _EASING * math.log1p(gain / _EASING) if gain > 0 else gain
        return cls(formula, max(loss, rows.floor), algebra.cost(formula), progress)

    def merit(self, price: float) -> float:
        """Less is better. `price` is the share of the loss that a first operation must save."""
        return price * self.cost - self.progress


def price_at(model: Model, price: float) -> float:
    """The share of the model's loss that an operation must save."""
    return price * (1 + max(model.rows.gain(model.loss), 0) / _EASING)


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


def settle(model: Model, price: float, bar: float, rng: np.random.Generator) -> Iterator[Fitted]:
    """Nothing, if even a free fit leaves the loss above `bar`.

    Exponents inside a function come loose last. They would bend a right argument to make up for
    what the formula lacks elsewhere.
    """
    tolerance = min(price, 0.04)
    model.fit(np.arange(model.count), 3, 0.1)
    free = loose(model, rng)
    is_inner = np.zeros(model.exponents.shape, dtype=np.bool_)
    for place, power in zip(model.places, model.numbers[model.first_power :], strict=True):
        is_inner[place.members] = bool(place.function) or power > 1 or is_inner[place.owner, 0]
    inner = model.count + np.flatnonzero(is_inner & (2 * model.exponents % 1 == 0))
    for numbers in (np.setdiff1d(free, inner, assume_unique=True), free)[not len(inner) :]:
        if model.loss > model.rows.floor:
            model.fit(numbers, 20, tolerance)
        if model.loss < bar:
            bar = model.loss * math.exp(-_LOOSENING * price_at(model, price))
            if found := _pruned(model, price, tolerance):
                yield found


def _pruned(model: Model, price: float, tolerance: float) -> Fitted | None:
    """The curvature holds only nearby, so after a step that misleads, the next is shorter."""
    model, reach, boldness = pinned(model), _FIRST_REACH, _BOLDNESS
    best = _fitted(model)
    for _ in range(_ROUNDS):
        free = unsettled(model)
        if not (len(free) and model.loss < math.inf and reach >= _LEAST_REACH):
            break
        pruner = Pruner(model, free, boldness * price_at(model, price), reach)
        if not pruner.fix_all():
            break
        simpler = Model(algebra.normal(model.formula(numbers=pruner.numbers)), model.rows)
        simpler.fit(unsettled(simpler), 10, tolerance)
        found = _fitted(simpler)
        if found and (best is None or found.merit(price) < best.merit(price)):
            best, model = found, simpler if simpler.count == model.count else pinned(simpler)
        elif best is None and simpler.loss < math.inf:
            model = simpler
        else:
            reach, boldness = reach if boldness > 1 else reach / 4, 1.0
    return best


def _fitted(model: Model) -> Fitted | None:
    rows, exponents = model.rows, model.numbers[model.count :]
    if not (model.loss < math.inf and model.numbers[0]):
        return None
    if np.abs(exponents).max() > _LARGEST_EXPONENT:
        return None
    if "math.power" not in rows.operations and (2 * exponents % 1).any():
        return None
    rows.work.spent += 40 * model.count
    formula = algebra.cheapest(algebra.normal(model.formula()), rows.positive.tolist())
    return Fitted.of(formula, model.loss, rows)


def pinned(model: Model) -> Model:
    """A sum and the term around it can trade any factor. This makes each sum's largest term 1."""
    rows = model.rows

    def largest(_: Term, factor: Factor) -> Term:
        exponents = np.array([term.exponents for term in factor.terms]) * rows.positive
        coefficients = [term.coefficient for term in factor.terms]
        place = int(np.argmax(np.log(np.abs(coefficients)) + exponents @ rows.centres))
        size = abs(coefficients[place]) if factor.power % 1 else coefficients[place]
        return Term(size, tuple(exponents[place].tolist()))

    return Model(algebra.factored(algebra.normal(model.formula()), largest), rows)
