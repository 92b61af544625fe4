"""The operations that a graph can use, and the shapes that each takes and gives.

A value is a scalar, a vector or a matrix. Element-wise operations broadcast as numpy does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

Shape = tuple[int, ...]

SCALAR: Shape = ()
# A vector whose length changes from call to call. Only element-wise operations take it.
STREAM: Shape = (-1,)


@dataclass(frozen=True)
class HelperType:
    """The shapes of a task's helper, which a graph calls as one operation."""

    inputs: tuple[Shape, ...]
    output: Shape


@dataclass(frozen=True)
class Operation:
    arity: int
    # None where the node states its own shape.
    rule: Callable[..., Shape | None] | None
    commutative: bool = False
    numbers: int = 0  # that the node carries. A constant has one for each of its elements instead.


def broadcast(a: Shape | None, b: Shape) -> Shape | None:
    if a is None:
        return None
    if a in (b, SCALAR):
        return b
    if b == SCALAR:
        return a
    if STREAM in (a, b):
        return None
    rank = max(len(a), len(b))
    pairs = list(zip((1, *a)[-rank:], (1, *b)[-rank:], strict=True))
    if any(m != n and 1 not in (m, n) for m, n in pairs):
        return None
    return tuple(max(pair) for pair in pairs)


def _elementwise(*shapes: Shape) -> Shape | None:
    start: Shape | None = SCALAR
    return reduce(broadcast, shapes, start)


def _is_array(shape: Shape) -> bool:
    return shape not in (SCALAR, STREAM)


def _is_vector(shape: Shape) -> bool:
    return len(shape) == 1 and shape != STREAM


def _is_square(shape: Shape) -> bool:
    return len(shape) == 2 and shape[0] == shape[1]


def _matmul(a: Shape, b: Shape) -> Shape | None:
    fits = _is_array(a) and _is_array(b) and a[-1] == b[0]
    return a[:-1] + b[1:] if fits else None


def _concatenate(a: Shape, b: Shape) -> Shape | None:
    if all(shape == SCALAR or _is_vector(shape) for shape in (a, b)):
        return (sum(shape[0] if shape else 1 for shape in (a, b)),)
    return None


def _diag(a: Shape) -> Shape | None:
    if _is_vector(a):
        return a + a
    return a[:1] if _is_square(a) else None


def _in_space(a: Shape, b: Shape) -> Shape | None:
    return a if a == b == (3,) else None


_UNARY = Operation(1, _elementwise)
_UNARY_WITH_NUMBER = Operation(1, _elementwise, numbers=1)
_BINARY = Operation(2, _elementwise)
_SYMMETRIC = Operation(2, _elementwise, commutative=True)

OPERATIONS: dict[str, Operation] = {
    "assign": _UNARY,  # a
    "add": _SYMMETRIC,
    "subtract": _BINARY,
    "matmul": Operation(2, _matmul),
    "inverse": Operation(1, lambda a: a if _is_square(a) else None),
    "transpose": Operation(1, lambda a: a[::-1] if len(a) == 2 else None),
    "constant": Operation(0, None),  # the node's numbers, row by row
    "identity": Operation(0, None),  # np.eye(n)
    "scale": _UNARY_WITH_NUMBER,  # numbers[0] * a
    "multiply": _SYMMETRIC,
    "divide": _BINARY,
    "negative": _UNARY,
    "outer": Operation(2, lambda a, b: a + b if _is_vector(a) and _is_vector(b) else None),
    "index": Operation(1, lambda a: a[1:] if _is_array(a) else None),  # a[position]
    "concatenate": Operation(2, _concatenate),  # np.hstack((a, b))
    "sum": Operation(1, lambda a: SCALAR if _is_array(a) else None),  # of all elements
    "diag": Operation(1, _diag),
    "abs": _UNARY,
    "minimum": _SYMMETRIC,
    "maximum": _SYMMETRIC,
    "less": _BINARY,  # 1.0 where a < b, else 0.0
    "select": Operation(3, _elementwise),  # np.where(a > 0, b, c)
    "tanh": _UNARY,
    "sin": _UNARY,
    "cos": _UNARY,
    "exp": _UNARY,
    "log": _UNARY,
    "sqrt": _UNARY,
    # The dot keeps these apart from a task's helpers, which may be called `cross` or `unit` too.
    "vector.cross": Operation(2, _in_space),
    "vector.norm": Operation(1, lambda a: SCALAR if _is_vector(a) else None),
    "vector.unit": Operation(1, lambda a: a if _is_vector(a) else None),  # zero stays zero
    "vector.rotate": Operation(2, _in_space),  # a about the axis of b, through |b| radians
    "math.power": _UNARY_WITH_NUMBER,  # a ** numbers[0]
    "math.arcsin": _UNARY,
    "math.arctan": _UNARY,
}


def result_shape(op: str, shapes: Sequence[Shape]) -> Shape | None:
    """The shape that `op` gives for these arguments, or None where they do not fit it."""
    operation = OPERATIONS[op]
    if operation.rule is None or len(shapes) != operation.arity:
        return None
    return operation.rule(*shapes)
