"""A term in the notation of mathematics, as MathML. A vector is a column."""

import math
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from evolver.core.operations import OPERATIONS, SCALAR, STREAM, plain_name
from evolver.export.equations.mathml import fenced, infix, is_words, leaf, node, table, words
from evolver.graph.render.numerals import numeral
from evolver.graph.render.terms import (
    NUMBER,
    ONE,
    PI,
    POWER,
    VARIABLE,
    ZERO,
    Term,
    applied,
    parts,
    signed,
)

MINUS, TIMES, DOT = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}", "\N{DOT OPERATOR}"
ELEMENTWISE = "\N{CIRCLED DOT OPERATOR}"
TRANSPOSED = "\N{DOWN TACK}"

_LOOSE = ("add", "negative", "less", "vector.cross", "outer")
_PRODUCTS = ("multiply", "matmul")
_RAISED = ("divide", POWER, "transpose", "inverse", "sqrt")


def is_array(term: Term) -> bool:
    """A vector of varying length is written as any one of its elements."""
    return term.shape not in (SCALAR, STREAM)


def is_elementwise(term: Term) -> bool:
    return term.op in OPERATIONS and OPERATIONS[term.op].is_elementwise


def as_columns(product: Term) -> list[Term]:
    """A matrix product's factors, with the transposes that numpy leaves unsaid."""
    factors = list(product.args)
    end = next((n for n, one in enumerate(factors, 1) if len(one.shape) == 1), len(factors))
    head, tail = factors[:end], factors[end:]
    if tail and not product.shape:
        column = head[0] if end == 1 else applied("matmul", head, head[0].shape[:1])
        return [_transposed(column), *tail]
    return [*map(_transposed, reversed(tail)), *head]


def _transposed(term: Term) -> Term:
    if term.op == "transpose":
        return term.args[0]
    return applied("transpose", [term], term.shape[::-1])


class Typesetter:
    def __init__(self, symbols: Mapping[int, Element]) -> None:
        self._symbols = symbols

    def summands(self, term: Term) -> list[Element]:
        """The terms of a sum, each after the first with its sign. A line may end after any."""
        first, *rest = parts(term, "add")
        return [self.typeset(first)] + [
            node("mrow", infix(MINUS if minus else "+"), self._enclosed(size, ("add",)))
            for minus, size in map(signed, rest)
        ]

    def typeset(self, term: Term) -> Element:
        match term.op, term.args:
            case op, _ if op == VARIABLE:
                return self._symbols[int(term.value)]
            case op, _ if op == NUMBER:
                return _number(term.value)
            case op, _ if op == PI:
                return leaf("mi", "π")
            case "add", _:
                return node("mrow", *self.summands(term))
            case "negative", (a,):
                return node("mrow", leaf("mo", MINUS), self._enclosed(a, ("add",)))
            case "multiply", factors:
                return self._product(factors, elementwise=True)
            case "matmul", _:
                return self._product(as_columns(term))
            case "divide", (a, b):
                return node("mfrac", self.typeset(a), self.typeset(b))
            case op, (a, b) if op == POWER:
                return self._raised(a, self._exponent(b, elementwise=len(a.shape) == 2))
            case "sqrt", (a,):
                return node("msqrt", self.typeset(a))
            case "less", _:
                return fenced(self._comparison(term), "[]")
            case "select", (test, a, b):
                return self._cases(test, a, b)
        return self._of_arrays(term)

    def _of_arrays(self, term: Term) -> Element:
        match term.op, term.args:
            case "identity", _:
                return leaf("mi", "I", mathvariant="normal")
            case "constant" | "concatenate", _:
                cells, width = list(map(self.typeset, term.args)), math.prod(term.shape[1:])
                rows = [cells[start : start + width] for start in range(0, len(cells), width)]
                return fenced(table(rows), "[]")
            case "transpose", (a,):
                sign = leaf("mi", TRANSPOSED, mathvariant="normal")
                if a.op == "inverse":
                    a, sign = a.args[0], node("mrow", leaf("mo", MINUS), sign)
                return self._raised(a, sign)
            case "inverse", (a,):
                return self._raised(a, node("mrow", leaf("mo", MINUS), leaf("mn", "1")))
            case "index", (a,):
                place = fenced(leaf("mn", str(term.value)), "[]")
                return node("mrow", self._enclosed(a, (*_LOOSE, *_PRODUCTS, *_RAISED)), place)
            case "outer", (a, b):
                return self._product([a, _transposed(b)])
            case "vector.cross", (a, b):
                left, right = (self._enclosed(one, (*_LOOSE, *_PRODUCTS)) for one in (a, b))
                return node("mrow", left, infix(TIMES), right)
        spelling = OPERATIONS[term.op].latex if term.op in OPERATIONS else ""
        if "{}" in spelling:
            return fenced(self.typeset(term.args[0]), spelling.format(""))
        name = spelling.removeprefix("\\") or plain_name(term.op)
        listed = [part for arg in term.args for part in (leaf("mo", ","), self.typeset(arg))]
        return node("mrow", leaf("mi", name), fenced(node("mrow", *listed[1:])))

    def _product(self, factors: Sequence[Term], *, elementwise: bool = False) -> Element:
        items: list[Element] = []
        for place, factor in enumerate(factors):
            pairs_up = elementwise and any(map(is_array, factors[:place]))
            is_open = factor.op == "matmul" and place == len(factors) - 1 and not pairs_up
            item = self._enclosed(factor, _LOOSE if is_open else (*_LOOSE, *_PRODUCTS))
            if pairs_up and is_array(factor):
                items.append(infix(ELEMENTWISE))
            elif items:
                runs_on = _is_word(items[-1]) or _is_word(item) or factor.op == NUMBER
                items.append(infix(DOT) if runs_on else node("mspace", width="0.167em"))
            items.append(item)
        return node("mrow", *items)

    def _enclosed(self, term: Term, loose: Sequence[str]) -> Element:
        return fenced(self.typeset(term)) if term.op in loose else self.typeset(term)

    def _raised(self, base: Term, exponent: Element) -> Element:
        loose = (*_LOOSE, *_PRODUCTS, *_RAISED, NUMBER)
        item = self._enclosed(base, loose)
        has_unit = is_words(item) and (item.text or "").endswith((")", "]"))
        return node("msup", fenced(item) if has_unit else item, exponent)

    def _exponent(self, term: Term, *, elementwise: bool) -> Element:
        items = [leaf("mo", ELEMENTWISE)] * elementwise
        if term.op != "divide":
            return node("mrow", *items, self.typeset(term))
        above, below = map(self.typeset, term.args)
        return node("mrow", *items, above, leaf("mo", "/", lspace="0", rspace="0"), below)

    def _comparison(self, test: Term) -> Element:
        if test.op != "less":
            return node("mrow", self.typeset(test), infix(">"), leaf("mn", "0"))
        return node("mrow", self.typeset(test.args[0]), infix("<"), self.typeset(test.args[1]))

    def _cases(self, test: Term, a: Term, b: Term) -> Element:
        if (test.op, a, b) == ("less", ONE, ZERO):
            return self.typeset(test)
        holds = node("mrow", words("if\N{NO-BREAK SPACE}"), self._comparison(test))
        rows = [[self.typeset(a), holds], [self.typeset(b), words("otherwise")]]
        return fenced(table(rows), "{}")


def _number(size: float) -> Element:
    if not math.isfinite(size):
        return leaf("mi", "∞" if size > 0 else "NaN")
    digits, exponent = numeral(size)
    if exponent is None:
        return leaf("mn", digits)
    sign = [leaf("mo", MINUS)] * (exponent < 0)
    power = node("msup", leaf("mn", "10"), node("mrow", *sign, leaf("mn", str(abs(exponent)))))
    return power if digits == "1" else node("mrow", leaf("mn", digits), infix(TIMES), power)


def _is_word(item: Element) -> bool:
    """Words that stood side by side would read as one."""
    return is_words(item) or (item.tag in ("msub", "msup") and _is_word(item[0]))
