"""The Python text of one node, with only the parentheses that its order of operations needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from evolver.confined.data.graph import Node
from evolver.confined.data.operations import OPERATIONS


class Binding(IntEnum):
    """Python's precedence levels, loosest first."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    SIGN = 3
    ATOM = 4


@dataclass(frozen=True)
class Expression:
    text: str
    binding: Binding = Binding.ATOM
    # True and False rather than 1.0 and 0.0, which only np.where's condition can take.
    boolean: bool = False

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


_INFIX = {
    "multiply": ("*", Binding.PRODUCT),
    "divide": ("/", Binding.PRODUCT),
    "matmul": ("@", Binding.PRODUCT),
    "add": ("+", Binding.SUM),
    "subtract": ("-", Binding.SUM),
}
_CALLS = {
    "inverse": "np.linalg.inv",
    "vector.cross": "np.cross",
    "vector.norm": "np.linalg.norm",
    "vector.unit": "unit",
    "vector.rotate": "rotate",
    "math.arcsin": "np.arcsin",
    "math.arctan": "np.arctan",
}


def express(node: Node, args: Sequence[Expression], *, boolean: bool = False) -> Expression:
    """The node applied to `args`. An identity's one argument, if any, lends it its length."""
    match node.op, args:
        case "constant", _:
            return _constant(node)
        case "identity", _:
            return Expression(f"np.eye({f'len({args[0].text})' if args else node.shape[0]})")
        case "add" | "subtract", (a, b):
            return _sum(node.op, a, b)
        case op, (a, b) if op in _INFIX:
            return _infix(op, a, b)
        case "scale", (a,):
            return _infix("multiply", _number(node.numbers[0]), a)
        case "math.power", (a,):
            exponent = _number(node.numbers[0]).text.removesuffix(".0")
            return Expression(f"{a.at_least(Binding.ATOM)}**{exponent}", Binding.SIGN)
        case "negative", (a,):
            return Expression(f"-{a.at_least(Binding.ATOM)}", Binding.SIGN)
        case "transpose", (a,):
            return Expression(f"{a.at_least(Binding.ATOM)}.T")
        case "index", (a,):
            return Expression(f"{a.at_least(Binding.ATOM)}[{node.position}]")
        case "concatenate", (a, b):
            return Expression(f"np.hstack(({a.text}, {b.text}))")
        case "less", (a, b):
            test = Expression(f"{a.text} < {b.text}", Binding.COMPARISON, boolean=True)
            return test if boolean else Expression(f"np.where({test.text}, 1.0, 0.0)")
        case "select", (condition, a, b):
            holds = condition.text if condition.boolean else f"{condition.text} > 0"
            return Expression(f"np.where({holds}, {a.text}, {b.text})")
    function = _CALLS.get(node.op, f"np.{node.op}" if node.op in OPERATIONS else node.op)
    return Expression(f"{function}({', '.join(arg.text for arg in args)})")


def _infix(op: str, a: Expression, b: Expression) -> Expression:
    symbol, binding = _INFIX[op]
    # Rounding makes nothing associative, so a right operand of the same level keeps its brackets.
    return Expression(f"{a.at_least(binding)} {symbol} {b.at_least(binding + 1)}", binding)


def _sum(op: str, a: Expression, b: Expression) -> Expression:
    if op == "add" and b.binding == Binding.SUM and a.binding > Binding.SUM:
        a, b = b, a
    if b.binding > Binding.SUM and b.text.startswith("-"):
        op = "subtract" if op == "add" else "add"
        b = Expression(b.text[1:], b.binding)
    return _infix(op, a, b)


def _number(value: float) -> Expression:
    size = abs(float(value))
    if not math.isfinite(size):
        text = f"np.{size}"
    elif size < 1e38 and float(np.float32(size)) == size:
        # The kernel's constants are float32, so their further digits say nothing.
        text = repr(float(str(np.float32(size))))
    else:
        text = repr(size)
    return Expression(f"-{text}", Binding.SIGN) if value < 0 else Expression(text)


def _constant(node: Node) -> Expression:
    if not node.shape:
        return _number(node.numbers[0])
    items = [_number(number).text for number in node.numbers]
    for length in reversed(node.shape):
        starts = range(0, len(items), length)
        items = [f"[{', '.join(items[start : start + length])}]" for start in starts]
    return Expression(f"np.array({items[0]})")
