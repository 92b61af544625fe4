"""The calls for which `functions.py` is sure to compute what numpy, math and Python do.

A signature is a row of words, one for each argument, from `_ARGUMENTS`. `dtype=` is optional, and
may be passed by that name. Any other call, and any function that is not listed here, is refused.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from evolver.core.operations import Shape
from evolver.graph.lift import functions
from evolver.graph.lift.functions import Function
from evolver.graph.lift.values import Array, Kind, NotLiftable, Tracer, Value, is_number


class Form(NamedTuple):
    shape: Shape
    kind: Kind


def require(holds: bool, what: str) -> None:
    if not holds:
        raise NotLiftable(f"Python may not agree with a graph on {what}")


def form_of(t: Tracer, value: Value) -> Form:
    if type(value) is float:  # which may be infinite, and so no constant
        return Form((), Kind.FLOAT)
    array = t.array(value)
    return Form(array.shape, array.kind)


def is_scalar(value: Value) -> bool:
    return is_number(value) or (isinstance(value, Array) and not value.shape)


def one_of(t: Tracer, result: Array, choices: Sequence[Value]) -> Array:
    """Python hands back one of the choices itself, with that one's type."""
    kinds = {form_of(t, one).kind for one in choices}
    require(Kind.BOOLEAN not in kinds, "a choice of booleans")
    chosen = t.wrap(result.wire, min(kinds)).view_of(result)
    chosen.mutable = any(isinstance(one, Array) and one.mutable for one in choices)
    return chosen


def _has(*axes: int, least: Kind = Kind.INTEGER) -> Callable[[Tracer, Value], bool]:
    def holds(t: Tracer, value: Value) -> bool:
        shape, kind = form_of(t, value)
        return len(shape) in axes and kind >= least

    return holds


def _several(word: str) -> Callable[[Tracer, Value], bool]:
    return lambda t, parts: (
        isinstance(parts, tuple | list)
        and len(parts) > 1
        and all(_ARGUMENTS[word](t, part) for part in parts)
    )


def _is_float_type(t: Tracer, value: Value) -> bool:
    return value in ("float", "float64", BUILTINS["float"], _NUMPY["float64"])


def _are_lengths(t: Tracer, value: Value) -> bool:
    return all(type(one) is int for one in (value if isinstance(value, tuple | list) else [value]))


_ARGUMENTS: dict[str, Callable[[Tracer, Value], bool]] = {
    "any": lambda t, value: True,  # The function itself refuses what is not an array.
    "numbers": _has(0, 1, 2),
    "floats": _has(0, 1, 2, least=Kind.FLOAT),
    "scalar": _has(0),
    "vector": _has(1),
    "matrix": _has(2),
    "array": _has(1, 2, least=Kind.BOOLEAN),
    "summable": lambda t, value: form_of(t, value) != ((), Kind.BOOLEAN),
    "square": lambda t, value: len(shape := t.array(value).shape) == 2 and shape[0] == shape[1],
    "operand": lambda t, value: not isinstance(value, tuple | list) and _has(0, 1, 2)(t, value),
    "bound": lambda t, value: value is None or _has(0, 1, 2)(t, value),
    "digits": lambda t, value: isinstance(value, str) or is_scalar(value),
    "vectors": _several("vector"),
    "matrices": _several("matrix"),
    "parts": _several("numbers"),
    "integer": lambda t, value: type(value) is int,
    "lengths": _are_lengths,
    "type": _is_float_type,
    "dtype=": lambda t, value: value is None or _is_float_type(t, value),
    "axis=": lambda t, value: value is None or type(value) is int,
    "ord=": lambda t, value: value in (None, 1, 2, "fro"),
}


@dataclass(frozen=True, eq=False)
class Checked:
    """A function of `functions.py` that takes only calls which fit one of the signatures."""

    name: str
    function: Function
    signatures: Sequence[Sequence[str]]

    def __call__(self, t: Tracer, /, *args: Value, **named: Value) -> Value:
        fits = any(_fits(t, words, args, named) for words in self.signatures)
        require(fits, f"this call of {self.name}")
        # The only function that fits as an argument is a type.
        given = ["float" if isinstance(one, Checked) else one for one in args]
        named = {key: "float" if isinstance(one, Checked) else one for key, one in named.items()}
        result = self.function(t, *given, **named)
        if isinstance(result, Array) and any(result is one for one in args):
            # numpy may have made a copy, and a view is right either way: a write ends the others.
            shared = t.wrap(result.wire, result.kind).view_of(result)
            shared.mutable = result.mutable
            return shared
        return result


def _fits(t: Tracer, words: Sequence[str], args: Sequence[Value], named: dict[str, Value]) -> bool:
    left = words[len(args) :]
    pairs = [*zip(words, args, strict=False), *((f"{key}=", one) for key, one in named.items())]
    return (
        len(args) <= len(words)
        and all(word.endswith("=") for word in left)
        and all(f"{key}=" in left for key in named)
        and all(_ARGUMENTS[word](t, value) for word, value in pairs)
    )


# Each of these takes the function that it guards, and then that function's arguments.


def _along(function: Function, t: Tracer, a: Value, axis: int | None = None) -> Value:
    axes = len(form_of(t, a).shape)
    require(axis is None or -axes <= axis < axes, "an axis that the array lacks")
    return function(t, a, axis)


def _keeping_axes(function: Function, t: Tracer, *args: Value) -> Value:
    result = function(t, *args)
    require(bool(result.shape), "a view with no axes")
    return result


def _perhaps_itself(function: Function, t: Tracer, a: Value, dtype: Value = None) -> Value:
    result = function(t, a, dtype)
    return result.view_of(a) if isinstance(a, Array) else result


def _read_only(function: Function, t: Tracer, a: Value) -> Value:
    result = function(t, a)
    result.frozen = len(result.shape) == 1
    return result


def _clear_of_zero(function: Function, t: Tracer, *args: Value) -> Value:
    """numpy takes another way, which keeps a tiny result from vanishing, or rounds a zero away."""
    result = function(t, *args)
    t.apply("divide", 1.0, t.apply("multiply", result, result))
    return result


def _with_a_bound(function: Function, t: Tracer, a: Value, low: Value, high: Value) -> Value:
    require(low is not None or high is not None, "clipping without a bound")
    return function(t, a, low, high)


def _as_numpy(function: Function, t: Tracer, a: Value) -> Value:
    return function(t, t.array(a))


def _choosing(function: Function, t: Tracer, *args: Value) -> Value:
    items = t.items(args[0]) if len(args) == 1 else args
    result = function(t, items)
    return one_of(t, result, items) if isinstance(result, Array) else result


def _without_lists(function: Function, t: Tracer, items: Value) -> Value:
    require(not any(isinstance(one, tuple | list) for one in t.items(items)), "a sum of lists")
    return function(t, items)


def _powers(function: Function, t: Tracer, a: Value, exponent: Value) -> Value:
    return t.power(a, exponent)  # by this tracer's own rules


_GUARDED: dict[Function, str] = {
    _along: "numpy.sum numpy.mean method.sum method.mean",
    _keeping_axes: "numpy.reshape numpy.squeeze method.reshape method.squeeze",
    _perhaps_itself: "numpy.asarray",
    _read_only: "numpy.diag numpy.diagonal method.diagonal",
    _clear_of_zero: "numpy.hypot math.hypot linalg.det",
    _with_a_bound: "numpy.clip method.clip",
    _as_numpy: "numpy.float64",
    _choosing: "builtin.min builtin.max",
    _without_lists: "builtin.sum",
    _powers: "numpy.power math.pow builtin.pow",
}
_GUARDS = {name: guard for guard, names in _GUARDED.items() for name in names.split()}


def _checked(owner: str, library: dict[str, Value], table: dict[str, str]) -> dict[str, Value]:
    """`table` gives the signatures, parted by `|`, for each row of names."""
    checked = {}
    for names, signatures in table.items():
        for name in names.split():
            function, guard = library[name], _GUARDS.get(f"{owner}.{name}")
            rows = [signature.split() for signature in signatures.split("|")]
            checked[name] = Checked(name, partial(guard, function) if guard else function, rows)
    return checked


_REAL = "tanh sin cos tan exp log log1p sqrt fabs"
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_ALSO_METHODS = {
    "dot": "numbers numbers",
    "sum mean": "summable axis=",
    "var std min max": "numbers",
    "clip": "numbers bound bound",
    "trace diagonal": "square",
    "transpose ravel squeeze": "array",
    "reshape": "array lengths",
    "copy": "any",
}

METHODS = _checked(
    "method",
    functions.METHODS,
    _ALSO_METHODS
    | {
        "reshape": "array lengths | array integer integer",
        "flatten": "array",
        "astype": "array type",
        "item": "floats",
    },
)
_NUMPY = _checked(
    "numpy",
    functions.MODULES["numpy"],
    _ALSO_METHODS
    | {
        f"{_REAL} arcsin arccos arctan abs absolute negative square": "numbers",
        "add subtract multiply divide matmul minimum maximum hypot": "numbers numbers",
        "outer cross": "vector vector",
        "power": "numbers any",
        "sign": "floats",
        "float64": "scalar",
        "shape size logical_not": "any",
        "logical_and logical_or": "any any",
        "where": "any any any",
        "array asarray": "any dtype=",
        "eye": "integer | integer integer",
        "identity": "integer",
        "zeros ones": "lengths dtype=",
        "zeros_like ones_like": "numbers dtype=",
        "full": "lengths scalar dtype=",
        "full_like": "floats scalar dtype=",
        "diag": "vector | square",
        "hstack stack": "parts",
        "concatenate": "vectors",
    },
)
_LINALG = {
    "inv det": "matrix",
    "solve": "matrix numbers",
    "norm": "vector ord= | matrix ord= | scalar",
    "matrix_power": "square integer",
    "multi_dot": "matrices",
}
_MATH = {f"{_REAL} asin acos atan": "scalar", "hypot": "scalar scalar", "pow": "scalar any"}

MODULES: dict[str, dict[str, Value]] = {
    "numpy": _NUMPY
    | _CONSTANTS
    | {
        "newaxis": None,
        "linalg": _checked("linalg", functions.MODULES["numpy"]["linalg"], _LINALG),
    },
    "math": _checked("math", functions.MODULES["math"], _MATH) | _CONSTANTS,
}
BUILTINS = _checked(
    "builtin",
    functions.BUILTINS,
    {
        "abs": "operand",
        "min max": "any | any any | any any any | any any any any",
        "sum len tuple": "any",
        "pow": "operand any",
        "float": "digits",
    },
)
