"""Classic CGP, as the paper has it: genes change in place, whether they are live or not.

Each mutation expects the rows to be marked live. A row that others read keeps its kind, so none
has to repair what follows it.
"""

from evolver.confined.kernel.evolve.mutation import change_operation, nudge, rewire
from evolver.confined.kernel.evolve.random_nodes import node_end, redraw
from evolver.confined.kernel.evolve.rng import below, uniform
from evolver.confined.kernel.vm.jit import compiled
from evolver.confined.kernel.vm.layout import CANDIDATE, NO_KIND, Genome, Record


@compiled
def mutate_genes(machine: Record, genome: Genome, spare: Genome) -> None:
    """Change wires and operations anywhere, until a few live ones have changed."""
    inputs = machine.inputs[CANDIDATE]
    for _ in range(4 * len(genome)):
        index = inputs + below(machine, len(genome) - inputs)
        choice = uniform(machine)
        if choice < 0.2 and nudge(machine, genome[index]):
            changed = True
        elif choice < 0.6:
            changed = rewire(machine, genome, index, min(index, node_end(machine, genome)))
        elif choice < 0.7:
            changed = False
            unread = _unread_row(machine, genome)
            if unread >= 0:
                redraw(machine, genome, unread)
        else:
            changed = change_operation(machine, genome, index, index, spare)
        if changed and genome[index].live and below(machine, 2):
            return


@compiled
def _unread_row(machine: Record, genome: Genome) -> int:
    """A random node that no row reads, or -1."""
    inputs, end = machine.inputs[CANDIDATE], node_end(machine, genome)
    is_read = machine.moved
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
