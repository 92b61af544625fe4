"""Random nodes and random genomes whose shapes fit."""

import numba

from evolver.confined.kernel.evolve.rng import below, signed_magnitude
from evolver.confined.kernel.vm.genome import (
    ADD,
    ASSIGN,
    CONSTANT,
    INDEX,
    POWER,
    SCALE,
    index_range,
    number_count,
    result_kind,
)
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import CANDIDATE, NO_KIND, Genome, Record

TRIES = 24
ANY = -2  # in place of a kind or a wire: draw it
_WHOLE_POWERS = (-3, -2, -1, 2, 3, 4)


@inlined
def node_end(machine: Record, genome: Genome) -> int:
    end: int = len(genome) - machine.outputs[CANDIDATE]
    return end


@inlined
def draw_wire(machine: Record, genome: Genome, limit: int) -> int:
    """Mostly an input or a live row: an inactive one brings all that it reads along."""
    wire = 0
    for _ in range(3):
        wire = below(machine, limit)
        if wire < machine.inputs[CANDIDATE] or genome[wire].live:
            break
    return wire


@compiled
def wire_of_kind(machine: Record, draft: Genome, kind: int) -> int:
    """Any of a draft's wires that has this kind, or -1."""
    wire, matches = -1, 0
    for index in range(machine.next_row):
        if draft[index].kind == kind:
            matches += 1
            wire = index if below(machine, matches) == 0 else wire
    return wire


@inlined
def fits(machine: Record, genome: Genome, row: Record, wanted: int) -> bool:
    if row.op == INDEX:
        row.position = below(machine, index_range(machine, genome[row.args[0]].kind))
    kind = result_kind(machine, genome, row)
    if kind == NO_KIND or not (machine.usable[kind] if wanted == ANY else kind == wanted):
        return False
    row.kind = kind
    return True


@compiled
def draw_node(machine: Record, genome: Genome, index: int, wanted: int, a: int, b: int) -> bool:
    """Make row `index` a random operation of the kind `wanted` on the wires `a` and `b`.

    After a failure the row is unsound.
    """
    for _ in range(TRIES):  # noqa: SIM110 (numba has no generators)
        if try_node(machine, genome, index, wanted, a, b):
            return True
    return False


@compiled
def try_node(machine: Record, genome: Genome, index: int, wanted: int, a: int, b: int) -> bool:
    """One draw of `draw_node`."""
    row = genome[index]
    row.op = machine.menu[below(machine, machine.menu_length)]
    arity = machine.arity[row.op]
    if arity == 0:
        row.kind = genome[below(machine, index)].kind if wanted == ANY else wanted
        if wanted == ANY and below(machine, 2):
            row.kind = 0
    turn = below(machine, arity)
    for slot in range(arity):
        given = a if slot == 0 else b if slot == 1 else ANY
        wire = draw_wire(machine, genome, index) if given == ANY else given
        row.args[slot + turn - (arity if slot + turn >= arity else 0)] = wire
    if fits(machine, genome, row, wanted):
        for slot in range(number_count(machine, row)):
            if row.op != CONSTANT and below(machine, 2):
                row.numbers[slot] = 1 + signed_magnitude(machine, 0.01, 1.0)
            elif row.op == POWER:
                row.numbers[slot] = _WHOLE_POWERS[below(machine, len(_WHOLE_POWERS))]
            elif row.op == CONSTANT and below(machine, 4) == 0:
                row.numbers[slot] = signed_magnitude(machine, 1.0, 100.0)
            else:
                row.numbers[slot] = signed_magnitude(machine, 0.03, 3.0)
        return True
    return False


@compiled
def redraw(machine: Record, genome: Genome, index: int) -> None:
    """Make a row that nothing reads into any sound node."""
    free = numba.int64(ANY)
    if not draw_node(machine, genome, index, free, free, free):
        row = genome[index]
        row.op, row.args[0], row.kind = ASSIGN, 0, genome[0].kind


@compiled
def draw_term(machine: Record, genome: Genome, index: int, kind: int, source: int) -> None:
    row = genome[index]
    if source == ANY and machine.enabled[CONSTANT] and below(machine, 4) == 0:
        row.op, row.kind = CONSTANT, kind if machine.storable[kind] and below(machine, 2) else 0
    else:
        row.op = SCALE
        for _ in range(TRIES):
            row.args[0] = draw_wire(machine, genome, index) if source == ANY else source
            row.kind = genome[row.args[0]].kind
            if machine.result[ADD, kind, row.kind] == kind:
                break
    for slot in range(number_count(machine, row)):
        row.numbers[slot] = signed_magnitude(machine, machine.smallest_term, 1.0)


@inlined
def _is_lacking(genome: Genome, limit: int, kind: int) -> bool:
    matches = 0
    for wire in range(limit):
        matches += genome[wire].kind == kind
    return kind != NO_KIND and matches == 0


@compiled
def randomise(machine: Record, genome: Genome) -> bool:
    """Wire random nodes. False where some output found no value of its shape."""
    end, free = node_end(machine, genome), numba.int64(ANY)
    for index in range(machine.inputs[CANDIDATE], end):
        # A freely drawn constant only repeats a shape, so the last nodes supply the outputs' own.
        output = index + machine.outputs[CANDIDATE]
        kind = numba.int64(genome[output].kind if output >= end else NO_KIND)
        is_wanted = _is_lacking(genome, index, kind)
        if not (is_wanted and draw_node(machine, genome, index, kind, free, free)):
            redraw(machine, genome, index)
        genome[index].live = 1
    for index in range(end, len(genome)):
        row, matches = genome[index], 0
        for wire in range(end):
            if genome[wire].kind == row.kind:
                matches += 1
                if below(machine, matches) == 0:
                    row.args[0] = wire
        if matches == 0 and row.kind != NO_KIND:
            return False
    return True
