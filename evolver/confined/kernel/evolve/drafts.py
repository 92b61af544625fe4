"""A walk mutates a draft, in which any row may read any other, and then tidies it into a genome.

A tidy genome has its live nodes first, in running order, and no two of them compute the same.
Its other nodes are idle, and state that nothing reads is passed straight through.
"""

import numba
import numpy as np

from evolver.confined.kernel.evolve.random_nodes import node_end, wire_of_kind
from evolver.confined.kernel.evolve.rng import below
from evolver.confined.kernel.vm.genome import (
    ASSIGN,
    input_mark,
    mark_live,
    mix,
    number_count,
    row_mark,
)
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import CANDIDATE, NO_KIND, Genome, Record

UNSOUND = -1  # in place of a size
_UNSEEN, _OPEN = -1, -2


@inlined
def open_draft(machine: Record, draft: Genome, genome: Genome) -> None:
    """Copy a tidy genome, and list its live rows. New nodes go to `machine.next_row`."""
    inputs, end = machine.inputs[CANDIDATE], node_end(machine, genome)
    count = 0
    for index in range(inputs):
        draft[index].live = genome[index].live
    while inputs + count < end and genome[inputs + count].live:
        draft[inputs + count] = genome[inputs + count]
        machine.live_rows[count] = inputs + count
        count += 1
    machine.next_row = inputs + count
    for index in range(end, len(genome)):
        draft[index] = genome[index]
        machine.live_rows[count] = index
        count += genome[index].live
    machine.live_count = count


@inlined
def tidy_in_place(machine: Record, genome: Genome, draft: Genome) -> int:
    """Tidy any sound genome. `draft` gets its inputs, and can then be opened."""
    mark_live(machine, genome)
    for index in range(len(genome)):
        draft[index] = genome[index]
        genome[index].live = 1  # so that `tidy` idles every node that it does not need
    machine.next_row = node_end(machine, genome)
    return tidy(machine, draft, genome)


@compiled
def tidy(machine: Record, draft: Genome, genome: Genome) -> int:
    """Write what a draft's loss depends on to `genome`, and give its size, or UNSOUND for a loop.

    It lists the live rows, and leaves their hash in `machine.key`.
    """
    inputs, end = machine.inputs[CANDIDATE], node_end(machine, genome)
    for index in range(inputs):
        machine.moved[index], machine.marks[index] = index, input_mark(index)
        genome[index].live = 0
    for index in range(inputs, machine.next_row):
        machine.moved[index] = _UNSEEN
    for index in range(end, len(genome)):
        genome[index].live, genome[index].args[0] = 0, max(machine.feeds[index - end], 0)
    machine.live_count, grew = 0, True
    while grew:
        grew = False
        for index in range(end, len(genome)):
            row, fed = genome[index], machine.feeds[index - end]
            if not row.live and row.kind != NO_KIND and (fed < 0 or genome[fed].live):
                wire = numba.int64(draft[index].args[0])
                if not draft[index].live and below(machine, 3):  # State has come into use.
                    wire = wire_of_kind(machine, draft, numba.int64(row.kind))
                if wire < 0 or not _write_with_arguments(machine, draft, genome, wire):
                    return UNSOUND
                row.live, row.args[0], grew = 1, machine.moved[wire], True
                genome[row.args[0]].live = 1
    return _finish(machine, genome)


@inlined
def _write_with_arguments(machine: Record, draft: Genome, genome: Genome, wire: int) -> bool:
    moved, stack, depth = machine.moved, machine.stack, 0
    if moved[wire] == _UNSEEN:
        moved[wire], stack[0], depth = _OPEN, wire, 1
    while depth:
        row, is_ready = draft[stack[depth - 1]], True
        for slot in range(machine.arity[row.op]):
            argument = row.args[slot]
            if moved[argument] == _OPEN:
                return False
            if moved[argument] == _UNSEEN:
                moved[argument], stack[depth], is_ready = _OPEN, argument, False
                depth += 1
                break
        if is_ready:
            depth -= 1
            moved[stack[depth]] = _write(machine, draft, genome, numba.int64(stack[depth]))
    return True


@inlined
def _write(machine: Record, draft: Genome, genome: Genome, source: int) -> int:
    """The place of a node whose arguments are written: a new one, unless it repeats another."""
    inputs = machine.inputs[CANDIDATE]
    index = inputs + machine.live_count
    if draft[source].op == ASSIGN:
        return int(machine.moved[draft[source].args[0]])
    genome[index] = draft[source]
    row = genome[index]
    row.live = 1
    for slot in range(machine.arity[row.op]):
        row.args[slot] = machine.moved[row.args[slot]]
        genome[row.args[slot]].live = 1
    machine.marks[index] = mark = row_mark(machine, row)
    for earlier in range(inputs, index):
        if machine.marks[earlier] == mark:
            return earlier
    machine.live_rows[machine.live_count] = index
    machine.live_count += 1
    return int(index)


@inlined
def _finish(machine: Record, genome: Genome) -> int:
    inputs, end = machine.inputs[CANDIDATE], node_end(machine, genome)
    size, key, index = 0, np.uint64(1), inputs + machine.live_count
    for live in range(inputs, index):
        size += max(1, number_count(machine, genome[live]))
    while index < end and genome[index].live:
        row = genome[index]
        row.op, row.args[0], row.kind, row.live = ASSIGN, 0, genome[0].kind, 0
        index += 1
    for index in range(end, len(genome)):
        if genome[index].live:
            machine.live_rows[machine.live_count] = index
            machine.live_count += 1
            key = mix(mix(key, np.uint64(index - end)), machine.marks[genome[index].args[0]])
    machine.key = key
    return size
