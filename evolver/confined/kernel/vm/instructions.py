"""Writes instructions into the machine, and hands out its registers."""

import numba

from evolver.confined.kernel.vm.jit import inlined, inlined_as
from evolver.confined.kernel.vm.lanes import splat, store
from evolver.confined.kernel.vm.layout import (
    EACH_STEP,
    MAX_INSTRUCTIONS,
    REGISTER_BYTES,
    SIZES,
    Record,
    Size,
    Step,
)

Triple = tuple[int, int, int]

_TRANSCENDENTAL_COST = 6


@inlined
def reserve(machine: Record, count: int) -> int:
    first: int = machine.free
    machine.free += count
    return first


@inlined
def fill(machine: Record, register: int, number: float) -> None:
    if register < machine.register_count:
        store(machine.registers + register * REGISTER_BYTES, splat(number))


@inlined
def _size(step: int, n: int, m: int, k: int) -> int:
    if step == Step.MATMUL and k != 2:
        return Size.ANY.value
    if n == 2 and m <= 2:
        return Size.PAIR.value if m == 1 else Size.SQUARE.value
    if n == 3 and m == 1:
        return Size.TRIPLE.value
    if n * m == 4 and step != Step.MATMUL and step != Step.GATHER:
        return Size.SQUARE.value
    return Size.ONE.value if n * m == 1 else Size.ANY.value


@inlined_as(numba.int64, numba.int64, *[numba.types.UniTuple(numba.int64, 3)] * 2)
def emit(machine: Record, step: int, to: int, operands: Triple, extent: Triple) -> None:
    """Add an instruction to the machine's current section. See INSTRUCTION for the triples."""
    section, (a, b, c), (n, m, k) = machine.section, operands, extent
    # An overlong program overwrites its last instruction, and `assemble` refuses it.
    code = machine.code[section, min(machine.code_length[section], MAX_INSTRUCTIONS - 1)]
    machine.code_length[section] += 1
    code.step, code.n, code.m, code.k = SIZES * step + _size(step, n, m, k), n, m, k
    code.to, code.a = to * REGISTER_BYTES, a * REGISTER_BYTES
    code.b, code.c = b * REGISTER_BYTES, c * REGISTER_BYTES
    if section == EACH_STEP:
        is_slow = Step.TANH.value <= step <= Step.LOG.value or step >= Step.UNIT.value
        machine.step_cost += 3 + n * m * k * (_TRANSCENDENTAL_COST if is_slow else 1)
