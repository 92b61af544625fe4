"""How the kernel's functions are compiled, and the few things that numba has no words for."""

import inspect
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from evolver.confined.kernel.vm.layout import MACHINE, ROW

Function = TypeVar("Function", bound=Callable[..., Any])

# Private to this process: the host keeps the compiled files, and hands them to each worker.
numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="kernel-")

# The loops here run two or three times. Unrolling them eightfold slows both them and the compiler.
llvmlite.binding.set_option("", "-unroll-runtime=false")

# Nothing here allocates, and counting references to arrays would cost more than the arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

MACHINE_TYPE = numba.from_dtype(MACHINE)
GENOME_TYPE = numba.from_dtype(ROW)[::1]


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that only ever runs as a part of its callers.

    numba would optimise it and make machine code of it, and then again for each caller above it.
    """

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # numba needs the addresses of the module's variables, so those alone are made.
        whole, common = self._final_module, llvmlite.binding.Linkage.common
        variables = [str(one) for one in whole.global_variables if one.linkage == common]
        self._final_module = llvmlite.binding.parse_assembly("\n".join(variables))
        super()._finalize_final_module()
        self._final_module = whole


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _PartLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


_PART = {"no_cpython_wrapper": True, "pipeline_class": _PartCompiler, **_OPTIONS}

# The functions that are `shared`, with the types of their result and arguments.
SHARED: dict[Any, tuple[Any, ...]] = {}


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it in the cache."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(**_PART)(function))


def inlined(function: Function) -> Function:
    """Like `compiled`, but copied into each caller, where constant sizes unroll its loops."""
    return cast(Function, numba.njit(forceinline=True, **_PART)(function))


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


def shared(result: Any, *arguments: Any) -> Callable[[Function], Function]:
    """Like `compiled`, for a large function: all its callers use one copy, which they find by name.

    `link` must have been called before any of them is compiled or loaded.
    """

    def decorate(function: Function) -> Function:
        SHARED[entry(function)] = (result, *arguments)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(result, arguments)
            callee = cgutils.get_or_insert_function(builder.module, kind, _symbol(function))
            return context.call_conv.call_function(builder, callee, result, arguments, values)[1]

        return cast(Function, generated(result, arguments, generate))

    return decorate


def link() -> None:
    """Compile the shared functions, or load them from the cache, and publish their addresses."""
    for dispatcher, (result, *arguments) in SHARED.items():
        dispatcher.compile(result(*arguments))
        (found,) = dispatcher.overloads.values()
        address = found.library.get_pointer_to_function(found.fndesc.mangled_name)
        llvmlite.binding.add_symbol(_symbol(dispatcher.py_func), address)


def _symbol(function: Any) -> str:
    return f"{function.__module__}.{function.__name__}"


def generated(result: Any, arguments: tuple[Any, ...], generate: Callable[..., Any]) -> Any:
    """A function whose code comes from numba's `generate(context, builder, signature, values)`."""

    def typer(*given: Any) -> Any:
        return result(*arguments), generate

    # numba reads the number of arguments from the signature.
    names = ("context", *(f"argument_{place}" for place in range(len(arguments))))
    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(typer)


def primitive(result: Any, arguments: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """A function whose LLVM code is `build(builder, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = build(builder, *values)
        return context.get_dummy_value() if result is types.void else value

    return generated(result, arguments, generate)


def record_at(record: Any) -> Any:
    """A function that gives the record of this numba type at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(record))

    return generated(record, (types.int64,), generate)


def _call(builder: Any, address: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, signature.as_pointer()), arguments)


pointer = primitive(
    types.voidptr,
    (types.int64,),
    lambda builder, address: builder.inttoptr(address, ir.IntType(8).as_pointer()),
)
# Calls the C function at an address with three integers, or with four.
call_at = primitive(types.float64, (types.int64,) * 4, _call)
call_with_four = primitive(types.float64, (types.int64,) * 5, _call)
