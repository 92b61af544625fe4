"""From a SymPy expression back to steps of a graph, with as few scalings as it can."""

import math
from collections.abc import Sequence

import sympy

from evolver.core.powers import PowerWriter
from evolver.graph.rewrite.algebra.reading import wire_of
from evolver.graph.rewrite.builder import Builder, ShapeMismatch
from evolver.graph.rewrite.identities import linear_combination
from evolver.rounding import digits_of, without_rounding_error

# A multiple of a wire.
_Term = tuple[float, int]

_FUNCTIONS = {sympy.exp: "exp", sympy.log: "log", sympy.Abs: "abs"}
_MOST_FACTORS = 8


def written(expression: sympy.Expr, has_power: bool, builder: Builder, moved: Sequence[int]) -> int:
    """Raises `ShapeMismatch` for an expression that no graph can hold."""
    try:
        return _Writer(builder, moved, has_power).wire(expression)
    except (ArithmeticError, TypeError) as error:  # SymPy's error for a number that is not real
        raise ShapeMismatch("a number is out of range") from error


class _Writer:
    def __init__(self, builder: Builder, moved: Sequence[int], has_power: bool) -> None:
        self._builder, self._moved, self._has_power = builder, moved, has_power
        allowed = ["sqrt", "math.power"] if has_power else ["sqrt"]
        self._powers = PowerWriter(builder.apply, builder.constant, allowed, _MOST_FACTORS, sorted)

    def wire(self, expression: sympy.Expr) -> int:
        return linear_combination(self._builder, self._terms(expression))

    def _terms(self, expression: sympy.Expr) -> list[_Term]:
        return [self._product(term) for term in sympy.Add.make_args(expression)]

    def _product(self, term: sympy.Expr) -> _Term:
        builder = self._builder
        factors = sympy.Mul.make_args(term)
        multiple = math.prod(float(one) for one in factors if one.is_number)
        if term.is_number:
            return 1.0, builder.constant(multiple)
        powers: list[tuple[int, float]] = []
        sums: list[tuple[list[_Term], float]] = []
        for one in factors:
            base, power = (one.base, float(one.exp)) if one.is_Pow else (one, 1.0)
            if one.is_number or base.func is sympy.exp:
                continue
            if base.is_Add:
                terms = self._terms(base)
                unit = self._unit(terms)
                multiple *= unit**power
                sums.append(
                    ([(without_rounding_error(size / unit), wire) for size, wire in terms], power)
                )
            else:
                powers.append((self._factor(base), power))
        if exponents := [one.exp for one in factors if one.func is sympy.exp and not one.is_number]:
            powers.append((builder.apply("exp", self.wire(sympy.Add(*exponents))), 1.0))
        has_numerator = any(power > 0 for _, power in (*powers, *sums))
        for terms, power in sums:
            if abs(power) == 1 and has_numerator and self._absorbs(terms, multiple**power):
                terms, multiple = [(size * multiple**power, wire) for size, wire in terms], 1.0
            powers.append((linear_combination(builder, terms), power))
        return self._fraction(without_rounding_error(multiple), powers)

    def _factor(self, base: sympy.Expr) -> int:
        if base.is_Symbol:
            return self._moved[wire_of(base)]
        if base.func in _FUNCTIONS:
            return self._builder.apply(_FUNCTIONS[base.func], self.wire(base.args[0]))
        if base.is_Mul or base.is_Pow:
            return self.wire(base)
        raise ShapeMismatch(f"a graph has no {base.func}")

    def _sizes(self, terms: Sequence[_Term]) -> list[float]:
        """The multiples that cost a step, unless they are 1."""
        return [abs(size) for size, wire in terms if self._builder.known(wire) is None]

    def _unit(self, terms: Sequence[_Term]) -> float:
        """What to take out of a sum, so that one of its terms needs no scaling."""
        sizes = self._sizes(terms)
        return 1.0 if 1 in sizes or not sizes else sizes[0]

    def _absorbs(self, terms: Sequence[_Term], factor: float) -> bool:
        """Whether putting a product's number into this sum saves a step or digits."""
        if factor == -1:
            return len({size < 0 for size, _ in terms}) > 1
        if any(without_rounding_error(abs(size * factor)) == 1 for size in self._sizes(terms)):
            return True
        values = (self._builder.known(wire) for _, wire in terms)
        sizes = {
            abs(size * number)
            for (size, _), value in zip(terms, values, strict=True)
            for number in ([1.0] if value is None else value.ravel().tolist())
        }
        inside = sum(digits_of(without_rounding_error(size * factor)) for size in sizes)
        outside = digits_of(without_rounding_error(factor)) + sum(map(digits_of, sizes - {1}))
        return abs(factor) != 1 and inside < outside

    def _fraction(self, multiple: float, powers: Sequence[tuple[int, float]]) -> _Term:
        powers = [(wire, without_rounding_error(power)) for wire, power in powers]
        shared, *others = {power for _, power in powers}
        if self._has_power and shared < 0 and shared != -1 and not others:  # No division is needed.
            product = self._powers.quotient([wire for wire, _ in powers], [])
            return multiple, self._powers.raised(product, shared)
        return self._powers.fraction(multiple, powers)
