"""Mutations that keep every shape sound. None knows anything of a task beyond its shapes."""

import numba

from evolver.confined.kernel.evolve.random_nodes import (
    ANY,
    TRIES,
    draw_node,
    draw_wire,
    fits,
    node_end,
)
from evolver.confined.kernel.evolve.rng import below, signed_magnitude, uniform
from evolver.confined.kernel.evolve.splicing import Moves, add_term, redirect, splice
from evolver.confined.kernel.vm.genome import ADD, INDEX, SCALE, number_count
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import NO_KIND, Genome, Record

# The odds of each mutation, added up. The rest are splices.
_REWIRING, _CHANGING, _BYPASSING, _ADDING = 0.22, 0.35, 0.42, 0.56


@compiled
def rewire(machine: Record, genome: Genome, index: int, limit: int) -> bool:
    """Move one of a row's wires to some row before `limit`."""
    row = genome[index]
    if machine.arity[row.op] == 0 or row.kind == NO_KIND:
        return False
    slot = below(machine, machine.arity[row.op])
    old, position = row.args[slot], row.position
    for _ in range(TRIES):
        row.args[slot] = draw_wire(machine, genome, limit)
        if fits(machine, genome, row, row.kind) and (row.args[slot] != old or row.op == INDEX):
            return True
    row.args[slot], row.position = old, position
    return False


@compiled
def change_operation(machine: Record, genome: Genome, index: int, at: int, spare: Genome) -> bool:
    """Give a node another operation. It is drawn in row `at`, and so may read any before that."""
    if index >= node_end(machine, genome):
        return False
    spare[0] = genome[index]
    old = spare[0]
    arity = machine.arity[old.op]
    turn = below(machine, arity)
    a = old.args[turn] if arity > 0 else ANY
    b = old.args[(turn + 1) % arity] if arity > 1 and below(machine, 4) else ANY
    is_drawn = draw_node(machine, genome, at, numba.int64(old.kind), a, b)
    genome[index] = genome[at] if is_drawn else old
    return is_drawn


@compiled
def nudge(machine: Record, row: Record) -> bool:
    count = number_count(machine, row)
    if count:
        slot = below(machine, count)
        scale = abs(row.numbers[slot]) + (0.1 if below(machine, 4) == 0 else 0.0)
        row.numbers[slot] += scale * signed_magnitude(machine, 0.003, 1.5)
    return count > 0


@inlined
def _bypass(machine: Record, draft: Genome, index: int) -> bool:
    """Let all that read a node read one of its arguments instead."""
    row = draft[index]
    if index >= node_end(machine, draft) or machine.arity[row.op] == 0:
        return False
    argument = numba.int64(row.args[below(machine, machine.arity[row.op])])
    if draft[argument].kind != row.kind:
        return False
    redirect(machine, draft, index, argument)
    return True


@compiled
def mutate_numbers(machine: Record, draft: Genome) -> None:
    for _ in range(1 + below(machine, 3) * machine.live_count):
        nudge(machine, draft[machine.live_rows[below(machine, machine.live_count)]])


@compiled
def mutate_structure(
    machine: Record, draft: Genome, donors: Genome, spare: Genome, moves: Moves
) -> bool:
    """One change to an open draft, which may add or drop nodes. False: discard the draft."""
    has_terms = bool(machine.enabled[SCALE] and machine.enabled[ADD])
    for _ in range(TRIES):
        index = numba.int64(machine.live_rows[below(machine, machine.live_count)])
        choice, free, changed = uniform(machine), machine.next_row, False
        if choice < _REWIRING:
            changed = nudge(machine, draft[index]) or rewire(machine, draft, index, free)
        elif choice < _CHANGING:
            at = free if free < node_end(machine, draft) else index
            changed = change_operation(machine, draft, index, at, spare)
        elif choice < _BYPASSING:
            changed = moves.bypasses and _bypass(machine, draft, index)
        elif choice < _ADDING and has_terms:
            if moves.terms:
                return add_term(machine, draft, draft[index], moves)
        elif moves.splices:
            return splice(machine, draft, donors, moves)
        if changed:
            return True
    return False
