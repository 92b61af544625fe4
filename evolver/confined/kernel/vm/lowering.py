"""The instructions for one row of a genome.

`place` has the first register of each row's value, and `hoisted` says whether that value is the
same at every step. A helper's body has tables of its own, one level down.
"""

import numba

from evolver.confined.kernel.vm.genome import (
    ASSIGN,
    CONSTANT,
    IDENTITY,
    INDEX,
    POWER,
    SCALE,
    elements,
)
from evolver.confined.kernel.vm.instructions import emit, fill, reserve
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import AT_START, CODES, EACH_STEP, Genome, Record, Step

_MATMUL, _OUTER, _INVERSE = CODES["matmul"], CODES["outer"], CODES["inverse"]
_TRANSPOSE, _SUM, _DIAG = CODES["transpose"], CODES["sum"], CODES["diag"]
_CROSS = CODES["vector.cross"]
_GATHER = Step.GATHER.value


@compiled
def lower(machine: Record, genome: Genome, index: int, level: int) -> None:
    place, hoisted, row = machine.place[level], machine.hoisted[level], genome[index]
    count = elements(machine, row.kind)
    hoisted[index] = True
    for slot in range(machine.arity[row.op]):
        hoisted[index] &= hoisted[row.args[slot]]
    machine.section = AT_START if hoisted[index] else EACH_STEP
    if row.op == ASSIGN or row.op == INDEX:
        place[index] = place[row.args[0]] + (row.position * count if row.op == INDEX else 0)
        return
    place[index] = to = reserve(machine, count)
    if machine.arity[row.op] == 0:
        _literal(machine, row, to)
    elif row.op == SCALE or row.op == POWER:
        numbers = reserve(machine, count)
        for i in range(count):
            fill(machine, numbers + i, row.numbers[0])
        step = Step.MULTIPLY.value if row.op == SCALE else Step.POWER.value
        emit(machine, step, to, (place[row.args[0]], numbers, 0), (count, 1, 1))
    elif machine.step[row.op] >= 0:
        a = _broadcast(machine, genome, row, numba.int64(0), level)
        b = _broadcast(machine, genome, row, numba.int64(1), level)
        c = _broadcast(machine, genome, row, numba.int64(2), level)
        emit(machine, machine.step[row.op], to, (a, b, c), (count, 1, 1))
    else:
        _on_whole_arrays(machine, genome, row, to, level)


@inlined
def _literal(machine: Record, row: Record, to: int) -> None:
    for i in range(elements(machine, row.kind)):
        on_diagonal = row.op == IDENTITY and i % (machine.width[row.kind] + 1) == 0
        fill(machine, to + i, row.numbers[i] if row.op == CONSTANT else on_diagonal * 1.0)


@inlined
def _broadcast(machine: Record, genome: Genome, row: Record, slot: int, level: int) -> int:
    """The registers that hold one argument of an element-wise row, in the row's own shape."""
    if slot >= machine.arity[row.op]:
        return 0
    wire, count = row.args[slot], elements(machine, row.kind)
    source, kind = int(machine.place[level, wire]), genome[wire].kind
    if elements(machine, kind) == count:
        return source
    to, width = reserve(machine, count), machine.width[kind]
    down, across = width if machine.height[kind] > 1 else 0, 1 if width > 1 else 0
    n, m = machine.height[row.kind], machine.width[row.kind]
    if n == 1:
        n, m, down = m, n, across
    own = machine.section
    machine.section = AT_START if machine.hoisted[level, wire] else EACH_STEP
    emit(machine, _GATHER, to, (source, down, across), (n, m, 1))
    machine.section = own
    return to


@inlined
def _on_whole_arrays(machine: Record, genome: Genome, row: Record, to: int, level: int) -> None:
    op, first, second = row.op, row.args[0], row.args[machine.arity[row.op] - 1]
    a, b = machine.place[level, first], machine.place[level, second]
    a_kind, b_kind, count = genome[first].kind, genome[second].kind, elements(machine, row.kind)
    height, width = machine.height[a_kind], machine.width[a_kind]
    if op == _MATMUL:
        columns = machine.width[b_kind] if machine.rank[b_kind] == 2 else 1
        emit(machine, Step.MATMUL.value, to, (a, b, 0), (height, columns, width))
    elif op == _OUTER:
        emit(machine, Step.MATMUL.value, to, (a, b, 0), (width, machine.width[b_kind], 1))
    elif op == _INVERSE:
        emit(machine, Step.INVERT.value, to, (a, reserve(machine, count), 0), (width, width, 2))
    elif op == _TRANSPOSE:
        emit(machine, _GATHER, to, (a, 1, width), (width, height, 1))
    elif op == _SUM:
        emit(machine, Step.SUM.value, to, (a, 0, 0), (height * width, 1, 1))
    elif op == _DIAG and machine.rank[a_kind] == 1:
        emit(machine, Step.DIAGONAL.value, to, (a, 0, 0), (width, width, 1))
    elif op == _DIAG:
        emit(machine, _GATHER, to, (a, 0, width + 1), (1, width, 1))
    elif op >= _CROSS:  # The geometric steps are in the order of their operations.
        emit(machine, Step.CROSS.value + op - _CROSS, to, (a, b, 0), (width, 1, 1))
    else:  # concatenate
        emit(machine, _GATHER, to, (a, 0, 1), (1, width, 1))
        emit(machine, _GATHER, to + width, (b, 0, 1), (1, count - width, 1))
