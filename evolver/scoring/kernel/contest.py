"""Decides as cheaply as it can whether a child's loss is within a limit."""

import math
from enum import IntEnum
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.scoring.kernel.assembler import assemble
from evolver.scoring.kernel.genome import mix
from evolver.scoring.kernel.jit import inlined
from evolver.scoring.kernel.layout import Genome, Record
from evolver.scoring.kernel.race import Curve, Legs, race

Table = NDArray[Any]

# For each key, the lowest limit that its graph is not known to miss.
CACHE_ENTRY = np.dtype([("check", "u4"), ("floor", "f4")])
# Rows of `curves`.
CEILINGS, CURVE, PARENT_CURVE = range(3)

# A graph's behaviour is its losses on the first few legs, or on a referee's first cases.
_PROBE_LEGS, _PROBE_CASES = 2, 5
_ROUNDING_BITS = 6


class Fate(IntEnum):
    PASSED = 0
    TRUSTED = 1  # it starts like its parent, and is taken to go on like it
    BETRAYED = 2  # it starts like its parent, and went on worse
    BEHIND = 3


@inlined
def cache_entry(cache: Table, key: np.uint64) -> Record:
    """The cache's entry for a key, taken over from any other graph that held it."""
    found, check = cache[key & np.uint64(len(cache) - 1)], np.uint32(key >> np.uint64(32))
    if found.check != check:
        found.check, found.floor = check, -math.inf
    return found


@inlined
def start(machine: Record, child: Genome, legs: Legs, curves: Table) -> int:
    """Race a child under the ceilings, and give the number of legs that it passed."""
    curves[CURVE, 0], zero = math.nan, numba.int64(0)
    if not assemble(machine, child):
        return 0
    return race(machine, legs, zero, curves[CEILINGS], curves[CURVE], zero)


@inlined
def _behaviour(curve: Curve, legs: int) -> np.uint64:
    key = np.uint64(2)
    for leg in range(legs):
        key = mix(key, np.uint64(np.float32(curve[leg]).view(np.uint32) >> _ROUNDING_BITS))
    return key


@inlined
def _floor(curves: Table, leg: int, last: int) -> float:
    """The limit under which the child would have passed this leg. Infinite if it failed."""
    behind = (curves[CURVE, leg] - curves[CEILINGS, leg]) / abs(curves[PARENT_CURVE, leg])
    floor: float = curves[CEILINGS, last] + behind * abs(curves[PARENT_CURVE, last])
    return floor if floor < math.inf else math.inf


@inlined
def contest(
    machine: Record, child: Genome, legs: Legs, curves: Table, cache: Table, may_trust: bool
) -> tuple[Fate, float]:
    """The child's fate against the last ceiling, and the floor to remember it by."""
    curve, pace, last = curves[CURVE], curves[PARENT_CURVE], len(legs) - 1
    probe = min(len(legs), _PROBE_CASES if machine.referee else _PROBE_LEGS)
    passed = start(machine, child, legs[:probe], curves)
    if passed < probe:
        return Fate.BEHIND, _floor(curves, passed, last)
    behaviour = _behaviour(curve, probe)
    is_twin, alike = behaviour == _behaviour(pace, probe), cache_entry(cache, behaviour)
    floor = pace[last] if is_twin else alike.floor
    if floor > curves[CEILINGS, last]:
        return Fate.BEHIND, floor
    if is_twin and may_trust:
        return Fate.TRUSTED, floor
    passed = race(machine, legs, probe, curves[CEILINGS], curve, numba.int64(0))
    if passed > last:
        alike.floor = curve[last]
        return Fate.PASSED, curve[last]
    alike.floor = floor = _floor(curves, passed, last)
    return Fate.BETRAYED if is_twin else Fate.BEHIND, floor
