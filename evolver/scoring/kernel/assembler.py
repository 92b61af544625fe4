"""Turns a genome's live rows, and the task's fixed code, into the machine's instructions.

Whatever is the same at every step of a trajectory is computed once, at its start.
"""

import numba

from evolver.scoring.kernel.genome import ASSIGN, CONSTANT, IDENTITY, INDEX, SCALE, elements
from evolver.scoring.kernel.jit import compiled, inlined, inlined_as
from evolver.scoring.kernel.lanes import splat, store
from evolver.scoring.kernel.layout import (
    AFTER,
    AT_START,
    BEFORE,
    CANDIDATE,
    CODES,
    EACH_STEP,
    FIRST_HELPER,
    FIRST_HELPER_PART,
    MAX_INSTRUCTIONS,
    REGISTER_BYTES,
    SIZES,
    Genome,
    Record,
    Size,
    Step,
)

_MATMUL, _OUTER, _INVERSE = CODES["matmul"], CODES["outer"], CODES["inverse"]
_TRANSPOSE, _SUM, _DIAG = CODES["transpose"], CODES["sum"], CODES["diag"]
_GATHER = Step.GATHER.value
_TRANSCENDENTAL_COST = 6


@inlined
def _reserve(machine: Record, count: int) -> int:
    first: int = machine.free
    machine.free += count
    return first


@inlined
def _size(step: int, n: int, m: int, k: int) -> int:
    if step == Step.MATMUL and k != 2:
        return Size.ANY.value
    if n == 2 and m <= 2:
        return Size.PAIR.value if m == 1 else Size.SQUARE.value
    if n * m == 4 and step != Step.MATMUL and step != Step.GATHER:
        return Size.SQUARE.value
    return Size.ONE.value if n * m == 1 else Size.ANY.value


@inlined_as(*[numba.int64] * 9)
def _emit(
    machine: Record, once: bool, step: int, to: int, a: int, b: int, c: int, n: int, m: int, k: int
) -> None:
    section = AT_START if once else EACH_STEP
    # An overlong program overwrites its last instruction, and `assemble` refuses it.
    code = machine.code[section, min(machine.code_length[section], MAX_INSTRUCTIONS - 1)]
    machine.code_length[section] += 1
    code.step, code.n, code.m, code.k = SIZES * step + _size(step, n, m, k), n, m, k
    code.to, code.a = to * REGISTER_BYTES, a * REGISTER_BYTES
    code.b, code.c = b * REGISTER_BYTES, c * REGISTER_BYTES
    if not once:
        is_slow = Step.TANH.value <= step <= Step.LOG.value
        machine.step_cost += 3 + n * m * k * (_TRANSCENDENTAL_COST if is_slow else 1)


@inlined
def _fill(machine: Record, register: int, number: float) -> None:
    if register < machine.register_count:
        store(machine.registers + register * REGISTER_BYTES, splat(number))


@compiled
def _spread(machine: Record, once: bool, source: int, kind: int, wanted: int) -> int:
    """The registers that hold a value of `kind`, broadcast to the kind `wanted`."""
    if elements(machine, kind) == elements(machine, wanted):
        return source
    to, width = _reserve(machine, elements(machine, wanted)), machine.width[kind]
    down, across = width if machine.height[kind] > 1 else 0, 1 if width > 1 else 0
    n, m = machine.height[wanted], machine.width[wanted]
    if n == 1:
        n, m, down = m, n, across
    _emit(machine, once, _GATHER, to, source, down, across, n, m, 1)
    return to


@compiled
def _emit_row(machine: Record, genome: Genome, index: int, level: int) -> None:
    place, hoisted, row = machine.place[level], machine.hoisted[level], genome[index]
    op, arity, count = row.op, machine.arity[row.op], elements(machine, row.kind)
    once = True
    for slot in range(arity):
        once &= hoisted[row.args[slot]] != 0
    hoisted[index] = once
    if arity == 0:
        place[index] = to = _reserve(machine, count)
        for i in range(count):
            on_diagonal = op == IDENTITY and i % (machine.width[row.kind] + 1) == 0
            _fill(machine, to + i, row.numbers[i] if op == CONSTANT else on_diagonal * 1.0)
        return
    first, second = row.args[0], row.args[1 if arity > 1 else 0]
    a, b, a_kind, b_kind = place[first], place[second], genome[first].kind, genome[second].kind
    if op in (ASSIGN, INDEX):
        place[index] = a + (row.position * count if op == INDEX else 0)
        return
    place[index] = to = _reserve(machine, count)
    height, width = machine.height[a_kind], machine.width[a_kind]
    if op == SCALE:
        b = _reserve(machine, count)
        for i in range(count):
            _fill(machine, b + i, row.numbers[0])
        _emit(machine, once, Step.MULTIPLY.value, to, a, b, 0, count, 1, 1)
    elif machine.step[op] >= 0:
        c = 0
        if arity > 1:
            a = _spread(machine, hoisted[first] != 0, a, a_kind, row.kind)
            b = _spread(machine, hoisted[second] != 0, b, b_kind, row.kind)
        if arity > 2:
            third = row.args[2]
            c = _spread(machine, hoisted[third] != 0, place[third], genome[third].kind, row.kind)
        _emit(machine, once, machine.step[op], to, a, b, c, count, 1, 1)
    elif op == _MATMUL:
        columns = machine.width[b_kind] if machine.rank[b_kind] == 2 else 1
        _emit(machine, once, Step.MATMUL.value, to, a, b, 0, height, columns, width)
    elif op == _OUTER:
        _emit(machine, once, Step.MATMUL.value, to, a, b, 0, width, machine.width[b_kind], 1)
    elif op == _INVERSE:
        _emit(machine, once, Step.INVERT.value, to, a, _reserve(machine, count), 0, width, width, 2)
    elif op == _TRANSPOSE:
        _emit(machine, once, _GATHER, to, a, 1, width, width, height, 1)
    elif op == _SUM:
        _emit(machine, once, Step.SUM.value, to, a, 0, 0, height * width, 1, 1)
    elif op == _DIAG and machine.rank[a_kind] == 1:
        _emit(machine, once, Step.DIAGONAL.value, to, a, 0, 0, width, width, 1)
    elif op == _DIAG:
        _emit(machine, once, _GATHER, to, a, 0, width + 1, 1, width, 1)
    else:  # concatenate
        _emit(machine, once, _GATHER, to, a, 0, 1, 1, width, 1)
        _emit(machine, once, _GATHER, to + width, b, 0, 1, 1, count - width, 1)


@compiled
def _emit_helper(machine: Record, caller: Record, index: int) -> None:
    part = FIRST_HELPER_PART + caller.op - FIRST_HELPER
    body = machine.parts[part][: machine.part_rows[part]]
    for slot in range(machine.inputs[part]):
        machine.place[1, slot] = machine.place[0, caller.args[slot]]
        machine.hoisted[1, slot] = machine.hoisted[0, caller.args[slot]]
    for row in range(machine.inputs[part], len(body)):
        _emit_row(machine, body, row, numba.int64(1))
    machine.place[0, index] = machine.place[1, len(body) - 1]
    machine.hoisted[0, index] = machine.hoisted[1, len(body) - 1]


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
        elif row.op >= FIRST_HELPER:
            _emit_helper(machine, row, index)
        else:
            _emit_row(machine, genome, index, numba.int64(0))


@compiled
def _emit_feedback(machine: Record) -> None:
    # State that becomes other state is copied aside first, or a swap would lose one half.
    for final in (False, True):
        for variable in range(machine.variable_count):
            source, home = machine.value[variable], machine.home[variable]
            overlaps = source < machine.start_count
            if machine.is_state[variable] and source != home and (final or overlaps):
                length = machine.length[variable]
                to = home if final else _reserve(machine, length)
                _emit(machine, False, Step.KEEP.value, to, source, 0, 0, length, 1, 1)
                machine.value[variable] = to


@compiled
def assemble(machine: Record, genome: Genome) -> bool:
    """Load the genome whose rows were last marked live. False where it does not fit."""
    machine.code_length[EACH_STEP] = machine.code_length[AT_START] = 0
    machine.free = machine.start_count + machine.step_count
    machine.step_cost = machine.step_count
    for variable in range(machine.variable_count):
        machine.value[variable] = machine.home[variable]
        machine.steady[variable] = machine.is_steady[variable]
    for part in range(BEFORE, AFTER + 1):
        if part == CANDIDATE:
            _emit_part(machine, genome, part)
        elif machine.part_rows[part]:
            _emit_part(machine, machine.parts[part][: machine.part_rows[part]], part)
    machine.estimate = estimate = machine.value[machine.scored]
    if not machine.referee:
        length = machine.length[machine.scored]
        if estimate < machine.start_count:  # feedback would overwrite it before it is traced
            machine.estimate = _reserve(machine, length)
            _emit(machine, False, Step.KEEP.value, machine.estimate, estimate, 0, 0, length, 1, 1)
        _emit(machine, False, machine.error_step, 0, estimate, machine.truth, 0, length, 1, 1)
        _emit_feedback(machine)
    longest = max(machine.code_length[EACH_STEP], machine.code_length[AT_START])
    return bool(longest <= MAX_INSTRUCTIONS and machine.free <= machine.register_count)
