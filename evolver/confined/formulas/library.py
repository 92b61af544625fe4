"""Thousands of small expressions, with their values on the rows, to grow a formula from.

Each is a function of a multiple of an argument, perhaps plus or minus one. None needs to be exact,
since a fit moves its numbers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.confined.formulas import algebra
from evolver.confined.formulas.arguments import Arguments
from evolver.confined.formulas.model import Indices
from evolver.confined.formulas.rows import FUNCTIONS, Rows
from evolver.confined.formulas.terms import SUM, Term
from evolver.core.problem import Array

# How many of the simplest arguments go into smooth functions, into waves at the simplest
# frequencies, and into waves at all frequencies.
_BENT, _WAVED, _SCANNED = 260, 300, 24
_SIMPLE_FREQUENCIES = (0.5, 1.0, 2.0, math.pi, 2 * math.pi)
_PHASE_SPREADS = np.arange(0.6, 14, 0.45)  # deviations in radians, near enough for a fit to go on
_ORDINARY = 100.0  # An argument within this factor of 1 may well be a pure number as it is.


class Shape(NamedTuple):
    """(offset + function(u) + mirror * function(-u)) ** power, where u is a scaled argument."""

    function: str
    offset: float = 0.0
    power: float = 1.0
    mirror: float = 0.0


class Entries(NamedTuple):
    """Entries of one shape: each one's place among the arguments, and its scale."""

    shape: Shape
    arguments: Indices
    scales: Array


class Ranking(NamedTuple):
    """The scales here are coarse, so a fit may well remove a share `doubt` that an entry leaves."""

    price: float
    doubt: float

    def merit(self, left: Any, cost: Any) -> Any:
        """Of a change that leaves this share of the squared misses. Less is better."""
        return np.log(left + self.doubt) + self.price * cost


class Library:
    """Expressions to add to a sum or, `in_logs`, to multiply a term by."""

    def __init__(
        self, arguments: Arguments, rows: Rows, groups: Iterator[Entries], *, in_logs: bool
    ) -> None:
        self._arguments, self._rows = arguments, rows
        allowed = (SUM, *rows.functions)
        kept = [one for one in groups if one.shape.function in allowed and len(one.scales)]
        self._shapes = [group.shape for group in kept]
        self._starts = np.cumsum([0, *(len(group.scales) for group in kept)])
        self._which = np.concatenate([group.arguments for group in kept])
        self._scales = np.concatenate([group.scales for group in kept])
        values = np.concatenate([self._values(group) for group in kept])
        if in_logs:
            values = np.log(np.abs(values) + np.float32(1e-30))
            # A term's exponents are free anyway, and float32 could not cancel them later.
            values -= (values @ rows.power_laws) @ rows.power_laws.T
        sizes = np.sqrt(np.einsum("ij,ij->i", values, values))
        is_usable = np.isfinite(sizes) & (sizes > (1e-3 if in_logs else 1e-15))
        values[~is_usable] = 0
        values /= np.where(is_usable, sizes, 1)[:, np.newaxis]
        self._unit_values, self._squares = values, values * values
        extras = [_extra_cost(shape) for shape in self._shapes]
        self._costs = arguments.costs[self._which] + np.repeat(extras, np.diff(self._starts))
        self._costs += np.abs(self._scales) != 1
        rows.work.spent += 500 + values.size / 110

    def _values(self, group: Entries) -> NDArray[np.float32]:
        function, offset, power, mirror = group.shape
        values = self._arguments.values[group.arguments] * group.scales[:, np.newaxis]
        singles = values.astype(np.float32)
        if function:
            apply = FUNCTIONS[function].function
            singles = apply(singles) + mirror * apply(-singles) if mirror else apply(singles)
        return np.asarray((singles + np.float32(offset)) ** power)

    def best(
        self, basis: Array, misses: Array, weights: Array, ranking: Ranking
    ) -> Iterator[tuple[float, Callable[[], Term]]]:
        """For each shape, the entry whose values times `weights` best explain the misses.

        The orthonormal `basis` is what the formula's own numbers can explain, and the misses must
        be orthogonal to it. Each entry comes with its merit.
        """
        self._rows.work.spent += 100 + self._squares.size * (12 + basis.shape[1]) / 60_000
        weights = weights / np.abs(weights).max()
        probes = np.column_stack([misses / np.linalg.norm(misses), basis]) * weights[:, np.newaxis]
        shares = self._unit_values @ probes.astype(np.float32)
        whole = self._squares @ (weights * weights).astype(np.float32)
        rest = whole - np.einsum("ij,ij->i", shares[:, 1:], shares[:, 1:])
        explained = shares[:, 0] ** 2 / (np.abs(rest) + 3e-6 * whole + 1e-30)
        merits = ranking.merit(np.maximum(1 - explained, 0), self._costs)
        best: dict[Shape, tuple[float, int]] = {}
        for shape, (start, stop) in zip(self._shapes, pairwise(self._starts.tolist()), strict=True):
            entry = start + int(merits[start:stop].argmin())
            if merits[entry] < best.get(shape, (math.inf,))[0]:
                best[shape] = float(merits[entry]), entry
        for shape, (merit, entry) in best.items():
            yield merit, partial(self._term, shape, entry)

    def _term(self, shape: Shape, entry: int) -> Term:
        scale = float(self._scales[entry])
        terms = [term.times(scale) for term in self._arguments.terms[self._which[entry]]]
        parts = [algebra.applied(shape.function, terms)]
        if shape.offset:
            parts.insert(0, algebra.constant(shape.offset, len(self._rows.inputs)))
        if shape.mirror:
            mirrored = algebra.applied(shape.function, [term.times(-1) for term in terms])
            parts.append(mirrored.times(shape.mirror))
        if len(parts) == 1:
            return algebra.applied(shape.function, terms, shape.power)
        return algebra.applied(SUM, parts, shape.power)


def _extra_cost(shape: Shape) -> float:
    return 2 * bool(shape.function) + abs(shape.offset) + abs(shape.mirror) + (shape.power != 1) / 2


class Libraries(NamedTuple):
    addends: Library
    multipliers: Library


def libraries(arguments: Arguments, rows: Rows) -> Libraries | None:
    if not arguments.terms:
        return None
    grammar = _Grammar(arguments)
    return Libraries(
        Library(arguments, rows, grammar.addends(), in_logs=False),
        Library(arguments, rows, grammar.multipliers(), in_logs=True),
    )


class _Grammar:
    """Each function at the few scales at which its shapes differ."""

    def __init__(self, arguments: Arguments) -> None:
        self._values = arguments.values
        sizes = np.abs(arguments.values)
        self._largest, self._smallest = sizes.max(axis=1), sizes.min(axis=1)
        self._typical = np.square(np.sqrt(sizes).mean(axis=1))
        self._is_sum = np.array([len(terms) > 1 for terms in arguments.terms])
        self._all = np.arange(len(sizes))
        self._ordinary = self._all[np.abs(np.log(self._typical)) < math.log(_ORDINARY)]
        self._bent = self._all[:_BENT]

    def addends(self) -> Iterator[Entries]:
        yield _scaled(Shape(SUM), self._all, [1], self._typical)
        yield _scaled(Shape(SUM, power=2), self._all[self._is_sum], [1], self._typical)
        yield _scaled(Shape(SUM, 1, -1), self._bent, [1], self._typical)
        yield _scaled(Shape("exp"), self._ordinary[:_BENT], [1, -1])
        yield _scaled(Shape("exp"), self._bent, [-2, -0.7, 0.7], self._typical)
        yield _scaled(Shape("log"), self._bent, [1], self._typical)
        yield from self._curves(_PHASE_SPREADS)

    def multipliers(self) -> Iterator[Entries]:
        """A factor's power is free, so exp needs one scale, and a positive product none."""
        is_signed = self._is_sum | (self._values.min(axis=1) <= 0)
        yield _scaled(Shape(SUM), self._all[is_signed], [1], self._typical)
        yield _scaled(Shape("exp"), self._all, [1], self._largest)
        yield _scaled(Shape(SUM, 1), self._ordinary, [1, -1])
        yield _scaled(Shape(SUM, 1), self._bent, [0.3, 1, 4], self._typical)
        yield _scaled(Shape(SUM, 1), self._bent, [-0.5, -0.9], self._largest)
        for sign in (1, -1):
            yield _scaled(Shape("exp", mirror=sign), self._bent, [0.5, 1.5], self._typical)
            yield _scaled(Shape("exp", sign), self._ordinary[:_BENT], [1, -1])
            yield _scaled(Shape("exp", sign), self._bent, [1, -1, 0.2], self._typical)
        yield _scaled(Shape("log"), self._ordinary[:_BENT], [1])
        yield _scaled(Shape("log"), self._bent, [1.5, 4], self._smallest)
        yield from self._curves(_PHASE_SPREADS[:4])

    def _curves(self, phase_spreads: Array) -> Iterator[Entries]:
        yield _scaled(Shape("tanh"), self._bent, [0.5, 1.5], self._typical)
        yield _scaled(Shape("math.arctan"), self._bent, [1.5], self._typical)
        yield _scaled(Shape("math.arcsin"), self._bent, [0.9], self._largest)
        scanned = self._all[:_SCANNED]
        spreads = self._values[scanned].std(axis=1)
        for function in ("sin", "cos"):
            yield _scaled(Shape(function), self._ordinary[:_WAVED], _SIMPLE_FREQUENCIES)
            yield _scaled(Shape(function), scanned, phase_spreads, spreads)


def _scaled(
    shape: Shape, chosen: Indices, multiples: Sequence[float] | Array, units: Array | None = None
) -> Entries:
    """The `chosen` arguments, each measured in its unit, at each of the multiples."""
    scales = np.outer(np.ones(len(chosen)) if units is None else 1 / units[chosen], multiples)
    return Entries(shape, np.repeat(chosen, scales.shape[1]), scales.ravel())
