"""Element-wise functions that are no operation of their own, written in those that are."""

import math
from collections.abc import Callable
from typing import Any

from evolver.graph.lift.values import NotLiftable, Traced, Tracer, Value


def _side(t: Tracer, a: Traced) -> Traced:
    """The sign, but 1 at zero, so that an odd curve keeps its slope there."""
    return t.select(t.apply("less", a, 0), -1.0, 1.0)


def _cosh(t: Tracer, a: Traced) -> Traced:
    return (t.apply("exp", a) + t.apply("exp", -a)) / 2


def _arcsinh(t: Tracer, a: Traced) -> Traced:
    return _side(t, a) * t.apply("log", t.apply("abs", a) + t.apply("sqrt", a * a + 1))


def _sinc(t: Tracer, a: Traced) -> Traced:
    angle = a * math.pi
    is_small = t.apply("less", t.apply("abs", angle), 1e-4)
    return t.select(is_small, -angle * angle / 6 + 1, t.apply("sin", angle) / angle)


def _logaddexp(t: Tracer, a: Traced, b: Traced) -> Traced:
    top = t.apply("maximum", a, b)
    return top + t.apply("log", t.apply("exp", a - top) + t.apply("exp", b - top))


def _floor(t: Tracer, a: Traced) -> Traced:
    if t.is_candidate:
        # The replay check lets a result be rounded, which it cannot tell from a printed graph.
        raise NotLiftable("a candidate that rounds keeps its source")
    return t.apply("math.floor", a)


def _round(t: Tracer, a: Traced, decimals: int = 0) -> Traced:
    """A half goes to the even neighbour."""
    a = a * 10.0**decimals
    up = _floor(t, a + 0.5)
    return t.select(up - a - 0.5, up, _floor(t, up / 2) * 2) / 10.0**decimals


def _on_floats(formula: Callable[..., Traced]) -> Callable[..., Traced]:
    return lambda t, *args: formula(t, *(t.wrap(t.array(one).wire) for one in args))


_FORMULAS: dict[str, Callable[..., Any]] = {
    "tan": lambda t, a: t.apply("sin", a) / t.apply("cos", a),
    "acos": lambda t, a: t.apply("subtract", math.pi / 2, t.apply("math.arcsin", a)),
    "sinh": lambda t, a: t.apply("tanh", a) * _cosh(t, a),
    "cosh": _cosh,
    "asinh": _arcsinh,
    "acosh": lambda t, a: t.apply("log", a + t.apply("sqrt", a * a - 1)),
    "atanh": lambda t, a: t.apply("log", (a + 1) / -(a - 1)) / 2,
    "sinc": _sinc,
    "radians": lambda t, a: a * (math.pi / 180),
    "degrees": lambda t, a: a * (180 / math.pi),
    "log1p": lambda t, a: t.apply("log", t.apply("add", 1.0, a)),
    "log2": lambda t, a: t.apply("log", a) / math.log(2),
    "log10": lambda t, a: t.apply("log", a) / math.log(10),
    "logaddexp": _logaddexp,
    "exp2": lambda t, a: t.power(2, a),
    "expm1": lambda t, a: t.apply("tanh", a / 2) * (t.apply("exp", a) + 1),  # exact near zero
    "cbrt": lambda t, a: _side(t, a) * t.power(t.apply("abs", a), 1 / 3),
    "fabs": lambda t, a: t.apply("abs", a),
    "copysign": lambda t, a, b: t.apply("abs", a) * _side(t, b),
    "heaviside": lambda t, a, at_zero: t.select(a, t.apply("less", 0, a), at_zero),
    "fmod": lambda t, a, b: t.apply("math.mod", a, t.apply("abs", b) * _side(t, a)),
    "ceil": lambda t, a: -t.apply("math.floor", -a),
    "trunc": lambda t, a: _side(t, a) * _floor(t, t.apply("abs", a)),
    "rint": _round,
}
CURVES: dict[str, Value] = {name: _on_floats(one) for name, one in _FORMULAS.items()}


def rounded(t: Tracer, a: Value, decimals: int = 0) -> Traced:
    return _round(t, t.array(a), decimals)


def remainder(t: Tracer, a: Value, b: Value) -> Traced:
    """That of `math`, which is from the nearest multiple."""
    return t.apply("subtract", a, _round(t, t.apply("divide", a, b)) * b)
