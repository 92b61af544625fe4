"""Writes instructions into the machine, and hands out its registers."""

import numba

from evolver.confined.kernel.vm.jit import inlined_as
from evolver.confined.kernel.vm.lanes import splat, store
from evolver.confined.kernel.vm.layout import (
    BANK_REGISTERS,
    BANKS,
    EACH_STEP,
    LARGE,
    MAX_INSTRUCTIONS,
    REGISTER_BYTES,
    Record,
)

Triple = tuple[int, int, int]

_INT = numba.int64


@inlined_as(_INT)
def reserve(machine: Record, count: int) -> int:
    first: int = machine.free
    machine.free += count
    return first


@inlined_as(_INT, _INT, numba.float32)
def fill(machine: Record, first: int, count: int, number: float) -> None:
    for register in range(first, min(first + count, machine.register_count)):
        address = machine.registers + register * REGISTER_BYTES
        store(address, splat(number))
        if machine.has_banks:
            for bank in range(1, BANKS):
                store(address + bank * BANK_REGISTERS * REGISTER_BYTES, splat(number))


@inlined_as(numba.uint8, numba.uint8, numba.types.UniTuple(_INT, 4), numba.types.UniTuple(_INT, 3))
def emit(
    machine: Record, section: int, step: int, registers: tuple[int, int, int, int], extent: Triple
) -> None:
    """Add an instruction to a section. See INSTRUCTION for the registers and the extent."""
    (to, a, b, c), (n, m, k), length = registers, extent, machine.code_length[section]
    # An overlong program overwrites its last instruction, and `assemble` refuses it.
    code = machine.code[section, numba.uint16(min(length, MAX_INSTRUCTIONS - 1))]
    machine.code_length[section] = length + 1
    code.to, code.a = to * REGISTER_BYTES, a * REGISTER_BYTES
    code.b, code.c = b * REGISTER_BYTES, c * REGISTER_BYTES
    code.step, code.n, code.m, code.k = step, n, m, k
    code.form = machine.form[
        step, numba.uint8(min(n, LARGE)), numba.uint8(min(m, LARGE)), numba.uint8(min(k, LARGE))
    ]
    machine.step_effort += (section == EACH_STEP) * machine.effort[step] * n * m * k
