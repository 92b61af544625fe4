"""How the kernel's functions are compiled, and the few things that numba has no words for."""

import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Private to this process: the host keeps the compiled files, and hands them to each worker.
numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="kernel-")

# The loops here run two or three times. Unrolling them eightfold slows both them and the compiler.
llvmlite.binding.set_option("", "-unroll-runtime=false")

# Nothing here allocates, and counting references to arrays would cost more than the arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it in the cache."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `compiled`, but copied into each caller, where constant sizes unroll its loops."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def inlined_as(*after_machine: Any) -> Callable[[Function], Function]:
    """`inlined` for these types alone, where numba would compile a copy for each literal."""

    def decorate(function: Function) -> Function:
        dispatcher: Any = inlined(function)
        typed_call = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: typed_call(
            (given[0], *after_machine), named
        )
        return cast(Function, dispatcher)

    return decorate


def primitive(result: Any, arguments: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """A function of up to four arguments whose LLVM code is `build(builder, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = build(builder, *values)
        return context.get_dummy_value() if result is types.void else value

    typed = result(*arguments), generate
    by_arity: list[Callable[..., Any]] = [
        lambda context, a: typed,
        lambda context, a, b: typed,
        lambda context, a, b, c: typed,
        lambda context, a, b, c, d: typed,
    ]
    return intrinsic(by_arity[len(arguments) - 1])


def _call(builder: Any, address: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, signature.as_pointer()), arguments)


pointer = primitive(
    types.voidptr,
    (types.int64,),
    lambda builder, address: builder.inttoptr(address, ir.IntType(8).as_pointer()),
)
# Calls the C function at an address with three integers.
call_at = primitive(types.float64, (types.int64,) * 4, _call)
