"""Turns a genome's live rows, and the task's fixed code, into the machine's instructions.

Whatever is the same at every step of a trajectory is computed once, at its start.
"""

import numba

from evolver.confined.kernel.vm import layout
from evolver.confined.kernel.vm.instructions import emit, fill, reserve
from evolver.confined.kernel.vm.jit import (
    GENOME_TYPE,
    MACHINE_TYPE,
    compiled,
    inlined,
    inlined_as,
    shared,
)
from evolver.confined.kernel.vm.layout import AT_START, CANDIDATE, EACH_STEP, Genome, Record, Step
from evolver.confined.kernel.vm.lowering import lower


@inlined
def _emit_part(machine: Record, genome: Genome, part: int) -> None:
    inputs, end = machine.inputs[part], len(genome) - machine.outputs[part]
    for index in range(inputs):
        variable = numba.uint16(machine.reads[part, index])
        machine.place[0, index] = machine.value[variable]
        machine.hoisted[0, index] = machine.steady[variable]
    count = machine.live_count if part == CANDIDATE else len(genome) - inputs
    for turn in range(count):
        index = numba.uint16(machine.live_rows[turn] if part == CANDIDATE else inputs + turn)
        row = genome[index]
        if index >= end:
            variable = numba.uint16(machine.assigns[part, index - end])
            machine.value[variable] = machine.place[0, numba.uint16(row.args[0])]
            machine.steady[variable] = machine.hoisted[0, numba.uint16(row.args[0])]
        elif row.op >= layout.FIRST_HELPER:
            _emit_helper(machine, row, index)
        else:
            lower(machine, genome, index, numba.uint16(0))


@compiled
def _emit_helper(machine: Record, caller: Record, index: int) -> None:
    part = layout.FIRST_HELPER_PART + caller.op - layout.FIRST_HELPER
    body = machine.parts[part][: machine.part_rows[part]]
    for slot in range(machine.inputs[part]):
        machine.place[1, slot] = machine.place[0, caller.args[slot]]
        machine.hoisted[1, slot] = machine.hoisted[0, caller.args[slot]]
    for row in range(machine.inputs[part], len(body)):
        lower(machine, body, numba.uint16(row), numba.uint16(1))
    machine.place[0, index] = machine.place[1, len(body) - 1]
    machine.hoisted[0, index] = machine.hoisted[1, len(body) - 1]


@inlined
def _keep(machine: Record, to: int, source: int, length: int) -> None:
    emit(machine, EACH_STEP, Step.KEEP.value, (to, source, 0, 0), (length, 1, 1))


@inlined_as(numba.int64, numba.int64, numba.int64, numba.int64)
def _emit_pairwise(machine: Record, step: int, a: int, b: int, length: int) -> int:
    to = reserve(machine, length)
    emit(machine, EACH_STEP, step, (to, a, b, 0), (length, 1, 1))
    return to


@inlined
def _emit_misses(machine: Record, estimate: int, truth: int, length: int) -> int:
    """As `Problem.misses`. Whole turns are taken off, so that a small miss keeps its digits."""
    halves, periods = reserve(machine, length), reserve(machine, length)
    wraps, scales = reserve(machine, length), reserve(machine, length)
    for place in range(length):
        period = machine.periods[place]
        fill(machine, halves + place, 1, numba.float32(period / 2))
        fill(machine, periods + place, 1, numba.float32(period if period else 1.0))
        fill(machine, wraps + place, 1, numba.float32(1.0 if period else 0.0))
        fill(machine, scales + place, 1, numba.float32(1 / machine.error_units[place]))
    misses = _emit_pairwise(machine, Step.SUBTRACT.value, estimate, truth, length)
    shifted = _emit_pairwise(machine, Step.ADD.value, misses, halves, length)
    rest = _emit_pairwise(machine, Step.MOD.value, shifted, periods, length)
    turns = _emit_pairwise(machine, Step.SUBTRACT.value, shifted, rest, length)
    turns = _emit_pairwise(machine, Step.MULTIPLY.value, turns, wraps, length)
    misses = _emit_pairwise(machine, Step.SUBTRACT.value, misses, turns, length)
    return _emit_pairwise(machine, Step.MULTIPLY.value, misses, scales, length)


@inlined
def _emit_error(machine: Record) -> None:
    estimate, length = machine.value[machine.scored], machine.length[machine.scored]
    machine.estimate, machine.estimate_length = estimate, length
    if estimate < machine.start_count:  # feedback would overwrite it before it is traced
        machine.estimate = reserve(machine, length)
        _keep(machine, machine.estimate, estimate, length)
    truth, thresholds, extent = machine.truth, 0, (length, 1, 1)
    if machine.has_gaps:
        truth = reserve(machine, length)
        emit(machine, EACH_STEP, Step.FILL.value, (truth, estimate, machine.truth, 0), extent)
    if not machine.has_plain_misses:
        estimate, truth = _emit_misses(machine, estimate, truth, length), reserve(machine, length)
        fill(machine, truth, length, numba.float32(0))
    if machine.threshold:
        thresholds = reserve(machine, length)
        fill(machine, thresholds, length, numba.float32(machine.threshold))
    emit(machine, EACH_STEP, machine.error_step, (0, estimate, truth, thresholds), extent)


@inlined
def _emit_feedback(machine: Record) -> None:
    # State that becomes other state is copied aside first, or a swap would lose one half.
    for turn in range(2):
        for variable in range(machine.variable_count):
            source, home = machine.value[variable], machine.home[variable]
            overlaps = source < machine.start_count
            if machine.is_state[variable] and source != home and (turn or overlaps):
                length = machine.length[variable]
                machine.value[variable] = to = home if turn else reserve(machine, length)
                _keep(machine, to, source, length)


@inlined
def _emit_answers(machine: Record) -> None:
    """For a referee, the outputs one after another."""
    machine.estimate = machine.free
    for output in range(machine.outputs[CANDIDATE]):
        variable = machine.assigns[CANDIDATE, output]
        length = machine.length[variable]
        _keep(machine, reserve(machine, length), machine.value[variable], length)
    machine.estimate_length = machine.free - machine.estimate


@shared(numba.boolean, MACHINE_TYPE, GENOME_TYPE)
def assemble(machine: Record, genome: Genome) -> bool:
    """Load the genome whose rows were last marked live. False where it does not fit."""
    machine.code_length[EACH_STEP] = machine.code_length[AT_START] = 0
    machine.step_effort = machine.steps_run = machine.is_promoted = machine.native = 0
    machine.free, machine.is_in_banks = machine.errors + 2, machine.has_banks
    for variable in range(machine.variable_count):
        machine.value[variable] = machine.home[variable]
        machine.steady[variable] = machine.is_steady[variable]
    for part in range(layout.BEFORE, layout.AFTER + 1):
        rows = genome if part == CANDIDATE else machine.parts[part][: machine.part_rows[part]]
        if len(rows):
            _emit_part(machine, rows, part)
    if machine.referee:
        _emit_answers(machine)
    else:
        _emit_error(machine)
        if machine.start_count:
            _emit_feedback(machine)
    weight = machine.errors - 1
    emit(machine, EACH_STEP, Step.WEIGH.value, (machine.errors, weight, 0, 0), (1, 1, 1))
    longest = max(machine.code_length[EACH_STEP], machine.code_length[AT_START])
    return bool(longest <= layout.MAX_INSTRUCTIONS and machine.free <= machine.register_count)
