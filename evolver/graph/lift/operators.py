"""Python's operators on a program's values."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value, is_number, length

_LARGEST_INTEGER = 2**63

_ON_NUMBERS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_ON_ARRAYS: dict[type[ast.AST], str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Mod: "math.mod",
    ast.MatMult: "matmul",
    ast.USub: "negative",
    ast.UAdd: "assign",
    ast.Lt: "less",
}


def operate(tracer: Tracer, op: ast.AST, *operands: Value) -> Value:
    """Numbers give a number, so that lengths and indices can be worked out. Arrays give a node."""
    has_array = any(isinstance(operand, Traced) for operand in operands)
    if has_array and type(op) in _ON_ARRAYS:
        return tracer.apply(_ON_ARRAYS[type(op)], *operands)
    if all(map(is_number, operands)):
        return _on_numbers(op, *operands)
    match op, operands:
        case ast.Is() | ast.IsNot(), (a, None):
            return (a is None) == isinstance(op, ast.Is)
        case ast.Eq() | ast.NotEq(), (str(a), str(b)):
            return (a == b) == isinstance(op, ast.Eq)
        case ast.Add(), (list(a), list(b)) | (tuple(a), tuple(b)):
            tracer.spend(len(a) + len(b))
            return type(a)([*a, *b])
        case ast.Mult(), (list() | tuple() as items, int(count)):
            length(len(items) * count)
            return items * count
    if not has_array:
        raise NotLiftable("an operator needs numbers or arrays")
    booleans = all(tracer.array(operand).kind == Kind.BOOLEAN for operand in operands)
    match op, operands:
        case ast.Pow(), (a, b):
            return tracer.power(a, b)
        case ast.FloorDiv(), (a, b):
            return tracer.floor_divide(a, b)
        case ast.Gt(), (a, b):
            return tracer.apply("less", b, a)
        case ast.GtE(), (a, b):
            return tracer.negation(tracer.apply("less", a, b))
        case ast.LtE(), (a, b):
            return tracer.negation(tracer.apply("less", b, a))
        case ast.NotEq(), (a, b):
            return tracer.truth(tracer.apply("subtract", a, b))
        case ast.Eq(), (a, b):
            return tracer.negation(tracer.apply("subtract", a, b))
        case ast.Invert(), (a,) if booleans:
            return tracer.negation(a)
        case ast.BitAnd(), (a, b) if booleans:
            return tracer.apply("multiply", a, b)
        case ast.BitOr(), (a, b) if booleans:
            return tracer.apply("maximum", a, b)
    raise _refusal(op)


def _on_numbers(op: ast.AST, *numbers: float) -> Value:
    match op, numbers:
        case ast.Pow(), (base, exponent):
            # In floats first: an integer power can take any amount of time and memory.
            result = float(base) ** exponent
            if abs(result) < _LARGEST_INTEGER and abs(exponent) < 64:
                result = base**exponent
        case _ if type(op) in _ON_NUMBERS:
            result = _ON_NUMBERS[type(op)](*numbers)
        case _:
            raise _refusal(op)
    if not is_number(result) or (isinstance(result, int) and abs(result) > _LARGEST_INTEGER):
        raise NotLiftable("a constant is too large, or not a real number")
    return result


def _refusal(op: ast.AST) -> NotLiftable:
    return NotLiftable(f"the operator {type(op).__name__} is not supported here")
