"""The ways in which a formula can grow, and which of them promise most.

A change anywhere in a formula moves its values by that place's influence times the change. So one
matrix product tells, for the whole library, how much of the misses each entry could explain there.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from evolver.confined.formulas import algebra
from evolver.confined.formulas.arguments import arguments_of, drawn_arguments
from evolver.confined.formulas.library import Library, Ranking, libraries
from evolver.confined.formulas.model import Model
from evolver.confined.formulas.rows import FUNCTIONS, Rows
from evolver.confined.formulas.settling import loose
from evolver.confined.formulas.starts import matched
from evolver.confined.formulas.terms import ODD, SUM, Factor, Term
from evolver.core.problem import Array

# A change's merit, of which less is better, and what makes the changed formula.
Change = tuple[float, Callable[[], Term]]

_SUMS, _TERMS = 4, 2  # the places inside a formula that are tried at a time
_DOUBTS = (0.003, 0.03, 0.2)
_BEND_COST = 3.0
_SMALL = 0.4  # an argument at which a function is hardly more than the start of its series
_TEACHERS_KEPT = 6
_LUCK = 3.0  # in operations: the order of the changes is only a guess


class Grower:
    def __init__(self, rows: Rows, rng: np.random.Generator) -> None:
        self._rows, self._rng = rows, rng
        self._drawn = libraries(drawn_arguments(rows, rng), rows)
        self._learned = lru_cache(_TEACHERS_KEPT)(
            lambda formula: libraries(arguments_of(formula, rows), rows)
        )

    def changes(self, model: Model, best: Term, price: float) -> list[Callable[[], Term]]:
        """The most promising first. They may use what the `best` formula so far is made of."""
        step = _Step(model, self._rng, price)
        teacher = best if self._rng.random() < 0.5 else model.terms[0]
        sources = [one for one in (self._drawn, self._learned(teacher)) if one]
        additions = [*step.bends(), *step.additions([source.addends for source in sources])]
        products = list(step.multiplications([source.multipliers for source in sources]))
        # Merits in logarithms do not compare well with the others, so the best of each kind leads.
        kinds = [sorted(self._blurred(kind, price), key=_merit) for kind in (additions, products)]
        leading = sorted((change for kind in kinds for change in kind[:1]), key=_merit)
        others = sorted((change for kind in kinds for change in kind[1:]), key=_merit)
        return [make for _, make in leading + others]

    def _blurred(self, changes: list[Change], price: float) -> list[Change]:
        return [(merit + _LUCK * price * self._rng.random(), make) for merit, make in changes]

    def cut(self, model: Model) -> Term | None:
        """The formula without a random term or factor, which may have been a wrong turn."""
        if not model.places:
            return None
        place = model.places[self._rng.integers(len(model.places))]
        parts, members = model.parts(), range(model.count)[place.members]
        if len(members) > 1 and self._rng.random() < 0.7:
            index = members[self._rng.integers(len(members))]
            return model.formula({index: parts[index].times(0.0)})
        owner = parts[place.owner]
        position = [one for one in model.places if one.owner == place.owner].index(place)
        rest = owner._replace(factors=owner.factors[:position] + owner.factors[position + 1 :])
        wanted = model.values.terms[place.owner]
        return model.formula({place.owner: matched(rest, wanted, np.ones(len(wanted)), self._rows)})


def _merit(change: Change) -> float:
    return change[0]


def straightened(model: Model) -> Term | None:
    """The formula with each function of a small argument replaced by the start of its series.

    A fit can only approach that limit, with ever larger numbers that cancel.
    """
    parts, changes = model.parts(), dict[int, Term]()
    one = algebra.constant(1.0, len(model.rows.inputs))
    for place, argument in zip(model.places, model.values.sums, strict=True):
        if place.function in (*ODD, "cos", "exp") and np.abs(argument).max() < _SMALL:
            owner, terms = parts[place.owner], tuple(parts[place.members])
            factors = (
                Factor(SUM, _series(place.function, terms, one), factor.power)
                if factor[:2] == (place.function, terms)
                else factor
                for factor in changes.get(place.owner, owner).factors
            )
            changes[place.owner] = owner._replace(factors=tuple(factors))
    return algebra.multiplied_out(model.formula(changes), squares=False) if changes else None


def _series(function: str, terms: tuple[Term, ...], one: Term) -> tuple[Term, ...]:
    if function == "cos":
        return one, algebra.applied(SUM, terms, 2).times(-0.5)
    return (one, *terms) if function == "exp" else terms


def _basis(rows: Array) -> Array:
    """Orthonormal columns that span these rows, but for what hardly differs."""
    sizes = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    usable = (sizes > 0) & (sizes < math.inf)
    rows = rows[usable] / sizes[usable, np.newaxis]
    strengths, directions = np.linalg.eigh(rows @ rows.T)
    kept = strengths > 1e-9
    return np.asarray(rows.T @ (directions[:, kept] / np.sqrt(strengths[kept])))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


class _Step:
    """One formula's misses, and what its own numbers could do about them."""

    def __init__(self, model: Model, rng: np.random.Generator, price: float) -> None:
        self._model, self._rng, self._rows = model, rng, model.rows
        self._one = algebra.constant(1.0, len(model.rows.inputs))
        self._weights = model.rows.weights_for(model.values.misses)
        self._misses = self._weights * model.values.misses
        free = loose(model, rng)
        if rng.random() < 0.4:
            free = free[model.numbers[free] != 0]
        self._slopes = _finite(model.jacobian(free)) * self._weights
        self._basis = _basis(self._slopes)
        self._unexplained = self._beyond(self._misses)
        self._of_terms, self._of_sums = model.influences()
        self._parts = model.parts()
        self._ranking = Ranking(price, rng.choice(_DOUBTS))
        self._rows.work.spent += 400

    def _some(self, count: int, most: int) -> list[int]:
        return sorted(self._rng.permutation(count)[:most].tolist())

    def _beyond(self, values: Array) -> Array:
        """The part that no change of the formula's own numbers could give."""
        return values - self._basis @ (self._basis.T @ values)

    def _left(self, misses: Array) -> float:
        return math.log(float(misses @ misses) / float(self._misses @ self._misses) + 1e-3)

    def _best_multiple(self, change: Array) -> tuple[float, float]:
        """The multiple of a weighted change that helps most, and its merit."""
        rest = self._beyond(change)
        size = float(rest @ self._unexplained / (rest @ rest + 1e-12 * change @ change))
        left = math.exp(self._left(self._unexplained - size * rest))
        return size, self._ranking.merit(left, 0)

    def bends(self) -> Iterator[Change]:
        """A function around a term, scaled so that it changes little where the term is small."""
        model = self._model
        for index in {0, *self._some(model.count, 1)}:
            values, term = model.values.terms[index], self._parts[index]
            scale = self._rng.uniform(0.5, 0.95) / np.abs(values).max()
            inner, slope = term.times(float(scale)), self._of_terms[index] / values / scale
            options = []
            for function in self._rows.functions if not term.is_constant else ():
                apply, u = FUNCTIONS[function].function, scale * values
                if function in ODD:
                    outer, bent = algebra.applied(function, [inner]), apply(u)
                elif function == "log":
                    outer, bent = algebra.applied(function, [self._one, inner]), apply(1 + u)
                elif function == "exp":
                    parts = [algebra.applied(function, [inner]), self._one.times(-1)]
                    outer, bent = algebra.applied(SUM, parts), apply(u) - 1
                else:
                    continue
                size, merit = self._best_multiple(_finite((bent - u) * slope * self._weights))
                if size > 0:
                    merit += self._ranking.price * _BEND_COST
                    options.append(
                        (merit, partial(model.formula, {index: outer.times(float(1 / scale))}))
                    )
            self._rows.work.spent += 200
            yield from sorted(options, key=_merit)[:2]

    def additions(self, sources: list[Library]) -> Iterator[Change]:
        """A new term beside the whole formula, in one of its sums, or as a share of a term."""
        model = self._model
        # A term that the new one stands beside, the influence there, and whether it is a share.
        places = [(0, np.ones(len(self._rows)), False), (0, self._of_terms[0], True)]
        firsts = (place.members.start for place in model.places)
        inner = [(first, slope, False) for first, slope in zip(firsts, self._of_sums, strict=True)]
        varying = (i for i in range(1, model.count) if not self._parts[i].is_constant)
        inner += [(index, self._of_terms[index], True) for index in varying]
        places += [inner[index] for index in self._some(len(inner), _SUMS)]
        head_start = self._left(self._unexplained)
        for index, influence, is_share in places:
            weights = _finite(influence * self._weights)
            make = partial(self._added, index, weights, is_share)
            if not is_share:
                yield self._best_multiple(weights)[1], partial(make, lambda: self._one)
            for library in sources:
                for merit, new in library.best(
                    self._basis, self._unexplained, weights, self._ranking
                ):
                    yield head_start + merit, partial(make, new)

    def _added(self, index: int, weights: Array, is_share: bool, make: Callable[[], Term]) -> Term:
        new, old = make(), self._parts[index]
        change = weights * Model(new, self._rows).values.terms[0]
        # The other numbers have yet to make room for it.
        limit = 3 * float(np.linalg.norm(self._misses) / np.linalg.norm(change))
        new = new.times(min(max(self._best_multiple(change)[0], -limit), limit))
        if is_share:
            grown = algebra.product(old, algebra.applied(SUM, [self._one, new]))
        else:
            grown = algebra.applied(SUM, [old, new])
        return self._model.formula({index: grown})

    def multiplications(self, sources: list[Library]) -> Iterator[Change]:
        """A new factor of a term. In logarithms it is a new addend, however far off the term is."""
        others = [1 + index for index in self._some(self._model.count - 1, _TERMS)]
        for index in (0, *others):
            present = self._of_terms[index] * self._weights
            ratio = 1 + self._misses / present
            weights = _finite(np.abs(present * ratio))
            if index:  # A row in which the term is far too small says little about its shape.
                weights = np.minimum(weights, 3 * _finite(np.abs(present)))
            gap = _finite(np.log(np.abs(ratio)) * weights)
            slopes = [weights, self._rows.logs * weights]
            if self._model.places:
                slopes.append(self._slopes * _finite(np.clip(weights / present, -10, 10)))
            basis = _basis(np.vstack(slopes))
            gap -= basis @ (basis.T @ gap)
            self._rows.work.spent += 250
            if not 0 < gap @ gap < math.inf:
                continue
            head_start = min(self._left(gap), 0.0)
            make = partial(
                self._multiplied, index, self._model.values.terms[index] * ratio, weights
            )
            for library in sources:
                for merit, new in library.best(basis, gap, weights, self._ranking):
                    yield head_start + merit, partial(make, new)

    def _multiplied(
        self, index: int, wanted: Array, weights: Array, make: Callable[[], Term]
    ) -> Term:
        term = matched(algebra.product(self._parts[index], make()), wanted, weights, self._rows)
        return self._model.formula({index: term})
