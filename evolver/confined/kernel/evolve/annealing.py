"""A Metropolis walk over genomes, on log(loss) + parsimony * size."""

import math
from typing import NamedTuple

import numba

from evolver.confined.kernel.evolve.drafts import UNSOUND, open_draft, tidy, tidy_in_place
from evolver.confined.kernel.evolve.mutation import mutate_numbers, mutate_structure
from evolver.confined.kernel.evolve.rng import uniform
from evolver.confined.kernel.evolve.splicing import Moves
from evolver.confined.kernel.racing.race import Curve, score
from evolver.confined.kernel.racing.screening import Arena, Result, cache_entry, screen
from evolver.confined.kernel.vm.genome import copy_genome, live_key, mark_live
from evolver.confined.kernel.vm.jit import entry, inlined
from evolver.confined.kernel.vm.layout import CACHED, INVALID, SCORED, Genome, Record

_MUTATION_WORK = 900
_LONGEST_JUMP = 4
_TRUSTED_MOVES = 16
_ROUNDING = 1e-5
# What a parent that fails counts as, so that any child that works replaces it.
_FAILED = 1e30


class Policy(NamedTuple):
    work: int
    temperature: float = 0.0
    parsimony: float = 0.0
    tolerance: float = 0.0  # sampling errors by which a child may trail its parent, and race on
    numbers_only: bool = False
    moves: Moves = Moves()


class Elites(NamedTuple):
    """The best genome of each size."""

    genomes: Genome
    losses: Curve


@entry
def walk(machine: Record, verified: Genome, arena: Arena, elites: Elites, policy: Policy) -> None:
    """Walk from `verified`, in place. The parent runs ahead of it by the moves taken on trust."""
    parent, child, pace = arena.scratch[0], arena.scratch[1], arena.pace
    zero, draft = numba.int64(0), arena.scratch[2]
    for donor in arena.donors:
        tidy_in_place(machine, donor, draft)
    tidy_in_place(machine, verified, draft)
    copy_genome(child, verified)
    if score(machine, verified, arena.segments, arena.ceilings, pace, zero) == math.inf:
        for index in range(len(pace)):
            pace[index] = _FAILED
    copy_genome(parent, verified)
    machine.deadline, on_trust = machine.work + policy.work, 0
    while machine.work < machine.deadline:
        size = mark_live(machine, parent)
        if on_trust == 0 and _is_record(elites, size, pace[-1]):
            elites.losses[size] = pace[-1]
            copy_genome(elites.genomes[size], parent)
        result = _next_move(machine, arena, elites, policy, on_trust < _TRUSTED_MOVES)
        if result == Result.PASSED:
            copy_genome(verified, child)
            for index in range(len(pace)):
                pace[index] = arena.curve[index]
        on_trust = on_trust + 1 if result == Result.TRUSTED else 0
        copy_genome(parent, child if result == Result.TRUSTED else verified)


@inlined
def _next_move(
    machine: Record, arena: Arena, elites: Elites, policy: Policy, may_trust: bool
) -> Result:
    """Try children of the parent until one is not behind it, or the work is done."""
    parent, child, loss = arena.scratch[0], arena.scratch[1], arena.pace[-1]
    parent_size, parent_key, jump = mark_live(machine, parent), live_key(machine, parent), 0
    while machine.work < machine.deadline:
        size = _mutate(machine, arena, policy, child if jump else parent)
        if size == UNSOUND:
            jump = 0
            continue
        key = machine.key
        heat = -policy.temperature * math.log(uniform(machine))
        rise = math.exp(heat - policy.parsimony * (size - parent_size)) - 1
        known = cache_entry(arena.cache, key)
        if known.floor > loss + rise * abs(loss) or (key == parent_key and size >= parent_size):
            # A child that is known to lose is mutated further: a walk that is stuck looks wider.
            arena.tally[CACHED] += 1
            jump = (jump + 1) % _LONGEST_JUMP
            continue
        _set_ceilings(arena, rise, policy.tolerance)
        is_record = _is_record(elites, size, loss + _ROUNDING * abs(loss))
        result, floor = screen(machine, child, arena, may_trust and not is_record)
        is_known = known.floor > -math.inf
        arena.tally[CACHED if is_known else INVALID if floor == math.inf else SCORED] += 1
        known.floor, jump = floor, 0
        if result != Result.BEHIND:
            return result
    return Result.BEHIND


@inlined
def _mutate(machine: Record, arena: Arena, policy: Policy, source: Genome) -> int:
    """Make the next child, and give its size."""
    child, draft, spare = arena.scratch[1], arena.scratch[2], arena.scratch[3]
    machine.work += _MUTATION_WORK
    open_draft(machine, draft, source)
    if policy.numbers_only:
        mutate_numbers(machine, draft)
    elif not mutate_structure(machine, draft, arena.donors, spare, policy.moves):
        return UNSOUND
    return tidy(machine, draft, child)


@inlined
def _is_record(elites: Elites, size: int, loss: float) -> bool:
    return size < len(elites.losses) and loss < elites.losses[size]


@inlined
def _set_ceilings(arena: Arena, rise: float, tolerance: float) -> None:
    last = len(arena.segments) - 1
    for index in range(last + 1):
        pace = arena.pace[index]
        slack = tolerance * arena.segments[index].noise if index < last else 0.0
        level = max(pace, arena.pace[last]) if arena.segments[index].is_slow else abs(pace)
        arena.ceilings[index] = pace + (rise + slack) * level
