"""Runs the assembled program over a stretch of data: interpreted at first, then as machine code.

Both give the same bits. The work that is counted depends on the program and its steps alone, so a
search takes the same course on a processor for which there is no translation.
"""

import numba

from evolver.confined.kernel.vm.interpreter import execute, execute_in_banks
from evolver.confined.kernel.vm.jit import MACHINE_TYPE, call_with_four, inlined, shared
from evolver.confined.kernel.vm.lanes import load, splat, store, total
from evolver.confined.kernel.vm.layout import AT_START, BANK_REGISTERS, BANKS, EACH_STEP, Record
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R
from evolver.confined.kernel.vm.matrices import copy
from evolver.confined.kernel.vm.native.tables import MAX_OPERATIONS
from evolver.confined.kernel.vm.native.translation import translate

# Work, of which a unit takes about a nanosecond. Each pair is a fixed part, and one for each unit
# of a step's effort. The interpreter's fixed part is for each instruction.
_INTERPRETED, _NATIVE, _TRANSLATION = (1.7, 0.42), (5.0, 0.28), (600.0, 22.0)
# A formula is one long chain. Banks overlap four of them, and its machine code hardly any.
_IN_BANKS, _NATIVE_FORMULA = (0.7, 0.3), (3.0, 0.4)


@inlined
def _account(machine: Record, steps: int) -> None:
    """Count the work of these steps. Translate once that would have paid for the steps so far."""
    effort = machine.step_effort
    instructions = machine.code_length[EACH_STEP] + machine.step_count
    slow, fast = (_IN_BANKS, _NATIVE_FORMULA) if machine.is_in_banks else (_INTERPRETED, _NATIVE)
    interpreted, native = slow[0] * instructions + slow[1] * effort, fast[0] + fast[1] * effort
    translation = _TRANSLATION[0] + _TRANSLATION[1] * effort
    machine.steps_run += steps
    pays = machine.steps_run * (interpreted - native) > translation and effort <= MAX_OPERATIONS
    if pays and not machine.is_promoted:
        machine.is_promoted = True
        machine.work += int(translation)
        if machine.translator:
            machine.native = translate(machine)
    machine.work += int(steps * (native if machine.is_promoted else interpreted))


@inlined
def _interpret_in_banks(machine: Record, steps_at: int, steps: int, trace_at: int) -> int:
    """Gives the steps done, which are as many as fill the banks."""
    width, length, done = machine.step_count + 1, machine.estimate_length, steps - steps % BANKS
    for first in range(0, done, BANKS):
        for bank in range(BANKS):
            base = machine.registers + bank * BANK_REGISTERS * R
            copy(base, steps_at + (first + bank) * width * R, width)
        execute_in_banks(machine, numba.uint8(EACH_STEP))
        for bank in range(BANKS if trace_at else 0):
            estimate = machine.registers + (bank * BANK_REGISTERS + machine.estimate) * R
            copy(trace_at + (first + bank) * length * R, estimate, length)
    return done


@shared(numba.float64, MACHINE_TYPE, *[numba.int64] * 4)
def run(machine: Record, start_at: int, steps_at: int, steps: int, trace_at: int) -> float:
    """The summed error of some steps, which go on from the last where `start_at` is 0.

    Each step's estimate is written to `trace_at`. If that is 0 and the task has state, the last
    estimate stays in its registers.
    """
    _account(machine, steps)
    base, width, length = machine.registers, machine.step_count + 1, machine.estimate_length
    inputs, errors = base + machine.start_count * R, base + machine.errors * R
    estimate = base + machine.estimate * R
    store(errors, splat(0.0))
    if start_at:
        copy(base, start_at, machine.start_count)
    # The start is turn -1 of the same loop, so that there is only one copy of the interpreter.
    first = -1 if start_at and machine.code_length[AT_START] else 0
    if machine.is_in_banks and not machine.native:
        if first < 0:
            execute_in_banks(machine, numba.uint8(AT_START))
        first = _interpret_in_banks(machine, steps_at, steps, trace_at)
    for step in range(first, 0 if machine.native else steps):
        if step >= 0:
            copy(inputs, steps_at + step * width * R, width)
        error = execute(machine, numba.uint8(AT_START if step < 0 else EACH_STEP))
        if step < 0:
            store(errors, error)
        elif trace_at:
            copy(trace_at + step * length * R, estimate, length)
    if machine.native and steps:
        stride = length * R if trace_at else 0
        call_with_four(machine.native, steps_at, steps, trace_at or estimate, stride)
    return float(total(load(errors)))
