"""A formula on some rows: its values, their slopes, and a fit of its numbers."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.confined.formulas.rows import FUNCTIONS, Rows
from evolver.confined.formulas.terms import Factor, Term
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.problem import Array

Indices = NDArray[np.intp]

_NOT_ZERO = 1e-200  # Added to a factor, so that its share of a product can be divided out again.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-13, 1e3
# An exponent that hardly matters would leap. Damped by this share of the error, it moves by a few.
_EXPONENT_DAMPING = 0.03


class Place(NamedTuple):
    """A factor: the term that it belongs to, and its own terms."""

    function: str
    owner: int
    members: slice


class Values(NamedTuple):
    """With these numbers: of each term, and of each factor's sum and function."""

    numbers: Array
    terms: Array
    sums: list[Array]
    bases: list[Array]
    misses: Array
    loss: float


class Model:
    """Terms and factors are numbered breadth first, so that the terms of a sum stand together.

    `numbers` has each term's coefficient, then each term's exponents, then each factor's power.
    A coefficient here is the one for inputs that are divided by their geometric means.
    """

    def __init__(self, formula: Term, rows: Rows) -> None:
        self.rows, self.terms = rows, [formula]
        self.places: list[Place] = []
        powers = []
        for owner, term in enumerate(self.terms):
            for factor in term.factors:
                members = slice(len(self.terms), len(self.terms) + len(factor.terms))
                self.places.append(Place(factor.function, owner, members))
                self.terms += factor.terms
                powers.append(factor.power)
        exponents = np.array([term.exponents for term in self.terms])
        coefficients = [term.coefficient for term in self.terms] * np.exp(exponents @ rows.centres)
        self.numbers = np.concatenate([coefficients, exponents.ravel(), powers])
        self.count, self.first_power = len(self.terms), len(self.numbers) - len(powers)
        self._fixed = None if rows.positive.all() else rows.powers(exponents)
        self._price = (2 + self.count + 2 * len(powers)) * (2 + len(rows) / 120)
        rows.work.spent += 30 * self.count
        self.values = self.evaluate(self.numbers)

    @property
    def loss(self) -> float:
        return self.values.loss

    @property
    def exponents(self) -> Array:
        return self.numbers[self.count : self.first_power].reshape(self.count, -1)

    def formula(self, changes: dict[int, Term] | None = None, numbers: Array | None = None) -> Term:
        """`changes` has terms that take the place of others, and `numbers` that of the model's."""
        return self._parts(changes or {}, self.numbers if numbers is None else numbers)[0]

    def parts(self) -> list[Term]:
        """Each term, with the present numbers."""
        return self._parts({}, self.numbers)

    def _parts(self, changes: dict[int, Term], numbers: Array) -> list[Term]:
        exponents = numbers[self.count : self.first_power].reshape(self.count, -1)
        coefficients = numbers[: self.count] * np.exp(-exponents @ self.rows.centres)
        powers = numbers[self.first_power :].tolist()
        terms = list(map(Term, coefficients.tolist(), map(tuple, exponents.tolist())))
        for index, term in changes.items():
            terms[index] = term
        for place, power in zip(self.places[::-1], powers[::-1], strict=True):
            if place.owner not in changes:
                coefficient, own, factors = terms[place.owner]
                factor = Factor(place.function, tuple(terms[place.members]), power)
                terms[place.owner] = Term(coefficient, own, (factor, *factors))
        return terms

    def evaluate(self, numbers: Array) -> Values:
        rows, count = self.rows, self.count
        rows.work.spent += self._price
        terms = np.exp(numbers[count : self.first_power].reshape(count, -1) @ rows.logs)
        terms *= numbers[:count, np.newaxis]
        if self._fixed is not None:
            terms *= self._fixed
        sums, bases = [], []
        powers = numbers[self.first_power :].tolist()
        for (function, owner, members), power in zip(self.places[::-1], powers[::-1], strict=True):
            total = np.add.reduce(terms[members])
            base = (FUNCTIONS[function].function(total) if function else total) + _NOT_ZERO
            terms[owner] *= base if power == 1 else base**power
            sums.append(total)
            bases.append(base)
        misses = rows.target - terms[0]
        return Values(numbers, terms, sums[::-1], bases[::-1], misses, rows.loss(misses))

    def influences(self) -> tuple[Array, list[Array]]:
        """The formula's slope with respect to the logarithm of each term, and to each sum."""
        values = self.values
        of_terms, of_sums = values.terms.copy(), []
        powers = self.numbers[self.first_power :].tolist()
        for place, power, total, base in zip(
            self.places, powers, values.sums, values.bases, strict=True
        ):
            slope = of_terms[place.owner] / base * power
            if place.function:
                slope *= FUNCTIONS[place.function].slope(total, base)
            of_terms[place.members] *= slope
            of_sums.append(slope)
        return of_terms, of_sums

    def movable(self) -> NDArray[np.bool_]:
        """For each number, whether it can take any value: a negative base needs a whole power."""
        powers = [
            place.function != "exp" and bool(base.min() > 2 * _NOT_ZERO)
            for place, base in zip(self.places, self.values.bases, strict=True)
        ]
        return np.array([True] * self.count + self.rows.positive.tolist() * self.count + powers)

    def jacobian(self, free: Indices) -> Array:
        """A row for each of the `free` numbers, which must be in order."""
        self.rows.work.spent += self._price + len(free) * (1 + len(self.rows) / 250)
        of_terms, _ = self.influences()
        first, second = free.searchsorted((self.count, self.first_power)).tolist()
        slopes = np.empty((len(free), len(self.rows)))
        chosen = free[:first]
        np.divide(of_terms[chosen], self.numbers[chosen, np.newaxis], out=slopes[:first])
        if second > first:
            terms, inputs = np.divmod(free[first:second] - self.count, len(self.rows.logs))
            np.multiply(of_terms[terms], self.rows.logs[inputs], out=slopes[first:second])
        for row, index in enumerate((free[second:] - self.first_power).tolist(), second):
            slopes[row] = of_terms[self.places[index].owner] * np.log(self.values.bases[index])
        return slopes

    def linearised(self, free: Indices) -> tuple[Array, Array]:
        """The Gauss-Newton curvature and the downhill gradient of the loss."""
        weights = self.rows.weights_for(self.values.misses) / math.sqrt(len(self.rows))
        slopes = self.jacobian(free)
        slopes *= weights
        return slopes @ slopes.T, slopes @ (weights * self.values.misses)

    def fit(self, free: Indices, rounds: int, tolerance: float) -> None:
        """Levenberg-Marquardt, until the loss falls by less than the share `tolerance`."""
        if not len(free) or not self.loss < math.inf:
            return
        is_exponent = (free >= self.count) * _EXPONENT_DAMPING

        def linearise(start: Values) -> Callable[[float], Values]:
            self.numbers, self.values = start.numbers, start
            curvature, gradient = self.linearised(free)
            steadied = curvature.diagonal() + 1e-300 + is_exponent * start.loss

            def step(damping: float) -> Values:
                curvature.flat[:: len(free) + 1] = steadied * (1 + damping)
                numbers = start.numbers.copy()
                numbers[free] += np.linalg.solve(curvature, gradient)
                self.rows.work.spent += 20 + len(free) ** 2 / 60
                return self.evaluate(numbers)

            return step

        schedule = Schedule(_dampings, tolerance, patience=2, floor=self.rows.floor)
        self.values = descend(self.values, linearise, rounds, schedule)
        self.numbers = self.values.numbers


def _dampings(helped: float | None) -> Iterator[float]:
    damping = _FIRST_DAMPING if helped is None else max(helped / 10, _LEAST_DAMPING)
    while damping < _MOST_DAMPING:
        yield damping
        damping = max(damping * 10, 1e-6)
