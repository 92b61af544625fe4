"""The compiled search loops: mutate, look in the cache, race, select."""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.scoring.kernel.assembler import assemble
from evolver.scoring.kernel.chance import below, uniform
from evolver.scoring.kernel.genome import copy_genome, live_key, mark_live
from evolver.scoring.kernel.jit import compiled, entry, inlined
from evolver.scoring.kernel.layout import CACHED, INVALID, SCORED, Genome, Record
from evolver.scoring.kernel.mutation import (
    drift,
    mutate_genes,
    mutate_structure,
    nudge,
    randomise,
)
from evolver.scoring.kernel.race import Curve, Legs, race, score

Table = NDArray[Any]

# For each key, the lowest limit that its graph is not known to miss.
CACHE_ENTRY = np.dtype([("check", "u4"), ("floor", "f4")])
# Rows of `curves`.
CEILINGS, CURVE, PARENT_CURVE = range(3)

_MUTATION_WORK = 1000
_DRIFT_EVERY = 8
_LONGEST_JUMP = 4


@inlined
def _entry(cache: Table, key: np.uint64) -> Record:
    """The cache's entry for a key, taken over from any other graph that held it."""
    found, check = cache[key & np.uint64(len(cache) - 1)], np.uint32(key >> np.uint64(32))
    if found.check != check:
        found.check, found.floor = check, -math.inf
    return found


@compiled
def _contest(
    machine: Record, child: Genome, legs: Legs, curves: Table, tally: Table, is_new: bool
) -> int:
    """Race a child under the ceilings, count it once, and give the number of legs it passed."""
    passed = 0
    curves[CURVE, 0] = math.nan
    if assemble(machine, child):
        passed = race(machine, legs, curves[CEILINGS], curves[CURVE], numba.int64(0))
    if not is_new:
        tally[CACHED] += 1
    elif passed == len(legs) or math.isfinite(curves[CURVE, passed]):
        tally[SCORED] += 1
    else:
        tally[INVALID] += 1
    return passed


@compiled
def _nudge_any(machine: Record, genome: Genome) -> bool:
    for _ in range(1 + below(machine, 3) * machine.live_count):
        nudge(machine, genome[machine.live_rows[below(machine, machine.live_count)]])
    return True


@entry
def walk(
    machine: Record,
    parent: Genome,
    scratch: Table,
    legs: Legs,
    curves: Table,
    cache: Table,
    tally: Table,
    best: Table,
    best_loss: Curve,
    work: int,
    temperature: float,
    parsimony: float,
    patience: float,
    numbers_only: bool,
) -> float:
    """A Metropolis walk from `parent`, in place, on log(loss) + parsimony * size.

    A child is dropped once it trails its parent, on the same data, by `patience` sampling errors.
    `best[size]` keeps the best genome of each size. Gives the loss where the walk ends.
    """
    child, spare, ceilings, pace = scratch[0], scratch[1], curves[CEILINGS], curves[PARENT_CURVE]
    loss = score(machine, parent, legs, ceilings, pace, numba.int64(0))
    parent_size = mark_live(machine, parent)
    parent_key = live_key(machine, parent)
    deadline, jump, children = machine.work + work, 0, 0
    while machine.work < deadline:
        machine.work += _MUTATION_WORK
        if parent_size < len(best) and loss < best_loss[parent_size]:
            best_loss[parent_size] = loss
            copy_genome(best[parent_size], parent)
        if jump == 0:
            children += 1
            if children % _DRIFT_EVERY == 0 and not numbers_only:
                drift(machine, parent, spare)
            copy_genome(child, parent)
            mark_live(machine, child)
        jump = (jump + 1) % _LONGEST_JUMP
        if numbers_only:
            mutated = _nudge_any(machine, child)
        elif loss == math.inf and children % 2:
            mutated = randomise(machine, child)
        else:
            mutated = mutate_structure(machine, child, spare)
        if not mutated:
            jump = 0
            continue
        size = mark_live(machine, child)
        key = live_key(machine, child)
        allowed = -temperature * math.log(uniform(machine)) - parsimony * (size - parent_size)
        rise = math.exp(allowed) - 1
        limit = loss + rise * abs(loss) if loss < math.inf else loss
        known = _entry(cache, key)
        # A child that is known to lose is mutated further, so a walk that is stuck looks wider.
        if known.floor > limit or (key == parent_key and size >= parent_size):
            tally[CACHED] += 1
            continue
        jump = 0
        for leg in range(len(legs)):
            slack = rise + patience * legs[leg].noise
            ceilings[leg] = pace[leg] + slack * abs(pace[leg]) if loss < math.inf else loss
        ceilings[len(legs) - 1] = limit
        passed = _contest(machine, child, legs, curves, tally, known.floor == -math.inf)
        if passed == len(legs):
            copy_genome(parent, child)
            for leg in range(len(legs)):
                pace[leg] = curves[CURVE, leg]
            known.floor = loss = pace[len(legs) - 1]
            parent_size, parent_key = size, key
        elif math.isfinite(curves[CURVE, passed]):
            behind = (curves[CURVE, passed] - ceilings[passed]) / (abs(pace[passed]) + 1e-300)
            known.floor = limit + behind * abs(loss)
        else:
            known.floor = np.finfo(np.float32).max if loss < math.inf else -1e38
    return loss


@entry
def brood(
    machine: Record,
    parents: Table,
    scratch: Table,
    legs: Legs,
    curves: Table,
    cache: Table,
    tally: Table,
    kept: Table,
    kept_loss: Curve,
    kept_parent: Table,
    variants: int,
    at_random: bool,
) -> None:
    """Make `variants` of each parent, or as many random genomes, and keep the best distinct ones.

    `kept_loss` starts as the loss to beat. A child is dropped only when it can no longer do so.
    """
    child, spare = scratch[0], scratch[1]
    whole, worst = 0.0, 0
    for leg in range(len(legs)):
        whole += legs[leg].weight
    for origin, parent in enumerate(parents):
        for _ in range(variants):
            copy_genome(child, parent)
            if not at_random:
                mark_live(machine, child)
                mutate_genes(machine, child, spare)
            elif not randomise(machine, child):
                continue
            mark_live(machine, child)
            known = _entry(cache, live_key(machine, child))
            if known.floor > -math.inf:
                tally[CACHED] += 1
                continue
            known.floor, limit, weight = 0.0, kept_loss[worst], 0.0
            for leg in range(len(legs)):
                weight += legs[leg].weight
                curves[CEILINGS, leg] = limit + abs(limit) * max(whole / weight - 1, 1e-300)
            if _contest(machine, child, legs, curves, tally, numba.boolean(True)) == len(legs):
                copy_genome(kept[worst], child)
                kept_loss[worst], kept_parent[worst] = curves[CURVE, len(legs) - 1], origin
                for place in range(len(kept)):
                    if kept_loss[place] > kept_loss[worst]:
                        worst = place
