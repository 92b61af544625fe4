"""The operations that a graph can use: one record for each, with all that is known of it.

A value is a scalar, a vector or a matrix. Element-wise operations broadcast as numpy does.
To add an operation, append its record, with an expansion or a lowering for each back end.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
Numbers = NDArray[np.float64]

SCALAR: Shape = ()
# A vector whose length changes from call to call. Only element-wise operations take it.
STREAM: Shape = (-1,)


@dataclass(frozen=True)
class HelperType:
    """The shapes of a task's helper, which a graph calls as one operation."""

    inputs: tuple[Shape, ...]
    output: Shape


class Units(Enum):
    """What becomes of the factors by which a change of units multiplies the arguments."""

    NONE = auto()  # The arguments must be pure numbers.
    LINEAR = auto()  # The factor passes through, and so does an offset.
    SUM = auto()  # The same, for two arguments that share their factor.
    PRODUCT = auto()
    QUOTIENT = auto()
    SHARED = auto()  # The last two arguments share a factor, and the result has it too.
    COMPARED = auto()  # They share one, and the result has none.


# In place of a derivative, where the operation is linear in an argument and so is its own.
ITSELF = None


@dataclass(frozen=True)
class Operation:
    """`function` takes the arguments and then the node's numbers, or an index's position.

    `derivative` has a rule for each argument and number. `rule(d, y, *arguments)` is the change of
    the result `y` when that one changes by `d`. Rules are plain numpy, and `tracing.py` turns them
    into graphs. At a kink a rule takes one side, and it ignores a jump.

    A spelling is left empty where that language's printer has a form of its own.
    """

    arity: int
    # The result's shape, or None for arguments that do not fit. Without a rule, the node states its
    # own shape, and `function` takes that shape and the numbers.
    rule: Callable[..., Shape | None] | None
    function: Callable[..., Any]
    derivative: tuple[Callable[..., Any] | None, ...] = ()
    # The same function in other operations. It stands in for the derivative and every lowering.
    expansion: Callable[..., Any] | None = None
    # A number is the power to which the first argument's factor is raised.
    units: Units | float = Units.NONE
    numbers: int = 0  # that the node carries. A constant has one for each of its elements instead.
    commutative: bool = False
    odd: bool = False  # for a curve that is its argument near zero
    cuts_digits: bool = False  # It can take a number apart, and so unpack a hidden list of answers.
    cost: int = 1  # the time for each element in float64, where a sum takes 1
    # Further operations that it counts for against luck: it bends to fit, and few laws have it.
    rarity: int = 0
    noun: str = ""  # for a variable that holds the result, if the operation's name will not do
    sign: str = ""  # Python's operator
    python: str = ""  # a function
    # A function or an operator for one element, or a statement on whole arrays. What libm or SymPy
    # lacks is defined in the export's template.
    c: str = ""
    sympy: str = ""
    latex: str = ""  # a command, a function's name, or two fences around {}

    @property
    def is_elementwise(self) -> bool:
        return self.rule is _elementwise

    def slope(self, a: Numbers, y: Numbers) -> Numbers:
        """That of a curve at `a`, where its value is `y`."""
        (rule,) = self.derivative
        slope: Numbers = rule(1.0, y, a) if rule else self.function(np.ones_like(a))
        return slope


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


def _on_table(a: Shape, knots: Shape, values: Shape) -> Shape | None:
    return a if knots == values and _is_vector(knots) and knots[0] > 1 else None


def unit(a: Any) -> Any:
    return a / max(np.linalg.norm(a), 1e-300)


def rotate(a: Any, by: Any) -> Any:
    """Turn `a` about the axis of `by`, through as many radians as `by` is long."""
    angle = np.linalg.norm(by)
    x, y, z = by / max(angle, 1e-300)
    across = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return a + np.sin(angle) * (across @ a) + (1 - np.cos(angle)) * (across @ (across @ a))


def _flat(*_: Any) -> float:
    return 0.0


def _passed(d: Any, *_: Any) -> Any:
    return d


def _over(a: Any, size: Any) -> Any:
    """Zero for a size of zero, or a state at rest or at a limit would turn every slope into NaN."""
    return np.where(size, a / size, 0.0)


def _by_base(d: Any, y: Any, a: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent >= 1:
        return exponent * a ** (exponent - 1) * d
    # A root has no slope at zero. An exponent that is being fitted is a wire, which ** cannot take.
    return np.where(abs(a), exponent * y / a * d, 0.0)


def _by_exponent(d: Any, y: Any, a: Any, exponent: Any) -> Any:
    """A negative base has a power only at whole exponents, so there the slope is NaN."""
    return np.where(abs(a * d), y * np.log(a) * d, 0.0)


def _by_rotation(d: Any, y: Any, a: Any, by: Any) -> Any:
    """A change of `by` turns the result a little further, about the left Jacobian times `d`."""
    angle = np.linalg.norm(by)
    axis, half = _over(by, angle), np.sin(0.5 * angle)
    once = np.cross(axis, d)
    further = 2.0 * half * half * once + (angle - np.sin(angle)) * np.cross(axis, once)
    return np.cross(d + _over(further, angle), y)


def _interpolated(a: Any, knots: Any, values: Any) -> Any:
    """Each segment adds the share of its rise that `a` has covered."""
    a, total, last = np.maximum(a, knots[0]), values[0], knots[0]
    for end in range(1, knots.shape[0]):
        # Knots that a fit has put out of order give no finite result, so the fit turns back.
        width = np.maximum(knots[end] - knots[end - 1], 0.0)
        reached = np.minimum(a, knots[end])
        total = total + (values[end] - values[end - 1]) / width * (reached - last)
        last = reached
    return total


def _each(function: Callable[..., Any], *derivative: Any, **facts: Any) -> Operation:
    """An element-wise operation."""
    arity = len(derivative) - facts.get("numbers", 0)
    return Operation(arity, _elementwise, function, derivative, **facts)


def _library(function: np.ufunc, *derivative: Any, **facts: Any) -> Operation:
    """A function of the maths library. Unless `facts` differ, it has numpy's name everywhere."""
    name = function.__name__
    usual = {"python": f"np.{name}", "c": name, "sympy": f"sp.{name}", "latex": f"\\{name}"}
    return _each(function, *derivative, **{"cost": 6, **usual, **facts})


def _linear(rule: Callable[..., Any], function: Callable[..., Any], **facts: Any) -> Operation:
    return Operation(1, rule, function, (ITSELF,), units=Units.LINEAR, **facts)


def _product(rule: Callable[..., Any], function: Callable[..., Any], **facts: Any) -> Operation:
    return Operation(2, rule, function, (ITSELF, ITSELF), units=Units.PRODUCT, **facts)


# A dot keeps a name apart from a task's helpers, which may be called `cross` or `unit` too.
OPERATIONS: dict[str, Operation] = {
    "assign": _each(np.asarray, _passed),
    "add": _each(
        np.add, _passed, _passed, units=Units.SUM, commutative=True,
        noun="total", sign="+", c="+", sympy="sp.Add",
    ),
    "subtract": _each(
        np.subtract, _passed, lambda d, *_: -d, units=Units.SUM,
        noun="difference", sign="-", c="-",
    ),
    "matmul": _product(_matmul, np.matmul, noun="product", sign="@"),
    "inverse": Operation(
        1, lambda a: a if _is_square(a) else None, np.linalg.inv,
        (lambda d, y, a: -(y @ d @ y),), units=-1,
        python="np.linalg.inv", c="invert({length}, {0}, {scratch}, {result});", sympy="sp.Inverse",
    ),
    "transpose": _linear(
        lambda a: a[::-1] if len(a) == 2 else None, np.transpose, noun="transposed"
    ),
    "constant": Operation(0, None, lambda shape, numbers: np.reshape(numbers, shape)),
    "identity": Operation(0, None, lambda shape, _: np.eye(shape[0])),
    "scale": _each(
        lambda a, factor: factor * a, lambda d, y, a, factor: factor * d, lambda d, y, a, _: d * a,
        numbers=1, noun="scaled",
    ),
    "multiply": _product(
        _elementwise, np.multiply, commutative=True,
        noun="product", sign="*", c="*", sympy="sp.Mul",
    ),
    "divide": _each(
        np.divide, ITSELF, lambda d, y, a, b: -(y * d / b), units=Units.QUOTIENT,
        noun="ratio", sign="/", c="/", sympy="_divide",
    ),
    "negative": _linear(_elementwise, np.negative, noun="negated"),
    "outer": _product(
        lambda a, b: a + b if _is_vector(a) and _is_vector(b) else None, np.outer,
        python="np.outer", c="*",
    ),
    "index": _linear(
        lambda a: a[1:] if _is_array(a) else None, lambda a, position: a[position], noun="element"
    ),
    "concatenate": Operation(
        2, _concatenate, lambda a, b: np.hstack((a, b)),
        (
            lambda d, y, a, b: np.hstack((d, np.zeros_like(b))),
            lambda d, y, a, b: np.hstack((np.zeros_like(a), d)),
        ),
        units=Units.SHARED, noun="joined", python="np.hstack", sympy="_join",
    ),
    "sum": _linear(
        lambda a: SCALAR if _is_array(a) else None, np.sum,
        noun="total", python="np.sum", sympy="_sum",
    ),
    "diag": _linear(_diag, np.diag, noun="diagonal", python="np.diag", sympy="_diag"),
    "abs": _each(
        np.abs, lambda d, y, a: np.where(a < 0, -d, d), units=1,
        noun="magnitude", python="np.abs", c="fabs", sympy="sp.Abs", latex="|{}|",
    ),
    "minimum": _library(
        np.minimum,
        lambda d, y, a, b: np.where(b < a, 0.0, d),
        lambda d, y, a, b: np.where(b < a, d, 0.0),
        units=Units.SHARED, commutative=True, cost=1, noun="capped", sympy="sp.Min", latex=r"\min",
    ),
    "maximum": _library(
        np.maximum,
        lambda d, y, a, b: np.where(a < b, 0.0, d),
        lambda d, y, a, b: np.where(a < b, d, 0.0),
        units=Units.SHARED, commutative=True, cost=1, noun="floored", sympy="sp.Max", latex=r"\max",
    ),
    "less": _each(np.less, _flat, _flat, units=Units.COMPARED, noun="is_below", sympy="_if_less"),
    "select": _each(
        lambda a, b, c: np.where(a > 0, b, c),
        _flat,
        lambda d, y, a, b, c: np.where(a > 0, d, 0.0),
        lambda d, y, a, b, c: np.where(a > 0, 0.0, d),
        units=Units.SHARED, noun="chosen", python="np.where", sympy="_if_less",
    ),
    "tanh": _library(np.tanh, lambda d, y, a: d * (1 - y * y), odd=True, noun="squashed"),
    "sin": _library(np.sin, lambda d, y, a: d * np.cos(a), odd=True, cuts_digits=True, noun="sine"),
    "cos": _library(np.cos, lambda d, y, a: -d * np.sin(a), cuts_digits=True, noun="cosine"),
    "exp": _library(np.exp, lambda d, y, a: d * y, noun="exponential"),
    "log": _library(np.log, lambda d, y, a: d / a, noun="logarithm", latex=r"\ln"),
    "sqrt": _library(
        np.sqrt, lambda d, y, a: _over(0.5 * d, y), units=0.5, cost=1, noun="root", latex=""
    ),
    "vector.cross": _product(
        _in_space, np.cross, python="np.cross", c="cross({0}, {1}, {result});", sympy="_cross"
    ),
    "vector.norm": Operation(
        1, lambda a: SCALAR if _is_vector(a) else None, np.linalg.norm,
        (lambda d, y, a: _over(a @ d, y),), units=1,
        python="np.linalg.norm", c="{result} = norm({length}, {0});", sympy="_norm", latex="‖{}‖",
    ),
    "vector.unit": Operation(
        1, lambda a: a if _is_vector(a) else None, unit,
        (lambda d, y, a: _over(d - (y @ d) * y, np.linalg.norm(a)),), units=0, cost=3,
        noun="direction", python="unit", c="unit({length}, {0}, {result});", sympy="_unit",
    ),
    "vector.rotate": Operation(
        2, _in_space, rotate, (ITSELF, _by_rotation), units=1, cost=24,
        noun="rotated", python="rotate", c="rotate({0}, {1}, {result});", sympy="_rotate",
    ),
    "math.power": _each(
        lambda a, exponent: np.power(a, float(exponent)), _by_base, _by_exponent, numbers=1, cost=6,
        sign="**", python="np.power", c="pow", sympy="sp.Pow",
    ),
    "math.arcsin": _library(
        np.arcsin, lambda d, y, a: _over(d, np.sqrt(1 - a * a)), odd=True, rarity=2,
        noun="angle", c="asin", sympy="sp.asin",
    ),
    "math.arctan": _library(
        np.arctan, lambda d, y, a: d / (1 + a * a), odd=True, rarity=2,
        noun="angle", c="atan", sympy="sp.atan",
    ),
    "math.arctan2": _library(
        np.arctan2,
        lambda d, y, a, b: _over(b * d, a * a + b * b),
        lambda d, y, a, b: _over(-a * d, a * a + b * b),
        units=Units.COMPARED, rarity=2, noun="angle", c="atan2", sympy="sp.atan2", latex="atan2",
    ),
    "math.floor": _library(np.floor, _flat, cuts_digits=True, cost=1, noun="whole", latex="⌊{}⌋"),
    "math.mod": _each(
        np.mod, _passed, lambda d, y, a, b: (y - a) / b * d, units=Units.SHARED,
        cuts_digits=True, cost=6, noun="wrapped", sign="%", c="mod", sympy="_mod",
    ),
    "math.interp": Operation(
        3, _on_table, np.interp, expansion=_interpolated, cost=24,
        noun="interpolated", python="np.interp", c="interp", sympy="_interp",
    ),
}  # fmt: skip


def definition(function: Callable[..., Any]) -> str:
    """The function's text as a printed program carries it, without annotations."""
    return inspect.getsource(function).replace(": Any", "").replace(" -> Any", "")


# Those that a back end lowers, and that a search can draw. The order gives the kernel's codes.
PRIMITIVES = {op: one for op, one in OPERATIONS.items() if not one.expansion}
# The operation that each of numpy's element-wise functions is.
UFUNCS = {one.function: op for op, one in OPERATIONS.items() if isinstance(one.function, np.ufunc)}
# A printed program carries the definitions of the functions that numpy lacks.
DEFINITIONS = {
    op: definition(one.function)
    for op, one in OPERATIONS.items()
    if one.python == one.function.__name__
}


def plain_name(op: str) -> str:
    """What a task calls the operation."""
    return op.rpartition(".")[2]


def result_shape(op: str, shapes: Sequence[Shape]) -> Shape | None:
    """The shape that `op` gives for these arguments, or None where they do not fit it."""
    operation = OPERATIONS[op]
    if operation.rule is None or len(shapes) != operation.arity:
        return None
    return operation.rule(*shapes)
