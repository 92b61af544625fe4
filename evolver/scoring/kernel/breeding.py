"""The two compiled search loops: a Metropolis walk, and a generation of variants."""

import math

import numba
import numpy as np

from evolver.scoring.kernel.chance import uniform
from evolver.scoring.kernel.contest import (
    CEILINGS,
    CURVE,
    PARENT_CURVE,
    Fate,
    Table,
    cache_entry,
    contest,
    start,
)
from evolver.scoring.kernel.drawing import randomise
from evolver.scoring.kernel.genome import copy_genome, list_live, live_key, mark_live
from evolver.scoring.kernel.jit import entry, inlined
from evolver.scoring.kernel.layout import CACHED, INVALID, SCORED, Genome, Record
from evolver.scoring.kernel.mutation import drift, mutate_genes, mutate_numbers, mutate_structure
from evolver.scoring.kernel.race import Curve, Legs, score

_MUTATION_WORK = 1000
_DRIFT_EVERY = 8
_LONGEST_JUMP = 4
_TRUSTED_MOVES = 16
_ROUNDING = 1e-5
# What a parent that fails counts as, so that any child that works replaces it.
_FAILED = 1e30


@inlined
def _set_ceilings(legs: Legs, curves: Table, rise: float, patience: float) -> None:
    for leg in range(len(legs)):
        pace = curves[PARENT_CURVE, leg]
        slack = patience * legs[leg].noise if leg < len(legs) - 1 else 0.0
        curves[CEILINGS, leg] = pace + (rise + slack) * abs(pace)


@entry
def walk(
    machine: Record,
    verified: Genome,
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
) -> None:
    """A Metropolis walk from `verified`, in place, on log(loss) + parsimony * size.

    A child is dropped once it trails its parent, on the same data, by `patience` sampling errors.
    `best[size]` keeps the best genome of each size.
    """
    parent, child, spare, pace = scratch[0], scratch[1], scratch[2], curves[PARENT_CURVE]
    if score(machine, verified, legs, curves[CEILINGS], pace, numba.int64(0)) == math.inf:
        for leg in range(len(legs)):
            pace[leg] = _FAILED
    copy_genome(parent, verified)
    deadline, jump, children, on_trust = machine.work + work, 0, 0, 0
    moved, parent_size, parent_key = True, 0, np.uint64(0)
    while machine.work < deadline:
        machine.work += _MUTATION_WORK
        loss = pace[len(legs) - 1]
        if moved:
            moved, parent_size = False, mark_live(machine, parent)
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
        if numbers_only:
            mutate_numbers(machine, child)
        elif not mutate_structure(machine, child, spare):
            jump = 0
            continue
        size = mark_live(machine, child)
        key = live_key(machine, child)
        allowed = -temperature * math.log(uniform(machine)) - parsimony * (size - parent_size)
        rise, known = math.exp(allowed) - 1, cache_entry(cache, key)
        if known.floor > loss + rise * abs(loss) or (key == parent_key and size >= parent_size):
            # A child that is known to lose is mutated further: a walk that is stuck looks wider.
            tally[CACHED] += 1
            jump = (jump + 1) % _LONGEST_JUMP
            continue
        _set_ceilings(legs, curves, rise, patience)
        is_record = size < len(best) and loss + _ROUNDING * abs(loss) < best_loss[size]
        may_trust = on_trust < _TRUSTED_MOVES and not is_record
        fate, floor = contest(machine, child, legs, curves, cache, may_trust)
        tally[CACHED if known.floor > -math.inf else INVALID if floor == math.inf else SCORED] += 1
        known.floor, jump = floor, 0
        moved = fate != Fate.BEHIND
        if fate == Fate.TRUSTED:
            on_trust += 1
            copy_genome(parent, child)
        elif moved:
            if fate == Fate.PASSED:
                copy_genome(verified, child)
                for leg in range(len(legs)):
                    pace[leg] = curves[CURVE, leg]
            on_trust = 0
            copy_genome(parent, verified)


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
            known = cache_entry(cache, live_key(machine, child))
            if known.floor > -math.inf:
                tally[CACHED] += 1
                continue
            known.floor, limit, weight = 0.0, kept_loss[worst], 0.0
            for leg in range(len(legs)):
                weight += legs[leg].weight
                curves[CEILINGS, leg] = limit + abs(limit) * max(whole / weight - 1, 1e-300)
            passed = start(machine, child, legs, curves)
            failed = passed < len(legs) and not curves[CURVE, passed] < math.inf
            tally[INVALID if failed else SCORED] += 1
            if passed == len(legs):
                copy_genome(kept[worst], child)
                kept_loss[worst], kept_parent[worst] = curves[CURVE, len(legs) - 1], origin
                for place in range(len(kept)):
                    if kept_loss[place] > kept_loss[worst]:
                        worst = place
