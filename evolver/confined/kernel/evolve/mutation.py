"""Mutations that keep a genome sound. None knows anything of a task beyond its shapes.

Each expects the rows to be marked live. A row that others read keeps its kind, so no mutation
has to repair what follows it.
"""

import numba

from evolver.confined.kernel.evolve.random_nodes import (
    ANY,
    TRIES,
    draw_node,
    draw_term,
    draw_wire,
    fits,
    node_end,
    redraw,
)
from evolver.confined.kernel.evolve.rng import below, signed_magnitude, uniform
from evolver.confined.kernel.vm.genome import ADD, INDEX, ROTATE, SCALE, number_count
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import CANDIDATE, NO_KIND, Genome, Record


@compiled
def rewire(machine: Record, genome: Genome, index: int) -> bool:
    row = genome[index]
    if machine.arity[row.op] == 0 or row.kind == NO_KIND:
        return False
    slot = below(machine, machine.arity[row.op])
    old, position = row.args[slot], row.position
    for _ in range(TRIES):
        row.args[slot] = draw_wire(machine, genome, min(index, node_end(machine, genome)))
        if fits(machine, genome, row, row.kind) and (row.args[slot] != old or row.op == INDEX):
            return True
    row.args[slot], row.position = old, position
    return False


@compiled
def change_operation(machine: Record, genome: Genome, index: int, spare: Genome) -> bool:
    if index >= node_end(machine, genome):
        return False
    spare[0] = genome[index]
    old = spare[0]
    arity = machine.arity[old.op]
    turn = below(machine, arity)
    a = old.args[turn] if arity > 0 else ANY
    b = old.args[(turn + 1) % arity] if arity > 1 and below(machine, 4) else ANY
    if draw_node(machine, genome, index, numba.int64(old.kind), a, b):
        return True
    genome[index] = old
    return False


@compiled
def nudge(machine: Record, row: Record) -> bool:
    count = number_count(machine, row)
    if count:
        slot = below(machine, count)
        scale = abs(row.numbers[slot]) + (0.1 if below(machine, 4) == 0 else 0.0)
        row.numbers[slot] += scale * signed_magnitude(machine, 0.003, 1.5)
    return count > 0


@compiled
def unread_row(machine: Record, genome: Genome) -> int:
    """A random node that no row reads, or -1."""
    inputs, end = machine.inputs[CANDIDATE], node_end(machine, genome)
    is_read = machine.hoisted[0]
    for index in range(end):
        is_read[index] = False
    for index in range(inputs, len(genome)):
        row = genome[index]
        if row.kind != NO_KIND:
            for slot in range(3):
                is_read[row.args[slot] if slot < machine.arity[row.op] else 0] = True
    index = inputs + below(machine, end - inputs)
    for _ in range(end - inputs):
        if not is_read[index] and not genome[index].live:
            return int(index)
        index = index + 1 if index + 1 < end else inputs
    return -1


@compiled
def _redraw_unread(machine: Record, genome: Genome) -> None:
    index = unread_row(machine, genome)
    if index >= 0:
        redraw(machine, genome, index)


@inlined
def _moved(wire: int, source: int, to: int) -> int:
    if wire == source:
        return to
    return wire - int(source < wire <= to) + int(to <= wire < source)


@compiled
def move_row(genome: Genome, source: int, to: int, spare: Genome) -> None:
    """Move a row, close the gap, and keep every wire on the row that it read."""
    spare[0] = genome[source]
    way = 1 if to > source else -1
    for index in range(source, to, way):
        genome[index] = genome[index + way]
    genome[to] = spare[0]
    for index in range(min(source, to), len(genome)):
        args = genome[index].args
        for slot in range(3):
            args[slot] = _moved(args[slot], source, to)


@compiled
def _open_row(machine: Record, genome: Genome, reader: int, spare: Genome) -> tuple[int, int]:
    """Bring an unread node to just before `reader`. Gives the places of both, or -1 for it."""
    source = unread_row(machine, genome)
    if source < 0:
        return -1, reader
    limit = min(reader, node_end(machine, genome))
    to = limit - 1 if source < limit else limit
    move_row(genome, source, to, spare)
    genome[to].live = 1
    return to, _moved(reader, source, to)


@compiled
def _redirect(machine: Record, genome: Genome, first: int, old: int, new: int) -> None:
    for index in range(first, len(genome)):
        row = genome[index]
        for slot in range(machine.arity[row.op]):
            if row.args[slot] == old:
                row.args[slot] = new


@compiled
def splice(machine: Record, genome: Genome, reader: int, spare: Genome, as_term: bool) -> bool:
    """Put a few new nodes into one of a live row's wires. After a failure the genome is unsound.

    `as_term` adds a small multiple of some value, or a small constant: the behaviour hardly
    changes, so selection sees the slope instead of a cliff.
    """
    arity, free = machine.arity[genome[reader].op], numba.int64(ANY)
    if arity == 0:
        return False
    slot = below(machine, arity)
    other = free
    for turn in range(1 + (1 + below(machine, 3) if as_term else below(machine, 4)), 0, -1):
        index, reader = _open_row(machine, genome, reader, spare)
        if index < 0:
            return False
        other = index - 1 if other != ANY else free
        row, old = genome[index], numba.int64(genome[reader].args[slot])
        kind = numba.int64(genome[old].kind)
        if as_term and turn == 1:
            # A small second argument changes little in either operation.
            turns = machine.enabled[ROTATE] and below(machine, 4) == 0
            row.op, row.args[0], row.args[1] = ROTATE if turns else ADD, old, other
            drawn = fits(machine, genome, row, kind)
        elif as_term and turn == 2:
            drawn = draw_term(machine, genome, index, kind, other)
        elif turn == 1:
            drawn = draw_node(machine, genome, index, kind, old, other)
        else:
            drawn = draw_node(machine, genome, index, kind if as_term else free, other, free)
        if not drawn:
            return False
        other = index
    if below(machine, 3) == 0:
        _redirect(machine, genome, other + 1, old, other)
    genome[reader].args[slot] = other
    return True


@compiled
def bypass(machine: Record, genome: Genome, index: int) -> bool:
    """Let all that read a node read one of its arguments instead."""
    row = genome[index]
    if index >= node_end(machine, genome) or machine.arity[row.op] == 0:
        return False
    argument = numba.int64(row.args[below(machine, machine.arity[row.op])])
    if genome[argument].kind != row.kind:
        return False
    _redirect(machine, genome, index + 1, index, argument)
    return True


@compiled
def drift(machine: Record, genome: Genome, spare: Genome) -> None:
    """Change what the genome could become, but not what it computes."""
    inputs, end = machine.inputs[CANDIDATE], node_end(machine, genome)
    _redraw_unread(machine, genome)
    index = inputs + below(machine, len(genome) - inputs)
    if not genome[index].live:
        rewire(machine, genome, index)
    if index >= end:
        return
    # A node may stand anywhere after its arguments and before its first reader.
    earliest, latest = inputs, end - 1
    for slot in range(machine.arity[genome[index].op]):
        earliest = max(earliest, genome[index].args[slot] + 1)
    for later in range(end - 1, index, -1):
        for slot in range(machine.arity[genome[later].op]):
            if genome[later].args[slot] == index:
                latest = later - 1
    move_row(genome, index, earliest + below(machine, latest - earliest + 1), spare)


@compiled
def mutate_genes(machine: Record, genome: Genome, spare: Genome) -> None:
    """Classic CGP: change wires and operations anywhere, until a few live ones have changed."""
    inputs = machine.inputs[CANDIDATE]
    for _ in range(4 * len(genome)):
        index = inputs + below(machine, len(genome) - inputs)
        choice = uniform(machine)
        if choice < 0.2 and nudge(machine, genome[index]):
            changed = True
        elif choice < 0.6:
            changed = rewire(machine, genome, index)
        elif choice < 0.7:
            changed = False
            _redraw_unread(machine, genome)
        else:
            changed = change_operation(machine, genome, index, spare)
        if changed and genome[index].live and below(machine, 2):
            return


@compiled
def mutate_numbers(machine: Record, genome: Genome) -> None:
    for _ in range(1 + below(machine, 3) * machine.live_count):
        nudge(machine, genome[machine.live_rows[below(machine, machine.live_count)]])


@compiled
def mutate_structure(machine: Record, genome: Genome, spare: Genome) -> bool:
    """One change to a live row, which may add or drop nodes. False: discard the genome."""
    has_terms = bool(machine.enabled[SCALE] and machine.enabled[ADD])
    for _ in range(TRIES):
        index = numba.int64(machine.live_rows[below(machine, machine.live_count)])
        choice = uniform(machine)
        if choice < 0.3 and nudge(machine, genome[index]):
            return True
        if choice < 0.3:
            changed = rewire(machine, genome, index)
        elif choice < 0.5:
            changed = change_operation(machine, genome, index, spare)
        elif choice < 0.6:
            changed = bypass(machine, genome, index)
        else:
            return splice(machine, genome, index, spare, has_terms and choice < 0.75)
        if changed:
            return True
    return False
