"""Decides as cheaply as it can whether a child's loss is within a limit."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.racing.race import Curve, Segments, race
from evolver.confined.kernel.vm.assembler import assemble
from evolver.confined.kernel.vm.genome import mix
from evolver.confined.kernel.vm.jit import inlined
from evolver.confined.kernel.vm.layout import COMPLETED, Genome, Record

Table = NDArray[Any]

# For each key, the lowest limit that its graph is not known to miss.
CACHE_ENTRY = np.dtype([("check", "u4"), ("floor", "f4")])

# A graph's behaviour is its losses on the first few segments, or on a referee's first cases.
_PROBE_SEGMENTS, _PROBE_CASES = 2, 5
_ROUNDING_BITS = 6


class Arena(NamedTuple):
    """What a compiled search works in."""

    scratch: Table  # four genomes
    donors: Table  # genomes whose parts a mutation may copy
    segments: Segments
    # For each segment: the most that the loss so far may be, the child's, and the parent's.
    ceilings: Curve
    curve: Curve
    pace: Curve
    cache: Table
    tally: Table


class Result(IntEnum):
    PASSED = 0
    TRUSTED = 1  # it starts like its parent, and is taken to go on like it
    DIVERGED = 2  # it starts like its parent, and went on worse
    BEHIND = 3


@inlined
def cache_entry(cache: Table, key: np.uint64) -> Record:
    """The cache's entry for a key, taken over from any other graph that held it."""
    found, check = cache[key & np.uint64(len(cache) - 1)], np.uint32(key >> np.uint64(32))
    if found.check != check:
        found.check, found.floor = check, -math.inf
    return found


@inlined
def start(machine: Record, child: Genome, segments: Segments, arena: Arena) -> int:
    """Race a child under the ceilings, and give the number of segments that it passed."""
    arena.curve[0], zero = math.nan, numba.int64(0)
    if not assemble(machine, child):
        return 0
    return race(machine, segments, zero, arena.ceilings, arena.curve, zero)


@inlined
def _behaviour(curve: Curve, segments: int) -> np.uint64:
    key = np.uint64(2)
    for segment in range(segments):
        key = mix(key, np.uint64(np.float32(curve[segment]).view(np.uint32) >> _ROUNDING_BITS))
    return key


@inlined
def _floor(arena: Arena, segment: int, last: int) -> float:
    """The limit under which the child would have passed this segment. Infinite if it failed."""
    behind = (arena.curve[segment] - arena.ceilings[segment]) / abs(arena.pace[segment])
    floor: float = arena.ceilings[last] + behind * abs(arena.pace[last])
    return floor if floor < math.inf else math.inf


@inlined
def screen(machine: Record, child: Genome, arena: Arena, may_trust: bool) -> tuple[Result, float]:
    """The child's result against the last ceiling, and the floor to remember it by."""
    segments, cache = arena.segments, arena.cache
    curve, pace, last = arena.curve, arena.pace, len(segments) - 1
    probe = min(len(segments), _PROBE_CASES if machine.referee else _PROBE_SEGMENTS)
    passed = start(machine, child, segments[:probe], arena)
    if passed < probe:
        return Result.BEHIND, _floor(arena, passed, last)
    behaviour = _behaviour(curve, probe)
    is_twin, alike = behaviour == _behaviour(pace, probe), cache_entry(cache, behaviour)
    floor = pace[last] if is_twin else alike.floor
    if floor > arena.ceilings[last]:
        return Result.BEHIND, floor
    if is_twin and may_trust:
        return Result.TRUSTED, floor
    passed = race(machine, segments, probe, arena.ceilings, curve, numba.int64(0))
    arena.tally[COMPLETED] += passed >= last
    if passed > last:
        alike.floor = curve[last]
        return Result.PASSED, curve[last]
    alike.floor = floor = _floor(arena, passed, last)
    return Result.DIVERGED if is_twin else Result.BEHIND, floor
