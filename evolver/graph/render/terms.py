"""Expressions in the form in which people write them, whatever the notation.

Sums and products are flat, signs stand in front, numbers lead a product and equal factors are a
power. That regroups the arithmetic, which can change the last digit and nothing else.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from evolver.core.graph import Node
from evolver.core.operations import SCALAR, Shape, broadcast, result_shape
from evolver.graph.render.numerals import divisor_of, shortest
from evolver.rounding import closed_form

# The dot keeps these apart from a task's helpers.
VARIABLE, NUMBER, PI, POWER = "term.variable", "term.number", "term.pi", "math.power"


@dataclass(frozen=True, slots=True)
class Term:
    """One of a graph's operations, or of the four above, applied to `args`.

    `add`, `multiply`, `matmul` and `concatenate` take any number of arguments, and a `constant` has
    its elements. There is no `subtract` or `scale`, and a `less` is a truth value. `value` is a
    number, which is never negative, a variable's wire, or an index's position.
    """

    op: str
    args: tuple["Term", ...] = ()
    shape: Shape = SCALAR
    value: float = 0
    inputs: int = field(default=0, compare=False)  # a bit for each input that it depends on


ZERO, ONE = Term(NUMBER, value=0.0), Term(NUMBER, value=1.0)


def term_of(node: Node, args: Sequence[Term]) -> Term:
    """The node applied to `args`. An identity's one argument, if any, lends it its length."""
    match node.op, args:
        case "constant", _:
            elements = tuple(map(number, node.numbers))
            return Term("constant", elements, node.shape) if node.shape else elements[0]
        case "identity", _:
            return Term("identity", tuple(args), node.shape)
        case "add", _:
            return _sum(args)
        case "subtract", (a, b):
            return _sum([a, negated(b)])
        case "negative", (a,):
            return negated(a)
        case "scale", (a,) if divisor := divisor_of(node.numbers[0]):
            return _product([a], [number(divisor)])
        case "scale", (a,):
            return _product([number(node.numbers[0]), a], [])
        case "multiply", (a, b):
            return _power(a, 2) if a == b else _product(args, [])
        case "divide", (a, b):
            return _product([a], [b])
        case "math.power", (a,):
            return _power(a, node.numbers[0])
        case "matmul", (a, b):
            return _matrix_product(a, b)
        case "concatenate", _:
            args = [part for arg in args for part in parts(arg, "concatenate")]
        case "minimum" | "maximum", _:
            args = sorted(args, key=lambda arg: not arg.inputs)
    return applied(node.op, args, node.shape, node.position)


def applied(op: str, args: Sequence[Term], shape: Shape | None = None, value: float = 0) -> Term:
    """Without a shape, the operation is element-wise."""
    if shape is None:
        shape = reduce(lambda so_far, arg: broadcast(so_far, arg.shape) or SCALAR, args, SCALAR)
    return Term(op, tuple(args), shape, value, reduce(or_, (arg.inputs for arg in args), 0))


def parts(term: Term, op: str) -> tuple[Term, ...]:
    """The arguments of a flat operation, or else the term alone."""
    return term.args if term.op == op else (term,)


def signed(term: Term) -> tuple[bool, Term]:
    """Whether the term has a minus in front, and the rest."""
    return (True, term.args[0]) if term.op == "negative" else (False, term)


def negated(term: Term) -> Term:
    if term.op == "negative":
        return term.args[0]
    return _sum(map(negated, term.args)) if _is_difference(term) else applied("negative", [term])


def number(value: float) -> Term:
    if value < 0:
        return negated(number(-value))
    form = closed_form(value)
    if form is None:
        return Term(NUMBER, value=shortest(abs(value)))
    # Keyed by exponent: 1 above the line, and -1 below. A root goes below where that is shorter.
    side = -1 if form.denominator % form.root == 0 else 1
    wholes = {1: form.numerator, -1: form.denominator // form.root ** (side < 0)}
    factors = {key: [Term(NUMBER, value=float(whole))] for key, whole in wholes.items()}
    under_root = [Term(NUMBER, value=float(form.root))] * (form.root > 1)
    if form.pi_power == side / 2:
        under_root.append(Term(PI))
    elif form.pi_power:
        factors[1].append(_power(Term(PI), form.pi_power))
    if under_root:
        factors[side].insert(1, applied("sqrt", [_multiplied(under_root)]))
    return _product(factors[1], factors[-1])


def _is_difference(term: Term) -> bool:
    return term.op == "add" and any(arg.op == "negative" for arg in term.args)


def _sum(terms: Iterable[Term]) -> Term:
    counts: Counter[Term] = Counter()
    for minus, term in map(signed, terms):
        counts.update(negated(part) if minus else part for part in parts(term, "add"))
    items = [
        _without_inner_sign(term) if count == 1 else _product([number(float(count)), term], [])
        for term, count in counts.items()
    ]
    if len(items) == 1:
        return items[0]
    minuses = sum(item.op == "negative" for item in items)
    if minuses == len(items):
        return applied("negative", [_sum(map(negated, items))])
    if not minuses:
        # In the order of the signature, with a value before its correction.
        items.sort(key=lambda item: (item.inputs & -item.inputs, item.inputs.bit_count()))
    items.sort(key=lambda item: not item.inputs)
    first = next(place for place, item in enumerate(items) if item.op != "negative")
    return applied("add", [items.pop(first), *items])


def _without_inner_sign(item: Term) -> Term:
    """An array of negative numbers is subtracted."""
    minus, term = signed(item)
    if term.op != "constant" or any(element.op != "negative" for element in term.args):
        return item
    positive = Term("constant", tuple(map(negated, term.args)), term.shape)
    return positive if minus else negated(positive)


def _power(base: Term, exponent: float) -> Term:
    if exponent < 0:
        return _product([], [_power(base, -exponent)])
    if exponent in (0.5, 1):
        return base if exponent == 1 else applied("sqrt", [base])
    if exponent % 2 == 0:
        base = signed(base)[1]
    inner, times = _as_power(base)
    if exponent % 1 == 0:
        base, exponent = inner, exponent * times
    form = closed_form(exponent)
    is_fraction = form is not None and form.root == 1 and not form.pi_power
    written = number(exponent) if is_fraction else Term(NUMBER, value=shortest(float(exponent)))
    return applied(POWER, [base, written])


def _as_power(term: Term) -> tuple[Term, int]:
    """Only whole powers can be merged: the others have no value for a negative base."""
    if term.op == POWER and term.args[1].op == NUMBER and term.args[1].value % 1 == 0:
        return term.args[0], int(term.args[1].value)
    return term, 1


def _factors(term: Term) -> tuple[bool, list[Term], list[Term]]:
    """The sign, and the factors above and below the line."""
    minus, term = signed(term)
    above, *below = parts(term, "divide")
    return minus, [*parts(above, "multiply")], [f for one in below for f in parts(one, "multiply")]


def _product(multipliers: Iterable[Term], divisors: Iterable[Term]) -> Term:
    minus = False
    above: list[Term] = []
    below: list[Term] = []
    for terms, same, other in ((multipliers, above, below), (divisors, below, above)):
        for sign, upper, lower in map(_factors, terms):
            minus ^= sign
            same += upper
            other += lower
    if minus and (flipped := next(filter(_is_difference, above), None)):
        minus, above[above.index(flipped)] = False, negated(flipped)
    numerator, denominator = _multiplied(above), _multiplied(below)
    term = numerator if denominator == ONE else applied("divide", [numerator, denominator])
    return negated(term) if minus else term


def _multiplied(factors: Sequence[Term]) -> Term:
    numbers = [factor.value for factor in factors if factor.op == NUMBER]
    if len(numbers) > 1 and 1e-300 < math.prod(numbers) < 1e300:
        numbers = [float(f"{math.prod(numbers):.15g}")]
    powers: Counter[Term] = Counter()
    for base, times in (_as_power(factor) for factor in factors if factor.op != NUMBER):
        powers[base] += times
    items = [Term(NUMBER, value=value) for value in numbers if value != 1]
    items += [_power(base, powers[base]) for base in sorted(powers, key=_place_in_product)]
    return applied("multiply", items) if len(items) > 1 else items[0] if items else ONE


def _place_in_product(factor: Term) -> tuple[bool, int, bool, float]:
    """Constants first, then scalars before arrays, and inputs in order before all that is made."""
    base = factor.args[0] if factor.op == POWER else factor
    is_input = base.op == VARIABLE and base.inputs == 1 << int(base.value)
    place = base.value if is_input else math.inf
    return bool(base.inputs), len(base.shape), base.op != VARIABLE and bool(base.inputs), place


def _matrix_product(a: Term, b: Term) -> Term:
    above: list[Term] = []
    below: list[Term] = []
    arrays = []
    for term in (a, b):
        minus, upper, lower = _factors(term)
        above += [number(-1.0)] * minus
        if sum(bool(f.shape) for f in upper) == 1 and not any(f.shape for f in lower):
            above += [factor for factor in upper if not factor.shape]
            below += lower
            arrays += [factor for factor in upper if factor.shape]
        else:
            arrays.append(signed(term)[1])
    left, right = arrays
    tail = parts(right, "matmul")
    # A vector is a row on the left and a column on the right, so it cannot change sides.
    if any(len(factor.shape) != 2 for factor in tail[:-1]):
        tail = (right,)
    shape = result_shape("matmul", [left.shape, right.shape])
    return _product([*above, applied("matmul", [*parts(left, "matmul"), *tail], shape)], below)
