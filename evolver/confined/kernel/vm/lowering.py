"""The instructions for one row of a genome.

`place` has the first register of each row's value, and `hoisted` says whether that value is the
same at every step, which is also the section that computes it. A helper's body has tables of its
own, one level down. `coverage.py` sees that each operation has a branch.
"""

import numba

from evolver.confined.kernel.vm.genome import (
    ASSIGN,
    CONSTANT,
    INDEX,
    POWER,
    SCALE,
    elements,
)
from evolver.confined.kernel.vm.instructions import Triple, emit, fill, reserve
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import CODES, Genome, Record, Step

_MATMUL, _OUTER, _INVERSE = CODES["matmul"], CODES["outer"], CODES["inverse"]
_TRANSPOSE, _SUM, _DIAG = CODES["transpose"], CODES["sum"], CODES["diag"]
_IDENTITY, _CONCATENATE = CODES["identity"], CODES["concatenate"]
_CROSS, _NORM = CODES["vector.cross"], CODES["vector.norm"]
_UNIT, _ROTATE = CODES["vector.unit"], CODES["vector.rotate"]
_GATHER = Step.GATHER.value
_SCALAR = 0  # the first kind of every vocabulary
_MOST_FACTORS = 4


@inlined
def lower(machine: Record, genome: Genome, index: int, level: int) -> None:
    # Indices are unsigned, which spares the test for one that counts from the end.
    place, hoisted, row = machine.place[level], machine.hoisted[level], genome[index]
    op, kind = numba.uint16(row.op), numba.uint16(row.kind)
    last = machine.arity[op] - 1
    if last < 0:
        place[index], hoisted[index] = _literal(machine, row, elements(machine, kind)), True
        return
    x, y = numba.uint16(row.args[0]), numba.uint16(row.args[min(last, 1)])
    z = numba.uint16(row.args[last])
    hoisted[index] = section = hoisted[x] & hoisted[y] & hoisted[z]
    a, b, c, step = place[x], place[y], place[z], machine.step[op]
    if kind == _SCALAR and step >= 0 and op != SCALE and op != POWER:
        # Most rows of a formula are these, and they need no look at any shape.
        place[index] = to = reserve(machine, 1)
        emit(machine, section, step, (to, a, b, c), (1, 1, 1))
        return
    count = elements(machine, kind)
    if op in (ASSIGN, INDEX):
        place[index] = a + (row.position * count if op == INDEX else 0)
        return
    if op == POWER and _is_small_and_whole(row.numbers[0]):
        place[index] = _whole_power(machine, section, a, count, int(row.numbers[0]))
        return
    place[index] = to = reserve(machine, count)
    if step < 0:
        _on_whole_arrays(machine, section, row, (genome[x].kind, genome[y].kind), (to, a, b))
        return
    if op in (SCALE, POWER):
        b = reserve(machine, count)
        fill(machine, b, count, row.numbers[0])
    elif (genome[x].kind ^ kind) | (genome[y].kind ^ kind) | (genome[z].kind ^ kind):
        a = _broadcast(machine, hoisted[x], a, genome[x].kind, row.kind)
        b = _broadcast(machine, hoisted[y], b, genome[y].kind, row.kind)
        if last == 2:
            c = _broadcast(machine, hoisted[z], c, genome[z].kind, row.kind)
    emit(machine, section, step, (to, a, b, c), (count, 1, 1))


@inlined
def _literal(machine: Record, row: Record, count: int) -> int:
    to = reserve(machine, count)
    for i in range(count):
        if row.op == CONSTANT:
            number = row.numbers[i]
        elif row.op == _IDENTITY:
            number = numba.float32(i % (machine.width[row.kind] + 1) == 0)
        else:
            raise NotImplementedError
        fill(machine, to + i, 1, number)
    return to


@inlined
def _is_small_and_whole(exponent: float) -> bool:
    return 1 <= abs(exponent) <= _MOST_FACTORS and exponent == int(exponent)


@compiled
def _whole_power(machine: Record, section: int, base: int, count: int, exponent: int) -> int:
    """By multiplying, which takes a tenth of the time of a logarithm and is more exact."""
    value, extent = numba.int64(base), (count, 1, 1)
    for _ in range(abs(exponent) - 1):
        value, factor = reserve(machine, count), value
        emit(machine, section, Step.MULTIPLY.value, (value, factor, base, 0), extent)
    if exponent < 0:
        ones, value, divisor = reserve(machine, count), reserve(machine, count), value
        fill(machine, ones, count, numba.float32(1))
        emit(machine, section, Step.DIVIDE.value, (value, ones, divisor, 0), extent)
    return int(value)


@compiled
def _broadcast(machine: Record, section: int, source: int, kind: int, wanted: int) -> int:
    """The registers that hold an argument of an element-wise row, in the row's own shape."""
    count = elements(machine, wanted)
    if elements(machine, kind) == count:
        return source
    to, width = reserve(machine, count), machine.width[kind]
    down, across = width if machine.height[kind] > 1 else 0, 1 if width > 1 else 0
    n, m = machine.height[wanted], machine.width[wanted]
    if n == 1:
        n, m, down = m, n, across
    emit(machine, section, _GATHER, (to, source, down, across), (n, m, 1))
    return to


@inlined
def _on_whole_arrays(
    machine: Record, section: int, row: Record, kinds: tuple[int, int], places: Triple
) -> None:
    op, (to, a, b), c = row.op, places, 0
    machine.is_in_banks = False
    a_kind, b_kind = numba.uint16(kinds[0]), numba.uint16(kinds[1])
    height, width, other_width = (
        machine.height[a_kind],
        machine.width[a_kind],
        machine.width[b_kind],
    )
    if op == _MATMUL:
        columns = other_width if machine.rank[b_kind] == 2 else 1
        step, n, m, k = Step.MATMUL.value, height, columns, width
    elif op == _OUTER:
        step, n, m, k = Step.MATMUL.value, width, other_width, 1
    elif op == _INVERSE:
        step, n, m, k, b = Step.INVERT.value, width, width, width, reserve(machine, width * width)
    elif op == _TRANSPOSE:
        step, n, m, k, b, c = _GATHER, width, height, 1, 1, width
    elif op == _SUM:
        step, n, m, k = Step.SUM.value, height, width, 1
    elif op == _DIAG and machine.rank[a_kind] == 1:
        step, n, m, k = Step.DIAGONAL.value, width, width, 1
    elif op == _DIAG:
        step, n, m, k, b = _GATHER, width, 1, 1, width + 1
    elif op == _CROSS:
        step, n, m, k = Step.CROSS.value, width, 1, 1
    elif op == _NORM:
        step, n, m, k = Step.NORM.value, width, 1, 1
    elif op == _UNIT:
        step, n, m, k = Step.UNIT.value, width, 1, 1
    elif op == _ROTATE:
        step, n, m, k = Step.ROTATE.value, width, 1, 1
    elif op == _CONCATENATE:
        emit(machine, section, _GATHER, (to + width, b, 1, 0), (other_width, 1, 1))
        step, n, m, k, b = _GATHER, width, 1, 1, 1
    else:
        raise NotImplementedError
    emit(machine, section, step, (to, a, b, c), (n, m, k))
