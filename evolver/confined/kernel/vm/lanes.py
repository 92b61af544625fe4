"""A numba type for sixteen float32 values side by side, which LLVM keeps in SIMD registers.

Plain loops over the lanes do not vectorise inside an interpreter, so the vectors are explicit.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from evolver.confined.kernel.vm.jit import primitive
from evolver.confined.kernel.vm.layout import LANES

Lanes = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127


class _LanesType(types.Type):  # type: ignore[misc]
    pass


LANES_TYPE = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _on_lanes(arity: int, build: Callable[..., Any]) -> Any:
    return primitive(LANES_TYPE, (LANES_TYPE,) * arity, build)


def _llvm(name: str, arity: int) -> Any:
    def build(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS] * arity)
        full_name = f"llvm.{name}.v{LANES}f32"
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, values)

    return _on_lanes(arity, build)


def _at(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _FLOATS.as_pointer())


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, None))


def _total(builder: Any, value: Any) -> Any:
    count = LANES
    while count > 1:
        count //= 2
        upper = ir.Constant(_INTEGERS, [(lane + count) % LANES for lane in range(LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, upper))
    return builder.extract_element(value, ir.IntType(32)(0))


def _integers(number: int) -> Any:
    return ir.Constant(_INTEGERS, [number] * LANES)


def _power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _integers(_EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, _integers(_MANTISSA_BITS)), _FLOATS)


def _exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, _INTEGERS), _integers(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _integers(_EXPONENT_BIAS)), _FLOATS)


def _extreme(builder: Any, order: str, x: Any, y: Any) -> Any:
    """A comparison with NaN picks the second value. Tried both ways, NaN is in the joined bits."""
    picks = (builder.select(builder.fcmp_ordered(order, a, b), a, b) for a, b in ((x, y), (y, x)))
    joined = builder.or_(*(builder.bitcast(pick, _INTEGERS) for pick in picks))
    return builder.bitcast(joined, _FLOATS)


load = primitive(LANES_TYPE, (types.int64,), lambda b, address: b.load(_at(b, address), align=4))
store = primitive(
    types.void,
    (types.int64, LANES_TYPE),
    lambda b, address, value: b.store(value, _at(b, address), align=4),
)
splat = primitive(LANES_TYPE, (types.float32,), _splat)
total = primitive(types.float32, (LANES_TYPE,), _total)
# if_less(a, b, then, otherwise), lane by lane.
if_less = _on_lanes(
    4, lambda b, x, y, then, other: b.select(b.fcmp_ordered("<", x, y), then, other)
)
multiply_add = _llvm("fmuladd", 3)
absolute = _llvm("fabs", 1)
square_root = _llvm("sqrt", 1)
nearest = _llvm("rint", 1)
# These two pass NaN on, as numpy's do.
minimum = _on_lanes(2, lambda builder, x, y: _extreme(builder, "<", x, y))
maximum = _on_lanes(2, lambda builder, x, y: _extreme(builder, ">", x, y))
power_of_two = _on_lanes(1, _power_of_two)
exponent = _on_lanes(1, _exponent)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    apply = _on_lanes(2, lambda builder, a, b: getattr(builder, instruction)(a, b))

    # No annotations: numba wants the signatures of the two functions to be identical.
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == LANES_TYPE else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
