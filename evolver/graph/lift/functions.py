"""The functions of numpy, math and Python that a graph can express.

Each takes the tracer, then the program's own arguments. A keyword that is not listed is refused.
An element-wise operation gets its names from its record. The rest are written as operations.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate

import numpy as np

from evolver.core.operations import OPERATIONS, STREAM, Shape
from evolver.graph.lift.curves import CURVES, remainder, rounded
from evolver.graph.lift.indexing import Numbering, read, rearranging, reshaped, transposed
from evolver.graph.lift.values import (
    MAX_LENGTH,
    MAX_POWER,
    Kind,
    NotLiftable,
    Traced,
    Tracer,
    Value,
    is_number,
    length,
)

Function = Callable[..., Value]


@dataclass(frozen=True)
class Bracketed:
    """A function that is called with square brackets, as `np.r_` is."""

    function: Function


def _operation(op: str) -> Function:
    return lambda t, *args: t.apply(op, *args)


def _float(t: Tracer, value: Value) -> Value:
    if isinstance(value, str) or is_number(value):
        return float(value)
    return t.wrap(reshaped(t, value, ()).wire)


def _whole(function: Function, curve: Function, t: Tracer, a: Value, *digits: int) -> Value:
    """Python's `int` or `round`. A fixed number stays Python's, so that it can be a length."""
    if (known := t.builder.known(t.array(a).wire)) is not None and all(abs(n) < 99 for n in digits):
        return function(float(known), *digits)
    return curve(t, _float(t, a), *digits)


def _kind(dtype: Value, default: Kind) -> Kind:
    if dtype is None:
        return default
    if dtype in (_float, "float", "float64"):
        return Kind.FLOAT
    raise NotLiftable("a graph holds only float64 values")


def _boxed(array: Traced) -> Traced:
    array.mutable = True
    return array


def _array(t: Tracer, value: Value, dtype: Value = None) -> Traced:
    array = t.array(value)
    return _boxed(t.wrap(array.wire, _kind(dtype, array.kind)))


def _asarray(t: Tracer, value: Value, dtype: Value = None) -> Traced:
    same = isinstance(value, Traced) and value.mutable and _kind(dtype, value.kind) == value.kind
    return t.array(value) if same else _array(t, value, dtype)


def _full(t: Tracer, shape: Value, fill_value: Value, dtype: Value = None) -> Traced:
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    if len(lengths) > 2:
        raise NotLiftable("a graph has no arrays of more than two axes")
    like = t.constant(np.zeros([length(n) for n in lengths]), t.array(fill_value).kind)
    return _full_like(t, like, fill_value, dtype)


def _full_like(t: Tracer, like: Value, fill_value: Value, dtype: Value = None) -> Traced:
    kind = _kind(dtype, t.array(like).kind)
    if kind < t.array(fill_value).kind:
        raise NotLiftable("filling an array of integers would truncate the value")
    return _boxed(t.wrap(t.spread(fill_value, t.array(like)).wire, kind))


def _eye(t: Tracer, rows: Value, columns: Value = None, *, dtype: Value = None) -> Traced:
    kind = _kind(dtype, Kind.FLOAT)
    if columns in (None, length(rows)):
        return t.wrap(t.identity(rows).wire, kind)
    return t.constant(np.eye(length(rows), length(columns)), kind)


def _dot(t: Tracer, a: Value, b: Value) -> Traced:
    return t.apply("matmul" if t.array(a).shape and t.array(b).shape else "multiply", a, b)


def _matrix_power(t: Tracer, a: Value, n: int) -> Traced:
    if not 0 < abs(n) <= MAX_POWER:
        raise NotLiftable(f"a matrix power must be from 1 to {MAX_POWER}, or their negatives")
    factor = t.apply("inverse", a) if n < 0 else t.array(a)
    return reduce(partial(t.apply, "matmul"), [factor] * abs(n))


def fixed_shape(t: Tracer, a: Value) -> Shape:
    shape = t.array(a).shape
    if shape == STREAM:
        raise NotLiftable("the length of this array varies")
    return shape


def size(t: Tracer, a: Value) -> int:
    return math.prod(fixed_shape(t, a))


def _sum(t: Tracer, a: Value, axis: Value = None, *, keepdims: bool = False) -> Traced:
    array = t.array(a)
    if keepdims:
        shape = np.empty(array.shape).sum(axis, keepdims=True).shape
        return reshaped(t, _sum(t, array, axis), shape)
    if axis is None or len(array.shape) < 2:
        return t.apply("sum", array) if array.shape else array
    summed_last = (transposed(t, array), array)[axis]
    total = t.apply("matmul", summed_last, [1] * summed_last.shape[1])
    return t.wrap(total.wire, max(array.kind, Kind.INTEGER))


def _mean(t: Tracer, a: Value, axis: Value = None) -> Traced:
    count = size(t, a) if axis is None else fixed_shape(t, a)[axis]
    return t.apply("divide", _sum(t, a, axis), count)


def _elements(t: Tracer, a: Value) -> list[Value]:
    return t.items(reshaped(t, a, -1))


def _product(t: Tracer, a: Value) -> Value:
    return reduce(operator.mul, _elements(t, a), t.array(1))


def _differences(t: Tracer, a: Value) -> Traced:
    later, earlier = (read(t, t.array(a), (..., part)) for part in (slice(1, None), slice(-1)))
    return later - earlier


def _kronecker(t: Tracer, a: Value, b: Value) -> Traced:
    numbering = Numbering(t)
    left, right = numbering.of(a), numbering.of(b)
    t.spend(left.size * right.size)
    spread = np.kron(left, np.ones_like(right)), np.kron(np.ones_like(left), right)
    return numbering.array(spread[0]) * numbering.array(spread[1])


def _variance(t: Tracer, a: Value) -> Traced:
    return _mean(t, t.power(t.apply("subtract", a, _mean(t, a)), 2))


def _norm(
    t: Tracer, a: Value, ord: Value = None, axis: Value = None, keepdims: bool = False
) -> Traced:
    if axis is not None or keepdims:
        if ord is not None and (ord != 2 or axis is None):
            raise NotLiftable("this norm is not supported")
        return t.apply("sqrt", _sum(t, t.power(a, 2), axis, keepdims=keepdims))
    vector = len(t.array(a).shape) == 1
    if ord == 1 and vector:
        return _sum(t, t.apply("abs", a))
    if ord in (None, 2) and vector and t.array(a).shape != STREAM:
        return t.apply("vector.norm", a)
    if ord in (None, 2 if vector else "fro"):
        return t.apply("sqrt", _sum(t, t.power(a, 2)))
    raise NotLiftable("this norm is not supported")


def _determinant(t: Tracer, matrix: Value) -> Traced:
    if t.array(matrix).shape == (3, 3):
        first, *others = t.items(t.array(matrix))
        return t.apply("matmul", first, t.apply("vector.cross", *others))
    if t.array(matrix).shape != (2, 2):
        raise NotLiftable("only a matrix of 2 by 2 or 3 by 3 is supported")
    (a, b), (c, d) = map(t.items, t.items(matrix))
    return t.apply("subtract", t.apply("multiply", a, d), t.apply("multiply", b, c))


def _clip(t: Tracer, a: Value, a_min: Value = None, a_max: Value = None) -> Traced:
    result = t.apply("assign", a)
    if a_min not in (None, -math.inf):
        result = t.apply("maximum", result, a_min)
    return result if a_max in (None, math.inf) else t.apply("minimum", result, a_max)


def _python_extreme(op: str, t: Tracer, *args: Value) -> Value:
    items = t.items(args[0]) if len(args) == 1 else args
    if all(map(is_number, items)):
        return min(items) if op == "minimum" else max(items)
    if any(t.array(item).shape for item in items):
        raise NotLiftable("min and max can compare only scalars")
    return reduce(partial(t.apply, op), items)


def _extreme(op: str, t: Tracer, a: Value) -> Value:
    return _python_extreme(op, t, reshaped(t, a, -1))


def _joined(function: Function, t: Tracer, parts: Value, *axis: Value, **named: Value) -> Traced:
    """Vectors are joined whole, which takes fewer operations than moving their elements."""
    arrays = [t.array(one) for one in t.items(parts)]
    if axis or named or any(len(one.shape) == 2 for one in arrays):
        return rearranging(function, 1)(t, arrays, *axis, **named)
    return _array(t, reshaped(t, reduce(partial(t.apply, "concatenate"), arrays), -1))


def _append(t: Tracer, arr: Value, values: Value, axis: Value = None) -> Traced:
    if axis is None:
        return _joined(np.concatenate, t, [reshaped(t, one, -1) for one in (arr, values)])
    return _joined(np.concatenate, t, (arr, values), axis)


def _split(t: Tracer, a: Value, sections: Value) -> list[Traced]:
    array = t.array(a)
    cuts = sections if isinstance(sections, tuple | list) else length(sections)
    parts = np.split(np.arange(t.count(array)), cuts)
    return [read(t, array, slice(int(one[0]), int(one[-1]) + 1)) for one in parts]


def _is_close(t: Tracer, a: Value, b: Value, rtol: Value = 1e-5, atol: Value = 1e-8) -> Traced:
    gap = t.apply("abs", t.array(a) - b)
    return t.negation(t.apply("less", t.apply("abs", b) * rtol + atol, gap))


def _diag(t: Tracer, a: Value, k: int = 0) -> Traced:
    array = t.array(a)
    result = rearranging(np.diag)(t, array, k) if k else t.apply("diag", array)
    return result.view_of(array) if len(array.shape) == 2 else result


def _range(t: Tracer, *bounds: int) -> tuple[int, ...]:
    if not all(isinstance(bound, int) for bound in bounds):
        raise NotLiftable("the bounds must be fixed whole numbers")
    numbers = range(*bounds)
    if len(numbers) > MAX_LENGTH:
        raise NotLiftable(f"a loop of more than {MAX_LENGTH} rounds is not unrolled")
    return tuple(numbers)


def _sign(t: Tracer, a: Value) -> Traced:
    return t.select(t.apply("less", a, 0), -1.0, t.apply("less", 0, a))


def _logarithm(t: Tracer, a: Value, base: Value = None) -> Traced:
    return t.apply("log", a) if base is None else t.apply("log", a) / t.apply("log", base)


def _hypot(t: Tracer, *sides: Value) -> Traced:
    return t.apply("sqrt", reduce(partial(t.apply, "add"), [t.power(one, 2) for one in sides]))


def _polyval(t: Tracer, p: Value, x: Value) -> Traced:
    """By Horner's rule, as numpy has it."""
    at, (first, *rest) = t.array(x), t.items(t.array(p))
    total = t.apply("assign", first)
    for coefficient in rest:
        total = t.apply("add", t.apply("multiply", total, at), coefficient)
    return total if rest else t.spread(total, at)


def _interp(t: Tracer, x: Value, xp: Value, fp: Value) -> Traced:
    knots, values = (t.builder.known(t.array(one).wire) for one in (xp, fp))
    if t.is_candidate and (knots is None or values is None):
        raise NotLiftable("a table of constants is needed")
    if knots is not None and (knots.ndim != 1 or len(knots) < 2 or (np.diff(knots) <= 0).any()):
        raise NotLiftable("the table needs two or more points, in increasing order")
    xp, fp = (one if at is None else t.constant(at) for one, at in ((xp, knots), (fp, values)))
    return t.apply("math.interp", x, xp, fp)


def _linspace(t: Tracer, start: Value, stop: Value, num: int = 50) -> Traced:
    if is_number(start) and is_number(stop):
        return t.constant(np.linspace(start, stop, length(num)))
    span = t.apply("subtract", _float(t, stop), _float(t, start))
    return t.apply("add", start, t.apply("multiply", span, _linspace(t, 0, 1, num)))


def _arange(t: Tracer, *bounds: int) -> Traced:
    if float not in map(type, bounds):
        return t.array(_range(t, *bounds))
    start, stop, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    length(math.ceil((stop - start) / step))
    return t.constant(np.arange(start, stop, step))


_ELEMENTWISE = {op: one for op, one in OPERATIONS.items() if one.is_elementwise and not one.numbers}

_REARRANGING = (
    "roll", "flip", "flipud", "fliplr", "tile", "delete", "take", "triu", "tril",
    "atleast_1d", "atleast_2d", "expand_dims",
)  # fmt: skip

_MATH: dict[str, Value] = {
    # Python's module has the names of C's library.
    **{one.c: _operation(op) for op, one in _ELEMENTWISE.items() if hasattr(math, one.c)},
    **CURVES,
    "log": _logarithm,
    "remainder": remainder,
    "pow": Tracer.power,
    "prod": _product,
    "dist": lambda t, a, b: _norm(t, t.array(a) - b),
    "hypot": _hypot,
    "pi": math.pi,
    "tau": math.tau,
    "e": math.e,
    "inf": math.inf,
}

# Those that an array also has as methods.
METHODS: dict[str, Function] = {
    "dot": _dot,
    "sum": _sum,
    "mean": _mean,
    "var": _variance,
    "std": lambda t, a: t.apply("sqrt", _variance(t, a)),
    "min": partial(_extreme, "minimum"),
    "max": partial(_extreme, "maximum"),
    "prod": _product,
    "cumsum": lambda t, a: t.stack(list(accumulate(_elements(t, a)))),
    "any": lambda t, a: _extreme("maximum", t, t.truth(a)),
    "all": lambda t, a: _extreme("minimum", t, t.truth(a)),
    "round": rounded,
    "tolist": lambda t, a: [METHODS["tolist"](t, one) for one in t.items(a)] if a.shape else a,
    "repeat": rearranging(np.repeat),
    "clip": _clip,
    "copy": lambda t, a: _array(t, a),
    "astype": _array,
    "item": _float,
    "trace": lambda t, a: t.apply("sum", t.apply("diag", a)),
    "diagonal": _diag,
    "transpose": transposed,
    "reshape": reshaped,
    "ravel": lambda t, a: reshaped(t, a, -1),
    "flatten": lambda t, a: _array(t, reshaped(t, _array(t, a), -1)),
    "squeeze": lambda t, a: reshaped(t, a, tuple(n for n in t.array(a).shape if n != 1)),
}

_NUMPY: dict[str, Value] = {
    **_MATH,
    **{
        name: _operation(op)
        for op, one in _ELEMENTWISE.items()
        for name, function in vars(np).items()
        if function is one.function
    },
    **METHODS,
    "matmul": _operation("matmul"),
    "outer": _operation("outer"),
    "cross": _operation("vector.cross"),
    **{f"arc{name}": CURVES[f"a{name}"] for name in ("cos", "sinh", "cosh", "tanh")},
    "around": rounded,
    "inner": lambda t, a, b: _dot(t, a, transposed(t, b)),
    "kron": _kronecker,
    "diff": _differences,
    "deg2rad": _MATH["radians"],
    "rad2deg": _MATH["degrees"],
    "floor_divide": Tracer.floor_divide,
    "hypot": lambda t, a, b: _hypot(t, a, b),  # numpy would write into a third.
    "polyval": _polyval,
    "interp": _interp,
    "linspace": _linspace,
    "arange": _arange,
    "power": Tracer.power,
    "square": lambda t, a: t.power(a, 2),
    "sign": _sign,
    "shape": fixed_shape,
    "size": size,
    "where": lambda t, condition, a, b: _boxed(t.select(condition, a, b)),
    "logical_not": Tracer.negation,
    "logical_and": lambda t, a, b: t.apply("multiply", t.truth(a), t.truth(b)),
    "logical_or": lambda t, a, b: t.apply("maximum", t.truth(a), t.truth(b)),
    "array": _array,
    "asarray": _asarray,
    "float64": _float,
    "eye": _eye,
    "identity": _eye,
    "full": _full,
    "full_like": _full_like,
    "zeros": lambda t, shape, dtype=None: _full(t, shape, 0.0, dtype),
    "ones": lambda t, shape, dtype=None: _full(t, shape, 1.0, dtype),
    "empty": lambda t, shape, dtype=None: _full(t, shape, 0.0, dtype),
    "empty_like": lambda t, a, dtype=None: _full_like(t, a, 0, dtype),
    "zeros_like": lambda t, a, dtype=None: _full_like(t, a, 0, dtype),
    "ones_like": lambda t, a, dtype=None: _full_like(t, a, 1, dtype),
    "diag": _diag,
    "hstack": partial(_joined, np.hstack),
    "concatenate": partial(_joined, np.concatenate),
    "append": _append,
    "split": _split,
    "isclose": _is_close,
    "r_": Bracketed(partial(_joined, np.concatenate)),
    "c_": Bracketed(rearranging(np.column_stack, 1)),
    "ix_": lambda t, rows, columns: (reshaped(t, rows, -1, 1), t.array(columns)),
    "block": rearranging(np.block, 2),
    **{name: rearranging(vars(np)[name], 1) for name in ("stack", "vstack", "column_stack")},
    **{name: rearranging(vars(np)[name]) for name in _REARRANGING},
    "newaxis": None,
    "linalg": {
        "inv": _operation("inverse"),
        "solve": lambda t, a, b: t.apply("matmul", t.apply("inverse", a), b),
        "norm": _norm,
        "det": _determinant,
        "matrix_power": _matrix_power,
        "multi_dot": lambda t, factors: reduce(partial(_dot, t), t.items(factors)),
    },
}

MODULES: dict[str, dict[str, Value]] = {"numpy": _NUMPY, "math": _MATH}

BUILTINS: dict[str, Value] = {
    "np": _NUMPY,
    "__name__": "lifted",
    "abs": lambda t, a: abs(a) if is_number(a) else t.apply("abs", a),
    "min": partial(_python_extreme, "minimum"),
    "max": partial(_python_extreme, "maximum"),
    "sum": lambda t, items, start=0: reduce(partial(t.apply, "add"), t.items(items), start),
    "any": METHODS["any"],
    "all": METHODS["all"],
    "int": partial(_whole, int, CURVES["trunc"]),
    "round": partial(_whole, round, rounded),
    "bool": lambda t, a: t.truth(_float(t, a)),
    "pow": Tracer.power,
    "float": _float,
    "len": lambda t, a: len(a) if isinstance(a, tuple | list) else t.count(t.array(a)),
    "range": _range,
    "zip": lambda t, *groups: tuple(zip(*map(t.items, groups), strict=False)),
    "enumerate": lambda t, items: tuple(enumerate(t.items(items))),
    "reversed": lambda t, items: tuple(t.items(items)[::-1]),
    "list": Tracer.items,
    "tuple": lambda t, items: tuple(t.items(items)),
}
