"""Turns a genome's live rows, and the task's fixed code, into the machine's instructions.

Whatever is the same at every step of a trajectory is computed once, at its start.
"""

import numba

from evolver.confined.kernel.vm import layout
from evolver.confined.kernel.vm.instructions import emit, fill, reserve
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import AT_START, CANDIDATE, EACH_STEP, Genome, Record, Step
from evolver.confined.kernel.vm.lowering import lower


@compiled
def assemble(machine: Record, genome: Genome) -> bool:
    """Load the genome whose rows were last marked live. False where it does not fit."""
    machine.code_length[EACH_STEP] = machine.code_length[AT_START] = 0
    machine.free = machine.start_count + machine.step_count
    machine.step_cost = machine.step_count
    for variable in range(machine.variable_count):
        machine.value[variable] = machine.home[variable]
        machine.steady[variable] = machine.is_steady[variable]
    for part in range(layout.BEFORE, layout.AFTER + 1):
        if part == CANDIDATE:
            _emit_part(machine, genome, part)
        elif machine.part_rows[part]:
            _emit_part(machine, machine.parts[part][: machine.part_rows[part]], part)
    machine.section = EACH_STEP
    if not machine.referee:
        _emit_error(machine)
        _emit_feedback(machine)
    longest = max(machine.code_length[EACH_STEP], machine.code_length[AT_START])
    return bool(longest <= layout.MAX_INSTRUCTIONS and machine.free <= machine.register_count)


@compiled
def _emit_part(machine: Record, genome: Genome, part: int) -> None:
    inputs, end = machine.inputs[part], len(genome) - machine.outputs[part]
    for index in range(inputs):
        machine.place[0, index] = machine.value[machine.reads[part, index]]
        machine.hoisted[0, index] = machine.steady[machine.reads[part, index]]
    count = machine.live_count if part == CANDIDATE else len(genome) - inputs
    for turn in range(count):
        index = machine.live_rows[turn] if part == CANDIDATE else inputs + turn
        row = genome[index]
        if index >= end:
            variable = machine.assigns[part, index - end]
            machine.value[variable] = machine.place[0, row.args[0]]
            machine.steady[variable] = machine.hoisted[0, row.args[0]]
        elif row.op >= layout.FIRST_HELPER:
            _emit_helper(machine, row, index)
        else:
            lower(machine, genome, index, numba.int64(0))


@compiled
def _emit_helper(machine: Record, caller: Record, index: int) -> None:
    part = layout.FIRST_HELPER_PART + caller.op - layout.FIRST_HELPER
    body = machine.parts[part][: machine.part_rows[part]]
    for slot in range(machine.inputs[part]):
        machine.place[1, slot] = machine.place[0, caller.args[slot]]
        machine.hoisted[1, slot] = machine.hoisted[0, caller.args[slot]]
    for row in range(machine.inputs[part], len(body)):
        lower(machine, body, row, numba.int64(1))
    machine.place[0, index] = machine.place[1, len(body) - 1]
    machine.hoisted[0, index] = machine.hoisted[1, len(body) - 1]


@inlined
def _emit_error(machine: Record) -> None:
    estimate, length = machine.value[machine.scored], machine.length[machine.scored]
    machine.estimate = estimate
    if estimate < machine.start_count:  # feedback would overwrite it before it is traced
        machine.estimate = reserve(machine, length)
        emit(machine, Step.KEEP.value, machine.estimate, (estimate, 0, 0), (length, 1, 1))
    if machine.has_gaps:
        emit(machine, Step.FILL.value, machine.truth, (estimate, 0, 0), (length, 1, 1))
    threshold = reserve(machine, 1)
    fill(machine, threshold, machine.huber_threshold)
    emit(machine, machine.error_step, 0, (estimate, machine.truth, threshold), (length, 1, 1))


@inlined
def _emit_feedback(machine: Record) -> None:
    # State that becomes other state is copied aside first, or a swap would lose one half.
    for final in (False, True):
        for variable in range(machine.variable_count):
            source, home = machine.value[variable], machine.home[variable]
            overlaps = source < machine.start_count
            if machine.is_state[variable] and source != home and (final or overlaps):
                length = machine.length[variable]
                machine.value[variable] = to = home if final else reserve(machine, length)
                emit(machine, Step.KEEP.value, to, (source, 0, 0), (length, 1, 1))
