"""Fixes a formula's numbers at simple values, many for the price of one fit.

The curvature of the loss says what fixing a number costs once the others have made up for it, and
how they must move to do so. This is Optimal Brain Surgeon, with more targets than zero.
"""

import math

import numpy as np

from evolver.confined.formulas.algebra import (
    FITTED_COEFFICIENT,
    FITTED_EXPONENT,
    QUARTER_TURN,
    exponent_cost,
)
from evolver.confined.formulas.model import Indices, Model
from evolver.core.problem import Array

_COSTS = np.array([exponent_cost(halves / 2) for halves in range(10)])
_DROPPED_TERM = 3.0  # about what a term costs, beyond its exponents
_NECESSARY = 1000.0  # what a fitted exponent costs where the task has no powers
_PRIOR = 0.002  # Moving an exponent by 1 costs at least this share of the loss.


class Pruner:
    """It stops once some exponent has moved by `reach`. The result is in `numbers`."""

    def __init__(self, model: Model, free: Indices, price: float, reach: float) -> None:
        self._model, self._free, self._price, self._reach = model, free, price, reach
        self.numbers = model.numbers.copy()
        self._loss = model.loss + model.rows.floor
        self._is_exponent = free >= model.count
        self._is_open = np.ones(len(free), dtype=np.bool_)
        self._ranges = np.where(self._is_exponent, 1.0, 3 * np.abs(self.numbers[free]))
        ranges = np.outer(self._ranges, self._ranges)
        curvature = model.linearised(free)[0] * ranges
        curvature.flat[:: len(free) + 1] *= 1 + 1e-13
        curvature.flat[:: len(free) + 1] += _PRIOR * self._loss
        self._covariance = np.linalg.inv(curvature) * ranges

    def fix_all(self) -> bool:
        """Whether any number was worth fixing."""
        while self._fix_one(*self._simple_exponents()):
            pass
        options = self._simple_coefficients()
        while self._fix_one(*options):
            pass
        return not self._is_open.all()

    def _simple_exponents(self) -> tuple[Array, Array]:
        """Zero, the nearest whole number and the nearest half, with the cost that each saves."""
        values, operations = self.numbers[self._free], self._model.rows.operations
        targets = np.array([np.zeros(len(values)), np.rint(values), np.rint(2 * values) / 2])
        gains = FITTED_EXPONENT - _COSTS[np.fmin(np.abs(2 * targets), 9).astype(np.intp)]
        if "math.power" not in operations:
            gains += _NECESSARY
            gains[2] *= "sqrt" in operations
        gains *= self._is_exponent
        gains[0] += _DROPPED_TERM * (~self._is_exponent & (self._free > 0))
        return targets, gains

    def _simple_coefficients(self) -> tuple[Array, Array]:
        """Once exponents are fixed, a coefficient may be 1, and a phase some quarter turns."""
        model = self._model
        is_open = np.zeros(len(self.numbers))
        is_open[self._free[self._is_open]] = 1
        exponents, open_exponents = (
            values[model.count : model.first_power].reshape(model.count, -1)
            for values in (self.numbers, is_open)
        )
        terms = self._free[~self._is_exponent]
        targets, gains = np.zeros((2, 1, len(self._free)))
        ones = np.exp(exponents[terms] @ model.rows.centres)
        targets[0, : len(terms)] = np.copysign(ones, self.numbers[terms])
        gains[0, : len(terms)] = FITTED_COEFFICIENT * (open_exponents[terms].sum(axis=1) == 0)
        waves = (place.members for place in model.places if place.function in ("sin", "cos"))
        in_waves = {term for members in waves for term in range(model.count)[members]}
        for at, term in enumerate(terms.tolist()):
            if term in in_waves and not (exponents[term].any() or model.terms[term].factors):
                targets[0, at] = QUARTER_TURN * np.rint(self.numbers[term] / QUARTER_TURN)
                gains[0, at] = _DROPPED_TERM
        return targets, gains

    def _fix_one(self, targets: Array, gains: Array) -> bool:
        """Take the option that costs the least loss for its gain, if that is under the price."""
        self._model.rows.work.spent += 50
        free, covariance, values = self._free, self._covariance, self.numbers[self._free]
        if np.max(np.abs(values - self._model.numbers[free]) / self._ranges) > self._reach:
            return False
        moves = targets - values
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
