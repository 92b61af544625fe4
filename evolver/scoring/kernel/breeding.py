"""The compiled search loops: mutate, look in the cache, race, select."""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.scoring.kernel.assembler import assemble
from evolver.scoring.kernel.chance import below, uniform
from evolver.scoring.kernel.genome import copy_genome, list_live, live_key, mark_live, mix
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
_PROBE_LEGS, _PROBE_CASES = 2, 5
_ROUNDING_BITS, _ROUNDING = 6, 1e-5
_TRUSTED_MOVES = 16
_LARGEST = 1e38


@inlined
def _entry(cache: Table, key: np.uint64) -> Record:
    """The cache's entry for a key, taken over from any other graph that held it."""
    found, check = cache[key & np.uint64(len(cache) - 1)], np.uint32(key >> np.uint64(32))
    if found.check != check:
        found.check, found.floor = check, -math.inf
    return found


@inlined
def _start(machine: Record, child: Genome, legs: Legs, curves: Table) -> int:
    """Race a child under the ceilings, and give the number of legs that it passed."""
    curves[CURVE, 0], zero = math.nan, numba.int64(0)
    if not assemble(machine, child):
        return 0
    return race(machine, legs, zero, curves[CEILINGS], curves[CURVE], zero)


@inlined
def _behaviour(curve: Curve, legs: int) -> np.uint64:
    """A hash of the first losses, blind to rounding: equal for graphs that do the same."""
    key = np.uint64(2)
    for leg in range(legs):
        key = mix(key, np.uint64(np.float32(curve[leg]).view(np.uint32) >> _ROUNDING_BITS))
    return key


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
    child, spare, verified = scratch[0], scratch[1], scratch[2]
    ceilings, curve, pace = curves[CEILINGS], curves[CURVE], curves[PARENT_CURVE]
    loss = score(machine, parent, legs, ceilings, pace, numba.int64(0))
    last, probe = len(legs) - 1, min(len(legs), _PROBE_CASES if machine.referee else _PROBE_LEGS)
    copy_genome(verified, parent)
    deadline, jump, children, on_trust, moved = machine.work + work, 0, 0, 0, True
    parent_size, parent_key = 0, np.uint64(0)
    while machine.work < deadline:
        machine.work += _MUTATION_WORK
        if moved:
            parent_size, moved = mark_live(machine, parent), False
            parent_key = live_key(machine, parent)
            if on_trust == 0 and parent_size < len(best) and loss < best_loss[parent_size]:
                best_loss[parent_size] = loss
                copy_genome(best[parent_size], parent)
        if jump == 0:
            children += 1
            if children % _DRIFT_EVERY == 0 and not numbers_only:
                drift(machine, parent, spare)
            copy_genome(child, parent)
            list_live(machine, child)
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
        limit = loss + rise * abs(loss) if loss < math.inf else _LARGEST
        known = _entry(cache, key)
        # A child that is known to lose is mutated further, so a walk that is stuck looks wider.
        if known.floor > limit or (key == parent_key and size >= parent_size):
            tally[CACHED] += 1
            continue
        jump, is_new, floor = 0, known.floor == -math.inf, -math.inf
        for leg in range(last):
            slack = rise + patience * legs[leg].noise
            ceilings[leg] = pace[leg] + slack * abs(pace[leg]) if loss < math.inf else limit
        ceilings[last] = limit
        passed = _start(machine, child, legs[:probe], curves)
        is_twin = trusted = False
        twin = known
        if passed == probe <= last and loss < math.inf:
            behaviour = _behaviour(curve, probe)
            is_twin = behaviour == _behaviour(pace, probe)
            if is_twin:
                # A graph that starts like its parent is taken to go on like it, for a while.
                is_record = size < len(best) and loss * (1 + _ROUNDING) < best_loss[size]
                floor, trusted = loss, on_trust < _TRUSTED_MOVES and not is_record
            else:
                twin = _entry(cache, behaviour)
                floor = twin.floor
        if passed == probe and floor <= limit and not trusted:
            passed = race(machine, legs, probe, ceilings, curve, numba.int64(0))
        failed = passed <= last and floor <= limit and not trusted and not curve[passed] < math.inf
        tally[CACHED if not is_new else INVALID if failed else SCORED] += 1
        if floor > limit:
            known.floor = floor
        elif trusted or passed > last:
            copy_genome(parent, child)
            moved, on_trust = True, on_trust + 1 if trusted else 0
            if not trusted:
                copy_genome(verified, child)
                for leg in range(len(legs)):
                    pace[leg] = curve[leg]
                loss = pace[last]
            known.floor = twin.floor = loss
        else:
            behind = (curve[passed] - ceilings[passed]) / abs(pace[passed])
            floor = limit + behind * abs(loss)
            known.floor = twin.floor = floor if floor < math.inf else math.inf
            if is_twin and on_trust:
                copy_genome(parent, verified)
                moved, on_trust = True, 0
    copy_genome(parent, verified)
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
            passed = _start(machine, child, legs, curves)
            failed = passed < len(legs) and not curves[CURVE, passed] < math.inf
            tally[INVALID if failed else SCORED] += 1
            if passed == len(legs):
                copy_genome(kept[worst], child)
                kept_loss[worst], kept_parent[worst] = curves[CURVE, len(legs) - 1], origin
                for place in range(len(kept)):
                    if kept_loss[place] > kept_loss[worst]:
                        worst = place
