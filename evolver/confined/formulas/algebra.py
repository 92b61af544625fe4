"""A formula's normal form, and its cost."""

import math
from collections.abc import Callable, Sequence

from evolver.confined.formulas.terms import ODD, SUM, Factor, Term

# Costs count operations. A number that had to be fitted costs more, since it can fit noise.
FITTED_COEFFICIENT = 1.5
FITTED_EXPONENT = 4.0
QUARTER_TURN = math.pi / 2
_WAVES = ("sin", "cos")  # each a quarter turn ahead of the one before
_NOISE = 1e-11
_MOST_TERMS = 16


def exponent_cost(exponent: float) -> float:
    size = abs(exponent)
    if size in (0, 1):
        return size
    if 2 * size % 1:
        return FITTED_EXPONENT
    return 1.5 if size == 2 else 2.0 if (size <= 4 and size % 1 == 0) or size == 0.5 else 3.0


def cost(term: Term) -> float:
    total = sum(map(exponent_cost, term.exponents))
    total += 0 if abs(term.coefficient) == 1 else FITTED_COEFFICIENT
    for factor in term.factors:
        total += exponent_cost(factor.power) + (factor.function != SUM) - 1
        total += sum(map(cost, factor.terms))
    return total + (term.is_constant and abs(term.coefficient) == 1)


def outline(term: Term) -> object:
    """What two formulas share if they differ in their fitted numbers alone."""
    factors = frozenset(
        (one.function, round(4 * one.power), frozenset(map(outline, one.terms)))
        for one in term.factors
    )
    return tuple(round(4 * exponent) for exponent in term.exponents), factors


def fingerprint(term: Term) -> object:
    """Like `outline`, but a function at quite another scale is another formula."""
    scales = (
        round(3 * math.log(abs(inner.coefficient)))
        for part in term.walk()
        for factor in part.factors
        for inner in factor.terms
        if factor.function
    )
    return outline(term), tuple(sorted(scales))


def constant(number: float, inputs: int) -> Term:
    return Term(number, (0.0,) * inputs)


def applied(function: str, terms: Sequence[Term], power: float = 1.0) -> Term:
    """The term that is one factor and nothing else."""
    return Term(1.0, (0.0,) * len(terms[0].exponents), (Factor(function, tuple(terms), power),))


def product(a: Term, b: Term, power: float = 1.0) -> Term:
    """a * b**power. A negative `b` needs a whole power."""
    exponents = tuple(_tidy(e + power * f) for e, f in zip(a.exponents, b.exponents, strict=True))
    raised = (Factor(one.function, one.terms, _tidy(one.power * power)) for one in b.factors)
    coefficient = a.coefficient * math.pow(b.coefficient, power)
    return Term(_unit(coefficient), exponents, (*a.factors, *raised))


def normal(term: Term) -> Term:
    """Without empty parts, needless brackets, or like terms and factors that could be one.

    Raises ArithmeticError or ValueError where a number in it is not finite and real.
    """
    result = Term(_unit(term.coefficient), term.exponents)
    for function, members, power in term.factors:
        terms = _collected(members) or (constant(0.0, len(term.exponents)),)
        if function == "exp":
            shift = sum(one.coefficient for one in terms if one.is_constant)
            result = result.times(math.exp(power * shift))
            terms, power = tuple(one.times(power) for one in terms if not one.is_constant), 1.0
        if not (power and terms):
            continue
        is_symmetric = function == "cos" or (function in (SUM, *ODD) and not power % 1)
        if is_symmetric and all(one.coefficient < 0 for one in terms):
            terms = tuple(one.times(-1) for one in terms)
            result = result.times(1.0 if function == "cos" else (-1.0) ** power)
        if function in _WAVES:
            function, terms, sign = _without_quarter_turns(function, terms, power)
            result = result.times(sign)
        if function == SUM and len(terms) == 1 and (not power % 1 or not terms[0].factors):
            result = product(result, terms[0], power)
        elif len(terms) == 1 and terms[0].is_constant:
            value = getattr(math, function.replace("math.arc", "a"))(terms[0].coefficient)
            result = result.times(math.pow(value, power))
        else:
            result = result._replace(factors=(*result.factors, Factor(function, terms, power)))
    return result._replace(factors=_merged(result.factors))


def _without_quarter_turns(
    function: str, terms: tuple[Term, ...], power: float
) -> tuple[str, tuple[Term, ...], float]:
    """The wave that needs no phase, if there is one, and the sign that it gives its term."""
    rest = tuple(one for one in terms if not one.is_constant)
    turns = _tidy(sum(one.coefficient for one in terms if one.is_constant) / QUARTER_TURN)
    if turns % 1 or not rest:
        return function, terms, 1.0
    is_negative, wave = divmod((int(turns) + _WAVES.index(function)) % 4, 2)
    if is_negative and power % 1:
        return function, terms, 1.0
    return _WAVES[wave], rest, (-1.0) ** (is_negative * power)


def multiplied_out(term: Term, *, squares: bool) -> Term:
    """With products of sums written term by term, and perhaps squares of sums and of waves too."""
    terms = [term._replace(factors=())]
    for function, members, power in term.factors:
        inner = [multiplied_out(one, squares=squares) for one in members]
        if squares and function in _WAVES and power == 2:
            doubled = applied("cos", [one.times(2) for one in inner])
            half = constant(0.5, len(term.exponents))
            parts = [half, doubled.times(0.5 if function == "cos" else -0.5)]
        elif function == SUM and (power == 1 or (squares and power == 2)):
            parts = inner if power == 1 else [product(a, b) for a in inner for b in inner]
        else:
            parts = [applied(function, inner, power)]
        terms = [product(a, b) for a in terms for b in parts]
        if len(terms) > _MOST_TERMS:
            return term
    return normal(applied(SUM, terms))


def _collected(members: Sequence[Term]) -> tuple[Term, ...]:
    terms: list[Term] = []
    for member in (normal(one) for one in members if one.coefficient):
        parts = [member]
        if is_plain_sum(member):
            outer = member._replace(factors=())
            parts = [product(outer, inner) for inner in member.factors[0].terms]
        for part in parts:
            for place, other in enumerate(terms):
                if other.exponents == part.exponents and _alike(other.factors, part.factors):
                    terms[place] = other._replace(coefficient=other.coefficient + part.coefficient)
                    break
            else:
                terms.append(part)
    return tuple(term for term in terms if term.coefficient)


def is_plain_sum(term: Term) -> bool:
    return len(term.factors) == 1 and term.factors[0][::2] == (SUM, 1.0)


def _merged(factors: Sequence[Factor]) -> tuple[Factor, ...]:
    merged: list[Factor] = []
    for factor in factors:
        for place, other in enumerate(merged):
            if factor.function == other.function == "exp":
                merged[place] = other._replace(terms=_collected(other.terms + factor.terms))
                break
            if _alike(factor[:2], other[:2]):
                merged[place] = other._replace(power=_tidy(other.power + factor.power))
                break
        else:
            merged.append(factor)
    return tuple(factor for factor in merged if factor.power and factor.terms)


def _alike(a: object, b: object) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-7)
    return a == b


def factored(term: Term, common: Callable[[Term, Factor], Term]) -> Term:
    """The same formula, in which each sum has given up the factor that `common` picks for it."""
    result = Term(term.coefficient, term.exponents)
    factors = []
    for function, members, power in term.factors:
        factor = Factor(function, tuple(factored(one, common) for one in members), power)
        if function == SUM:
            shared = common(result, factor)
            result = product(result, shared, power)
            factor = factor._replace(terms=tuple(product(one, shared, -1) for one in factor.terms))
        factors.append(factor)
    return Term(result.coefficient, result.exponents, tuple(factors))


def cheapest(term: Term, positive: Sequence[bool]) -> Term:
    """The same formula, with the common factors inside or outside of its sums, as costs least."""

    def common(outer: Term, factor: Factor) -> Term:
        shifts = []
        for place, outside in enumerate(outer.exponents):
            inside = [one.exponents[place] for one in factor.terms]
            options = [0.0]
            if (positive[place] or factor.power % 1 == 0) and (outside or any(inside)):
                options = [*inside, -outside / factor.power] if positive[place] else [min(inside)]
            costs = [
                exponent_cost(_tidy(outside + factor.power * shift))
                + sum(exponent_cost(_tidy(e - shift)) + 0.01 * (e < shift) for e in inside)
                for shift in options
            ]
            shifts.append(options[costs.index(min(costs))])
        # A constant is an operation whatever its value, so it gains nothing by being 1.
        varying = [one for one in factor.terms if one.factors or list(one.exponents) != shifts]

        def ones(size: float) -> float:
            inner = sum(math.isclose(size, abs(one.coefficient)) for one in varying)
            return inner + math.isclose(abs(outer.coefficient) * size**factor.power, 1)

        size = max((abs(one.coefficient) for one in factor.terms), key=ones)
        return Term(size, tuple(shifts))

    # What an outer sum gives up changes what is best for those inside it.
    return factored(factored(term, common), common)


def _tidy(exponent: float) -> float:
    half = round(2 * exponent) / 2
    return half if abs(exponent - half) < _NOISE else exponent


def _unit(coefficient: float) -> float:
    return math.copysign(1.0, coefficient) if abs(abs(coefficient) - 1) < _NOISE else coefficient
