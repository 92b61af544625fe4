"""What compiled code asks of a genome: is it sound, which rows are live, and what is its key."""

import numpy as np

from evolver.confined.kernel.vm.jit import compiled, entry, inlined
from evolver.confined.kernel.vm.layout import (
    CANDIDATE,
    CODES,
    FIRST_HELPER,
    MAX_ROWS,
    NO_KIND,
    Genome,
    Record,
)

ADD = CODES["add"]
ASSIGN = CODES["assign"]
CONSTANT = CODES["constant"]
IDENTITY = CODES["identity"]
INDEX = CODES["index"]
POWER = CODES["math.power"]
ROTATE = CODES["vector.rotate"]
SCALE = CODES["scale"]
_SELECT = CODES["select"]


@inlined
def elements(machine: Record, kind: int) -> int:
    count: int = machine.height[kind] * machine.width[kind]
    return count


@inlined
def number_count(machine: Record, row: Record) -> int:
    if row.op == CONSTANT:
        return elements(machine, row.kind)
    return 1 if row.op == SCALE or row.op == POWER else 0


@inlined
def index_range(machine: Record, kind: int) -> int:
    count: int = machine.height[kind] if machine.rank[kind] == 2 else machine.width[kind]
    return count


@inlined
def result_kind(machine: Record, genome: Genome, row: Record) -> int:
    """The kind that a row's operation gives for its arguments, or NO_KIND."""
    op, own, arity = row.op, int(row.kind), machine.arity[row.op]
    if op == CONSTANT:
        return own if machine.storable[own] else NO_KIND
    if op == IDENTITY:
        is_square = machine.rank[own] == 2 and machine.height[own] == machine.width[own]
        return own if is_square else NO_KIND
    first = genome[row.args[0]].kind
    kind = int(machine.result[op, first, genome[row.args[1]].kind if arity > 1 else 0])
    if arity == 3 and kind != NO_KIND:
        third = genome[row.args[2]].kind
        if op == _SELECT:
            return int(machine.result[op, kind, third])
        return kind if op >= FIRST_HELPER and third == machine.third[op] else NO_KIND
    if op == INDEX and not 0 <= row.position < index_range(machine, first):
        return NO_KIND
    return kind


@entry
def is_sound(machine: Record, genome: Genome) -> bool:
    """Check every index and shape. Nothing else may touch a genome that fails."""
    inputs, end = machine.inputs[CANDIDATE], len(genome) - machine.outputs[CANDIDATE]
    if end < inputs or len(genome) > MAX_ROWS:
        return False
    for index in range(len(genome)):
        row = genome[index]
        if index < inputs:
            if row.kind != machine.input_kind[index]:
                return False
            continue
        if index >= end:
            if row.op != ASSIGN or row.kind != machine.output_kind[index - end]:
                return False
            if row.kind == NO_KIND:
                continue
        if not (0 <= row.op < machine.operation_count and 0 <= row.kind < machine.kind_count):
            return False
        for slot in range(machine.arity[row.op]):
            if not 0 <= row.args[slot] < min(index, end):
                return False
        if result_kind(machine, genome, row) != row.kind:
            return False
    return True


@inlined
def list_live(machine: Record, genome: Genome) -> None:
    count = 0
    for index in range(machine.inputs[CANDIDATE], len(genome)):
        machine.live_rows[count] = index
        count += genome[index].live
    machine.live_count = count


@compiled
def mark_live(machine: Record, genome: Genome) -> int:
    """Mark and list the rows that the loss depends on, and give the graph's size."""
    inputs, end = machine.inputs[CANDIDATE], len(genome) - machine.outputs[CANDIDATE]
    for index in range(len(genome)):
        genome[index].live = 0
    grew = True
    while grew:
        grew = False
        for output in range(len(genome) - end):
            row, fed = genome[end + output], machine.feeds[output]
            if not row.live and row.kind != NO_KIND and (fed < 0 or genome[fed].live):
                row.live = 1
                genome[row.args[0]].live = 1
                grew = True
        if grew:
            for index in range(end - 1, inputs - 1, -1):
                row = genome[index]
                if row.live:
                    for slot in range(machine.arity[row.op]):
                        genome[row.args[slot]].live = 1
    list_live(machine, genome)
    size = 0
    for place in range(machine.live_count):
        row = genome[machine.live_rows[place]]
        if row.op != ASSIGN:
            size += max(1, number_count(machine, row))
    return size


@inlined
def mix(mark: np.uint64, value: np.uint64) -> np.uint64:
    mark = (mark + value) * np.uint64(0x9E3779B97F4A7C15)
    return mark ^ (mark >> np.uint64(29))


@inlined
def input_mark(index: int) -> np.uint64:
    return mix(np.uint64(0x5851F42D4C957F2D), np.uint64(index))


@inlined
def row_mark(machine: Record, row: Record) -> np.uint64:
    """A hash of what a node computes, given those of its arguments in `machine.marks`."""
    marks, position = machine.marks, row.position if row.op == INDEX else 0
    mark = mix(np.uint64(row.op << 32), np.uint64(row.kind << 16 | position))
    if machine.commutative[row.op]:
        mark = mix(mark, marks[row.args[0]] + marks[row.args[1]])
    else:
        for slot in range(machine.arity[row.op]):
            mark = mix(mark, marks[row.args[slot]])
    for slot in range(number_count(machine, row)):
        mark = mix(mark, np.uint64(np.float32(row.numbers[slot]).view(np.uint32)))
    return mark


@compiled
def live_key(machine: Record, genome: Genome) -> np.uint64:
    """A hash of what the rows last marked live compute, wherever in the genome they stand."""
    marks, end = machine.marks, len(genome) - machine.outputs[CANDIDATE]
    for index in range(machine.inputs[CANDIDATE]):
        marks[index] = input_mark(index)
    key = np.uint64(1)
    for place in range(machine.live_count):
        index = machine.live_rows[place]
        row = genome[index]
        if index >= end:
            key = mix(mix(key, np.uint64(index - end)), marks[row.args[0]])
        elif row.op == ASSIGN:
            marks[index] = marks[row.args[0]]
        else:
            marks[index] = row_mark(machine, row)
    return key


@entry
def settle(machine: Record, genome: Genome) -> None:
    """Pass state that nothing reads straight through, so that its update is not in the graph."""
    mark_live(machine, genome)
    end = len(genome) - machine.outputs[CANDIDATE]
    for output in range(len(genome) - end):
        row = genome[end + output]
        if not row.live and row.kind != NO_KIND:
            row.args[0] = machine.feeds[output]


@inlined
def copy_genome(to: Genome, source: Genome) -> None:
    for index in range(len(source)):
        to[index] = source[index]
