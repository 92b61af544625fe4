"""The paper's search: one generation of variants, of which the best distinct ones are kept."""

import math
from typing import NamedTuple

from evolver.confined.kernel.evolve.point_mutation import mutate_genes
from evolver.confined.kernel.evolve.random_nodes import randomise
from evolver.confined.kernel.racing.race import Curve
from evolver.confined.kernel.racing.screening import Arena, Table, cache_entry, start
from evolver.confined.kernel.vm.genome import copy_genome, live_key, mark_live
from evolver.confined.kernel.vm.jit import entry, inlined
from evolver.confined.kernel.vm.layout import CACHED, COMPLETED, INVALID, SCORED, Genome, Record


class Kept(NamedTuple):
    genomes: Genome
    losses: Curve  # at first, the loss to beat
    parents: Table


@entry
def breed(
    machine: Record, parents: Genome, arena: Arena, kept: Kept, variants: int, at_random: bool
) -> None:
    """Make `variants` of each parent, or as many random genomes."""
    child, worst = arena.scratch[0], 0
    for origin, parent in enumerate(parents):
        for _ in range(variants):
            copy_genome(child, parent)
            if not at_random:
                mark_live(machine, child)
                mutate_genes(machine, child, arena.scratch[1])
            elif not randomise(machine, child):
                continue
            if _is_new_and_beats(machine, child, arena, kept.losses[worst]):
                copy_genome(kept.genomes[worst], child)
                kept.losses[worst], kept.parents[worst] = arena.curve[-1], origin
                for place in range(len(kept.losses)):
                    if kept.losses[place] > kept.losses[worst]:
                        worst = place


@inlined
def _is_new_and_beats(machine: Record, child: Genome, arena: Arena, limit: float) -> bool:
    """The race ends only when the child can no longer do so, whatever the rest of the data."""
    segments = arena.segments
    mark_live(machine, child)
    known = cache_entry(arena.cache, live_key(machine, child))
    if known.floor > -math.inf:
        arena.tally[CACHED] += 1
        return False
    known.floor, whole, weight = 0.0, 0.0, 0.0
    for segment in segments:
        whole += segment.weight
    for index, segment in enumerate(segments):
        weight += segment.weight
        arena.ceilings[index] = limit + abs(limit) * max(whole / weight - 1, 1e-300)
    passed = start(machine, child, segments, arena)
    failed = passed < len(segments) and not arena.curve[passed] < math.inf
    arena.tally[INVALID if failed else SCORED] += 1
    arena.tally[COMPLETED] += passed >= len(segments) - 1 and not failed
    return passed == len(segments)
