"""Random numbers from the machine's own state, so that a job depends on its seed alone."""

import math

import numpy as np

from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.layout import Record


@inlined
def _bits(machine: Record) -> int:
    """32 random bits, by SplitMix64."""
    machine.random += np.uint64(0x9E3779B97F4A7C15)
    mixed = (machine.random ^ (machine.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(mixed >> np.uint64(32)))


@inlined
def below(machine: Record, count: int) -> int:
    return (_bits(machine) * count) >> 32


@inlined
def uniform(machine: Record) -> float:
    """Strictly between 0 and 1."""
    return (_bits(machine) + 0.5) * 2.0**-32


@compiled
def signed_magnitude(machine: Record, smallest: float, largest: float) -> float:
    """Either sign, and every order of magnitude in the range equally often."""
    magnitude = smallest * math.exp(uniform(machine) * math.log(largest / smallest))
    return magnitude if below(machine, 2) else -magnitude
