"""Runs the assembled program over a stretch of data: interpreted at first, then as machine code.

Both give the same bits. The work that is counted depends on the program and its steps alone, so a
search takes the same course on a processor for which there is no translation.
"""

import numba

from evolver.confined.kernel.vm.interpreter import execute
from evolver.confined.kernel.vm.jit import MACHINE_TYPE, call_with_four, inlined, shared
from evolver.confined.kernel.vm.lanes import load, splat, store, total
from evolver.confined.kernel.vm.layout import AT_START, EACH_STEP, Record
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R
from evolver.confined.kernel.vm.matrices import copy
from evolver.confined.kernel.vm.native.tables import MAX_OPERATIONS
from evolver.confined.kernel.vm.native.translation import translate

# Work, of which a unit takes about a nanosecond.
_AN_INSTRUCTION, _INTERPRETED_EFFORT = 2.0, 0.4
_A_NATIVE_STEP, _NATIVE_EFFORT = 2.0, 0.25
_A_TRANSLATION, _TRANSLATED_EFFORT = 500, 20


@inlined
def _account(machine: Record, steps: int) -> None:
    """Count the work of these steps. Translate once that would have paid for the steps so far."""
    effort = machine.step_effort
    instructions = machine.code_length[EACH_STEP] + machine.step_count
    interpreted = _AN_INSTRUCTION * instructions + _INTERPRETED_EFFORT * effort
    native = _A_NATIVE_STEP + _NATIVE_EFFORT * effort
    translation = _A_TRANSLATION + _TRANSLATED_EFFORT * effort
    machine.steps_run += steps
    pays = machine.steps_run * (interpreted - native) > translation and effort <= MAX_OPERATIONS
    if pays and not machine.is_promoted:
        machine.is_promoted = True
        machine.work += translation
        if machine.translator:
            machine.native = translate(machine)
    machine.work += int(steps * (native if machine.is_promoted else interpreted))


@shared(numba.float64, MACHINE_TYPE, *[numba.int64] * 4)
def run(machine: Record, start_at: int, steps_at: int, steps: int, trace_at: int) -> float:
    """The summed error of some steps, which go on from the last where `start_at` is 0.

    Each step's estimate is written to `trace_at`. If that is 0, the last stays in its registers.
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
