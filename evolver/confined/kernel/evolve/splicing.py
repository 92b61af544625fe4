"""The mutation that adds nodes: make a value, and then find it a use or two in the draft.

The value comes first, because few wires fit any one value, and few values are worth a try.
"""

from typing import NamedTuple

import numba

from evolver.confined.kernel.evolve.random_nodes import (
    ANY,
    TRIES,
    draw_node,
    draw_term,
    fits,
    node_end,
    try_node,
    wire_of_kind,
)
from evolver.confined.kernel.evolve.rng import below, uniform
from evolver.confined.kernel.vm.genome import ADD, ROTATE
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import CANDIDATE, Genome, Record

_NONE = -1  # in place of a wire
_GRAFTED_SHARE = 0.3
_DEEPEST_GRAFT = 5
# An input that the program ignores is its only source of news.
_UNREAD_SHARE = 0.3
_MOST_FRESH_NODES = 3
_TWO_USES_SHARE = 0.4
_REPLACING_SHARE = 0.15
_UNARY_ODDS = 0.2  # An operation that leaves the value out fits nearly every wire.
_STRETCHING_ODDS = 0.1  # So does a vector that is broadcast over a matrix.


class Moves(NamedTuple):
    """The special mutations. A search has them all: `benchmarks/ablations.py` takes each away."""

    bypasses: bool = True
    terms: bool = True
    splices: bool = True
    grafts: bool = True
    second_uses: bool = True
    unread_inputs: bool = True


@compiled
def splice(machine: Record, draft: Genome, donors: Genome, moves: Moves) -> bool:
    """Combine a new value with one or two wires, or put it in their place."""
    if moves.grafts and len(donors) and uniform(machine) < _GRAFTED_SHARE:
        value = _graft(machine, draft, donors[below(machine, len(donors))])
    else:
        nodes = below(machine, _MOST_FRESH_NODES + 1)
        value = _fresh(machine, draft, numba.int64(ANY), nodes, moves)
    if value == _NONE:
        return False
    uses = 2 if moves.second_uses and uniform(machine) < _TWO_USES_SHARE else 1
    for _ in range(TRIES):
        reader = draft[machine.live_rows[below(machine, machine.live_count)]]
        if machine.arity[reader.op] == 0:
            continue
        slot = below(machine, machine.arity[reader.op])
        old = numba.int64(reader.args[slot])
        if draft[value].kind == draft[old].kind and uniform(machine) < _REPLACING_SHARE:
            new = value
        else:
            new = _combined(machine, draft, old, value)
        if new == _NONE:
            continue
        _share(machine, draft, old, new)
        reader.args[slot] = new
        uses -= 1
        if uses == 0:
            return True
    return False


@compiled
def add_term(machine: Record, draft: Genome, reader: Record, moves: Moves) -> bool:
    """Add a small multiple of some value, or a small constant, to one of a row's wires.

    The behaviour hardly changes, so selection sees the slope instead of a cliff.
    """
    if machine.arity[reader.op] == 0:
        return False
    slot = below(machine, machine.arity[reader.op])
    old = numba.int64(reader.args[slot])
    kind, nodes = numba.int64(draft[old].kind), below(machine, _MOST_FRESH_NODES)
    value = _fresh(machine, draft, kind, nodes, moves) if nodes else numba.int64(ANY)
    term = machine.next_row
    if value == _NONE or term + 2 > node_end(machine, draft):
        return False
    draw_term(machine, draft, term, kind, value)
    # A small second argument changes little in either operation.
    turns = machine.enabled[ROTATE] and below(machine, 4) == 0
    row = draft[term + 1]
    row.op, row.args[0], row.args[1] = ROTATE if turns else ADD, old, term
    machine.next_row += 2
    _share(machine, draft, old, term + 1)
    reader.args[slot] = term + 1
    return fits(machine, draft, row, kind)


@compiled
def redirect(machine: Record, draft: Genome, old: int, new: int) -> None:
    """Let the live rows that read `old` read `new`. New nodes are not listed as live."""
    for place in range(machine.live_count):
        row = draft[machine.live_rows[place]]
        for slot in range(machine.arity[row.op]):
            if row.args[slot] == old:
                row.args[slot] = new


@inlined
def _share(machine: Record, draft: Genome, old: int, new: int) -> None:
    if below(machine, 3) == 0:
        redirect(machine, draft, old, new)


@inlined
def _combined(machine: Record, draft: Genome, old: int, value: int) -> int:
    index = machine.next_row
    if index == node_end(machine, draft):
        return _NONE
    if not try_node(machine, draft, index, numba.int64(draft[old].kind), old, value):
        return _NONE
    if machine.arity[draft[index].op] < 2 and uniform(machine) > _UNARY_ODDS:
        return _NONE
    return _append(machine, draft)


@inlined
def _append(machine: Record, draft: Genome) -> int:
    """Keep the node that was drawn in the next row, unless it loses the odds of stretching."""
    index: int = machine.next_row
    row = draft[index]
    if machine.step[row.op] >= 0 and machine.arity[row.op] > 1:
        ranks = machine.rank[draft[row.args[0]].kind] * machine.rank[draft[row.args[1]].kind]
        if ranks == 2 and uniform(machine) > _STRETCHING_ODDS:
            return _NONE
    row.live = 1
    machine.next_row += 1
    return index


@compiled
def _fresh(machine: Record, draft: Genome, kind: int, nodes: int, moves: Moves) -> int:
    """A chain of random nodes, each of which reads the last. Without nodes, it is any wire."""
    free, last = numba.int64(ANY), machine.next_row + nodes
    seeks_news = moves.unread_inputs and uniform(machine) < _UNREAD_SHARE
    value = _unread_input(machine, draft) if seeks_news else free
    if last > node_end(machine, draft):
        return _NONE
    while machine.next_row < last:
        if not draw_node(machine, draft, machine.next_row, kind, numba.int64(value), free):
            return _NONE
        new = _append(machine, draft)
        value = value if new == _NONE else new
    return below(machine, machine.next_row) if value == ANY else value


@inlined
def _unread_input(machine: Record, draft: Genome) -> int:
    wire, unread = ANY, 0
    for index in range(machine.inputs[CANDIDATE]):
        if not draft[index].live:
            unread += 1
            wire = index if below(machine, unread) == 0 else wire
    return wire


@compiled
def _graft(machine: Record, draft: Genome, donor: Genome) -> int:
    """Copy a node of a tidy genome, with its arguments to some depth. Deeper ones are redrawn."""
    inputs, count = machine.inputs[CANDIDATE], 0
    while inputs + count < node_end(machine, donor) and donor[inputs + count].live:
        count += 1
    if count == 0:
        return _NONE
    root, depths, moved = inputs + below(machine, count), machine.stack, machine.moved
    for index in range(root):
        depths[index], moved[index] = -1, index
    depths[root] = 1 + below(machine, _DEEPEST_GRAFT)
    for index in range(root, inputs - 1, -1):
        row = donor[index]
        if not machine.enabled[row.op]:
            depths[index] = min(depths[index], 0)
        if depths[index] > 0:
            for slot in range(machine.arity[row.op]):
                depths[row.args[slot]] = max(depths[row.args[slot]], depths[index] - 1)
    for index in range(inputs, root + 1):
        if depths[index] == 0:
            moved[index] = wire_of_kind(machine, draft, numba.int64(donor[index].kind))
        elif depths[index] > 0:
            moved[index] = _copy(machine, draft, donor, index)
        if depths[index] >= 0 and moved[index] == _NONE:
            return _NONE
    return int(moved[root])


@inlined
def _copy(machine: Record, draft: Genome, donor: Genome, source: int) -> int:
    index: int = machine.next_row
    if index == node_end(machine, draft):
        return _NONE
    draft[index] = donor[source]
    row = draft[index]
    for slot in range(machine.arity[row.op]):
        row.args[slot] = machine.moved[row.args[slot]]
    machine.next_row += 1
    return index
