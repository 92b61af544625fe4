"""The forms of an expression that may take fewer steps. Each costs SymPy a bounded effort."""

import math
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache

import sympy

from evolver.rounding import rounded

_MOST_TERMS = 24
# Polynomials are factored only within these bounds, and only once their numbers are short.
_MOST_DEGREE, _MOST_VARIABLES, _MOST_DIGITS = 10, 6, 4
_LARGEST_TERM = 10**6  # above or below the line of a number's fraction


@lru_cache(maxsize=256)
def forms(expression: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The expression as it is, multiplied out, and factored; and each with its sums nested."""
    found = [
        expression,
        _throughout(expression, factor=False),
        _throughout(expression, factor=True),
    ]
    return tuple(dict.fromkeys(form for one in found for form in (one, _nested(one))))


def _throughout(expression: sympy.Expr, *, factor: bool) -> sympy.Expr:
    """Multiplied out or factored. A root or a function counts as a variable, and is done apart."""
    hidden: dict[sympy.Expr, sympy.Symbol] = {}

    def rational(part: sympy.Expr) -> sympy.Expr:
        if part.is_Atom:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(rational, part.args))
        done = part.func(*(_throughout(arg, factor=factor) for arg in part.args))
        return hidden.setdefault(done, sympy.Symbol(f"h{len(hidden):04}"))

    if expression.is_Atom:
        return expression
    masked = rational(expression)
    *terms, degree = _extent(masked)
    if max(terms) <= _MOST_TERMS and not factor:
        masked = sympy.expand(masked, power_base=False, power_exp=False, log=False)
    elif max(terms) <= _MOST_TERMS and degree <= _MOST_DEGREE and masked.has(sympy.Add):
        masked = _factored(masked)
    return masked.xreplace({name: part for part, name in hidden.items()})


def _factored(expression: sympy.Expr) -> sympy.Expr:
    # A common factor, such as a constant of nature, has no part in it.
    factor, expression = expression.as_coeff_Mul()
    ratios = {}
    for number in expression.atoms(sympy.Number):
        is_short = number.is_Rational or rounded(float(number), _MOST_DIGITS) == float(number)
        ratio = (
            Fraction(number.p, number.q) if number.is_Rational else Fraction(repr(float(number)))
        )
        if not is_short or max(abs(ratio.numerator), ratio.denominator) > _LARGEST_TERM:
            return factor * expression
        ratios[number] = sympy.Rational(ratio.numerator, ratio.denominator)
    if len(expression.free_symbols) > _MOST_VARIABLES:
        return factor * expression
    return factor * sympy.factor(sympy.together(expression.xreplace(ratios)))


def _extent(part: sympy.Expr) -> tuple[int, int, int]:
    """Bounds on the terms above and below the line of one fraction, and on its degree."""
    if part.is_Atom:
        return 1, 1, int(part.is_Symbol)
    if part.is_Pow:
        (above, below, degree), power = _extent(part.base), abs(int(part.exp))
        above, below = (
            math.comb(min(n, _MOST_TERMS + 1) + power - 1, power) for n in (above, below)
        )
        return (above, below, degree * power) if part.exp > 0 else (below, above, degree * power)
    aboves, belows, degrees = zip(*map(_extent, part.args), strict=True)
    below = math.prod(belows)
    if part.is_Mul:
        return math.prod(aboves), below, sum(degrees)
    above = sum(one * below // own for one, own in zip(aboves, belows, strict=True))
    has_fractions = any(power.exp < 0 for power in part.atoms(sympy.Pow))
    return above, below, sum(degrees) if has_fractions else max(degrees)


def _nested(expression: sympy.Expr) -> sympy.Expr:
    """Horner's scheme: the factor that most terms of a sum have is taken out, again and again."""
    if expression.is_Atom:
        return expression
    if not expression.is_Add:
        return expression.func(*map(_nested, expression.args))
    holders: dict[tuple[sympy.Expr, bool], dict[sympy.Expr, sympy.Expr]] = defaultdict(dict)
    for term in expression.args:
        factors = [one for one in sympy.Mul.make_args(term) if not one.is_number]
        for one in factors:
            base, power = one.args if one.is_Pow else (one, sympy.S.One)
            # Taking x out of x + x * y would only put a 1 in its place.
            if power.is_Number and (len(factors) > 1 or power != 1 or term != one):
                holders[base, bool(power > 0)][term] = power
    key = max(holders, key=lambda key: len(holders[key]), default=None)
    if key is None or len(holders[key]) < 2:
        return sympy.Add(*map(_nested, expression.args))
    base, powers = key[0], holders[key]
    least = min(powers.values(), key=abs)
    # Dividing by a sum would multiply it out, so the factor is taken from each term's list.
    inside = (
        sympy.Mul(
            *(one for one in sympy.Mul.make_args(term) if one != base**power),
            base ** (power - least),
        )
        for term, power in powers.items()
    )
    rest = (term for term in expression.args if term not in powers)
    return _nested(base) ** least * _nested(sympy.Add(*inside)) + _nested(sympy.Add(*rest))
