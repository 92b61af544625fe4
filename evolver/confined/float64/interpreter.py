"""An interpreter of scalar instructions, which LLVM compiles once for each process.

It is written with llvmlite and not with numba, so it compiles in a moment and needs no cache.

A register holds one number for each lane, and a lane runs one trajectory.
"""

import ctypes
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from evolver.core.operations import OPERATIONS, plain_name

WIDTH = 8  # lanes in a vector. A register has a whole number of vectors.

_NUMBER, _INTEGER = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_NUMBER, WIDTH)
_BITS, _FIRST_LANE = ir.IntType(64 * WIDTH), ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
_ARRAYS = {
    "code": _INTEGER,  # rows of an opcode, a target and three operands
    "registers": _NUMBER,
    "table": _NUMBER,  # the data, with a row for each step
    "estimates": _NUMBER,
    "table_rows": _INTEGER,  # the first of each lane
    "estimates_rows": _INTEGER,
}
_COUNTS = ("instructions", "register_lanes", "lanes", "first_step", "last_step")
INSTRUCTION_FIELDS = 5


def _all(number: float) -> Any:
    return ir.Constant(_VECTOR, [number] * WIDTH)


class _Arithmetic:
    """Each public method is an instruction. It takes vectors, and gives the target's new value."""

    def __init__(self, builder: Any) -> None:
        self._ir = builder

    def copy(self, a: Any) -> Any:
        return a

    def negative(self, a: Any) -> Any:
        return self._ir.fneg(a)

    def abs(self, a: Any) -> Any:
        return self._intrinsic("fabs", a)

    def add(self, a: Any, b: Any) -> Any:
        return self._ir.fadd(a, b)

    def subtract(self, a: Any, b: Any) -> Any:
        return self._ir.fsub(a, b)

    def multiply(self, a: Any, b: Any) -> Any:
        return self._ir.fmul(a, b)

    def divide(self, a: Any, b: Any) -> Any:
        return self._ir.fdiv(a, b)

    def accumulate(self, a: Any, b: Any, total: Any) -> Any:
        return self.add(total, self.multiply(a, b))

    def minimum(self, a: Any, b: Any) -> Any:
        return self._first_if(self._ir.fcmp_ordered("<", a, b), a, b)

    def maximum(self, a: Any, b: Any) -> Any:
        return self._first_if(self._ir.fcmp_ordered(">", a, b), a, b)

    def less(self, a: Any, b: Any) -> Any:
        return self._ir.select(self._ir.fcmp_ordered("<", a, b), _all(1), _all(0))

    def select(self, condition: Any, a: Any, b: Any) -> Any:
        return self._ir.select(self._ir.fcmp_ordered(">", condition, _all(0)), a, b)

    def sqrt(self, a: Any) -> Any:
        return self._intrinsic("sqrt", a)

    def mod(self, a: Any, b: Any) -> Any:
        """C's remainder has the sign of `a`, and numpy's that of `b`."""
        rest = self._ir.frem(a, b)
        signed = self.select(b, rest, self.negative(rest))
        return self.select(self.negative(signed), self.add(rest, b), rest)

    def check(self, a: Any, flag: Any) -> Any:
        """The flag, which turns to NaN if `a` is not finite."""
        return self._ir.fadd(flag, self._ir.fmul(a, _all(0)))

    def _first_if(self, condition: Any, a: Any, b: Any) -> Any:
        """NaN in either operand is the result, as in numpy."""
        return self._ir.select(self._ir.or_(condition, self._ir.fcmp_unordered("!=", a, a)), a, b)

    def _intrinsic(self, name: str, a: Any) -> Any:
        return self._call(f"llvm.{name}.v{WIDTH}f64", a)

    def _library(self, name: str, *operands: Any) -> Any:
        """Lanes that differ only in a slope's direction have equal values, and share a call."""
        builder, lanes = self._ir, list(map(_INTEGER, range(WIDTH)))

        def call(lane: Any, into: Any) -> Any:
            value = self._call(name, *(builder.extract_element(one, lane) for one in operands))
            return builder.insert_element(into, value, lane)

        def spread(vector: Any) -> Any:
            return builder.shuffle_vector(vector, vector, _FIRST_LANE)

        bits = [[builder.bitcast(x, _BITS) for x in (one, spread(one))] for one in operands]
        differs = functools.reduce(builder.or_, (builder.icmp_signed("!=", *two) for two in bits))
        shared, before = spread(call(lanes[0], operands[0])), builder.block
        with builder.if_then(differs):
            each = functools.reduce(lambda into, lane: call(lane, into), lanes[1:], shared)
            within = builder.block
        result = builder.phi(_VECTOR)
        result.add_incoming(shared, before)
        result.add_incoming(each, within)
        return result

    def _call(self, name: str, *operands: Any) -> Any:
        module, types = self._ir.module, [one.type for one in operands]
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(types[0], types), name)
        return self._ir.call(module.globals[name], operands)


_OWN = [name for name in vars(_Arithmetic) if not name.startswith("_")]
# Any other operation that the C library has is a call to it. Python's `math` has the same names.
_LIBRARY = {
    plain_name(op): one
    for op, one in OPERATIONS.items()
    if hasattr(math, one.c) and plain_name(op) not in _OWN
}
# `load` and `store` take a register, a column, and the number of columns.
_NAMES = ["load", "store", *_OWN, *_LIBRARY]
OPCODES = {name: code for code, name in enumerate(_NAMES)}


class _IrWriter:
    """Writes the function `run`, whose parameters are `_ARRAYS` and then `_COUNTS`."""

    def __init__(self) -> None:
        self.module = ir.Module()
        types = [kind.as_pointer() for kind in _ARRAYS.values()] + [_INTEGER] * len(_COUNTS)
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), types), "run")
        self._given = given = dict(zip([*_ARRAYS, *_COUNTS], function.args, strict=True))
        self._ir = ir.IRBuilder(function.append_basic_block())
        with (
            self._loop(given["last_step"], start=given["first_step"]) as step,
            self._loop(given["instructions"]) as place,
        ):
            self._dispatch(step, place)
        self._ir.ret_void()

    def _dispatch(self, step: Any, place: Any) -> None:
        builder = self._ir
        opcode, *fields = (
            builder.load(self._cell("code", place, _INTEGER(INSTRUCTION_FIELDS), _INTEGER(field)))
            for field in range(INSTRUCTION_FIELDS)
        )
        done = builder.append_basic_block()
        switch = builder.switch(opcode, done)
        for name, code in OPCODES.items():
            block = builder.append_basic_block(name)
            switch.add_case(code, block)
            builder.position_at_end(block)
            if name in ("load", "store"):
                self._transfer(name, step, *fields[:3])
            else:
                self._compute(name, fields)
            builder.branch(done)
        builder.position_at_end(done)

    def _transfer(self, name: str, step: Any, register: Any, column: Any, columns: Any) -> None:
        builder = self._ir
        array = "table" if name == "load" else "estimates"
        with self._loop(self._given["lanes"]) as lane:
            first = builder.load(builder.gep(self._given[f"{array}_rows"], [lane]))
            row = builder.add(first, step)
            ends = self._cell(array, row, columns, column), self._lane(register, lane)
            source, target = ends if name == "load" else ends[::-1]
            builder.store(builder.load(source), target)

    def _compute(self, name: str, fields: list[Any]) -> None:
        builder = self._ir
        arithmetic = _Arithmetic(builder)
        if called := _LIBRARY.get(name):
            operation = functools.partial(arithmetic._library, called.c)
            count = called.arity + called.numbers
        else:
            operation = getattr(arithmetic, name)
            count = len(inspect.signature(operation).parameters)
        with self._loop(self._given["lanes"], stride=WIDTH) as lane:
            target, *sources = (
                self._as_vector(self._lane(register, lane)) for register in fields[: 1 + count]
            )
            value = operation(*(builder.load(source, align=8) for source in sources))
            builder.store(value, target, align=8)

    def _lane(self, register: Any, lane: Any) -> Any:
        return self._cell("registers", register, self._given["register_lanes"], lane)

    def _cell(self, array: str, row: Any, columns: Any, column: Any) -> Any:
        return self._ir.gep(self._given[array], [self._ir.add(self._ir.mul(row, columns), column)])

    def _as_vector(self, pointer: Any) -> Any:
        return self._ir.bitcast(pointer, _VECTOR.as_pointer())

    @contextmanager
    def _loop(self, stop: Any, start: Any = None, stride: int = 1) -> Iterator[Any]:
        """It runs at least once."""
        builder = self._ir
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(_INTEGER)
        index.add_incoming(_INTEGER(0) if start is None else start, before)
        yield index
        following, after = builder.add(index, _INTEGER(stride)), builder.append_basic_block()
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
        builder.position_at_end(after)


@functools.cache
def interpreter() -> Callable[..., None]:
    """It takes the addresses of `_ARRAYS` and then `_COUNTS`, and checks none of them."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=1, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(_IrWriter().module)), machine)
    engine.finalize_object()
    types = [ctypes.c_void_p] * len(_ARRAYS) + [ctypes.c_int64] * len(_COUNTS)
    function: Any = ctypes.CFUNCTYPE(None, *types)(engine.get_function_address("run"))
    function.engine = engine  # It owns the machine code.
    run: Callable[..., None] = function
    return run
