"""Gives the plan's values the processor's registers, and writes its code.

When registers run out, the value that is needed last goes back to memory (Belady's rule).
"""

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from evolver.confined.kernel.vm.genome import mix
from evolver.confined.kernel.vm.jit import (
    MACHINE_TYPE,
    compiled,
    inlined,
    inlined_as,
    record_at,
    shared,
)
from evolver.confined.kernel.vm.layout import EACH_STEP, Record
from evolver.confined.kernel.vm.native import x86
from evolver.confined.kernel.vm.native.planning import DROPPED, plan
from evolver.confined.kernel.vm.native.tables import (
    CACHE_ENTRIES,
    CODE_BYTES,
    IN_MEMORY,
    MASK,
    NEVER,
    NOTHING,
    OWN_VALUES,
    TRANSLATOR,
    Operation,
)

_COPY, _STORE = Operation.COPY.value, Operation.STORE.value
_MULTIPLY_ADD = Operation.MULTIPLY_ADD.value

_translator_at = record_at(numba.from_dtype(TRANSLATOR))


@inlined_as(numba.int64)
def _vacate(translator: Record, register: int) -> None:
    index = translator.holds[register]
    value = translator.values[index]
    if value.is_unsaved:
        x86.on_memory(translator, _STORE, register, 0, index)
    value.register, value.is_unsaved = IN_MEMORY, False
    translator.free |= 1 << register


@compiled
def _make_room(translator: Record) -> None:
    register, latest = 0, -1
    for other in range(translator.pinned, translator.register_count):
        next_use = translator.values[translator.holds[other]].next_use
        if next_use > latest:
            register, latest = other, next_use
    _vacate(translator, register)


@inlined_as(numba.uint16)
def _place(translator: Record, index: int) -> int:
    """A register for a value that has none."""
    if not translator.free:
        _make_room(translator)
    register = numba.uint8(trailing_zeros(translator.free))
    translator.free &= translator.free - 1
    translator.holds[register], translator.values[index].register = index, register
    return int(register)


@inlined_as(numba.uint16, numba.uint16)
def _used(translator: Record, index: int, next_use: int) -> None:
    value = translator.values[index]
    value.next_use = next_use
    if next_use == NEVER and value.register != IN_MEMORY and not value.is_pinned:
        translator.free |= 1 << value.register
        value.register, value.is_unsaved = IN_MEMORY, False


@inlined_as(*[numba.int64] * 5)
def _operate(translator: Record, operation: int, to: int, a: int, b: int, index: int) -> None:
    """`b` is the register of the value `index`, if it has one."""
    if b == IN_MEMORY:
        x86.on_memory(translator, operation, to, a, index)
    else:
        x86.on_registers(translator, operation, to, a, b)


@inlined
def _write_operation(translator: Record, planned: Record) -> None:
    values, operation, next_use = translator.values, planned.operation, planned.next_use
    to, a, b, c = planned.value[0], planned.value[1], planned.value[2], planned.value[3]
    if values[a].register == IN_MEMORY:
        x86.on_memory(translator, _COPY, _place(translator, a), 0, a)
    in_a, in_b, in_c = values[a].register, values[b].register, values[c].register
    _used(translator, c, next_use[3] if next_use[3] == NEVER else values[c].next_use)
    # These begin as a copy of c, which must not land on a or b. Others may replace an operand.
    begins_as_c = operation in (_MULTIPLY_ADD, _COPY)
    if not begins_as_c:
        _used(translator, a, next_use[1])
        _used(translator, b, next_use[2])
    result = values[to]
    if not result.is_pinned:
        # Where c has just died, its register is the one to take.
        free, inherited = translator.free, translator.free & (1 << (in_c & 63))
        translator.free = inherited if begins_as_c and inherited else free
        _place(translator, to)
        translator.free = free & ~(1 << result.register)
    if begins_as_c and in_c != result.register:
        _operate(translator, _COPY, result.register, 0, in_c, c)
    if operation == _STORE:
        x86.trace(translator, in_a, translator.traced)
        translator.traced += 1
    elif operation != _COPY:
        _operate(translator, operation, result.register, in_a, in_b, b)
    for slot in range(1, 4):
        if planned.value[slot] != to:
            _used(translator, planned.value[slot], next_use[slot])
    result.next_use, result.is_unsaved = next_use[0], True


@inlined
def _write_function(translator: Record, machine: Record) -> None:
    translator.first_input, translator.traced = OWN_VALUES + machine.start_count, 0
    translator.input_count = machine.step_count + 1
    translator.free = (1 << translator.register_count) - (1 << translator.pinned)
    nothing, mask = translator.values[NOTHING], translator.values[MASK]
    nothing.register, nothing.is_pinned = 0, True
    mask.register, mask.is_pinned = translator.mask_register, True
    x86.enter(translator, machine.registers)
    for register in range(translator.pinned):
        x86.on_memory(translator, _COPY, register, 0, translator.holds[register])
    top = translator.position
    for index in range(translator.plan_length):
        if translator.plan[index].operation != DROPPED:
            _write_operation(translator, translator.plan[index])
    # What is still in a register is for the next step.
    for register in range(translator.pinned, translator.register_count):
        if not translator.free >> register & 1:
            _vacate(translator, register)
    x86.repeat(translator, top)
    for register in range(translator.pinned):
        _vacate(translator, register)
    x86.leave(translator)


@inlined
def _key(machine: Record) -> np.uint64:
    """Constants are in registers, so programs that differ in nothing else have one key."""
    key = mix(np.uint64(1), np.uint64(machine.estimate))
    for index in range(machine.code_length[EACH_STEP]):
        code = machine.code[EACH_STEP, index]
        key = mix(key, np.uint64(code.step | code.n << 8 | code.m << 16 | code.k << 24))
        key = mix(key, np.uint64(code.to << 32 | code.a))
        key = mix(key, np.uint64(code.b << 32 | code.c))
    return key


@shared(numba.int64, MACHINE_TYPE)
def translate(machine: Record) -> int:
    """The address of a function that runs the machine's program, or 0. See `x86`."""
    translator, key = _translator_at(machine.translator), _key(machine)
    entry = key % np.uint64(CACHE_ENTRIES)
    if translator.keys[entry] != key:
        if translator.position > translator.code + CODE_BYTES:
            translator.position = translator.code
            for other in range(CACHE_ENTRIES):
                translator.keys[other] = translator.addresses[other] = 0
        translator.keys[entry], translator.addresses[entry] = key, 0
        if plan(translator, machine):
            # A write to the cache line of code that has just run would stall the processor.
            translator.addresses[entry] = translator.position = translator.position + 127 & -64
            _write_function(translator, machine)
    return int(translator.addresses[entry])
