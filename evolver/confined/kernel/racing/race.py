"""Scores the assembled program segment by segment, and drops it as soon as it falls behind."""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.vm.assembler import assemble
from evolver.confined.kernel.vm.genome import mark_live
from evolver.confined.kernel.vm.jit import call_at, compiled, entry
from evolver.confined.kernel.vm.layout import REGISTER_BYTES, Genome, Record
from evolver.confined.kernel.vm.running import run

Segments = NDArray[Any]
Curve = NDArray[np.float64]


@compiled
def race(
    machine: Record, segments: Segments, first: int, ceilings: Curve, curve: Curve, trace_at: int
) -> int:
    """Fill `curve` with the loss so far after each segment, until one is above its ceiling.

    A `first` segment other than 0 continues the last race. Gives the number of segments passed. The
    curve holds NaN or infinity where the program failed.
    """
    if first == 0:
        machine.summed_error = machine.summed_weight = 0.0
    for index in range(first, len(segments)):
        segment = segments[index]
        if segment.forgets:
            machine.summed_error = machine.summed_weight = 0.0
        if machine.referee:
            error = call_at(machine.referee, segment.start_at, segment.steps_at, segment.steps)
            machine.summed_error += error / segment.scale
            machine.summed_weight += machine.case_weight
        else:
            error = run(machine, segment.start_at, segment.steps_at, segment.steps, trace_at)
            machine.summed_error += error
            machine.summed_weight += segment.weight
            if trace_at:
                trace_at += segment.steps * machine.estimate_length * REGISTER_BYTES
        curve[index] = loss = machine.summed_error / machine.summed_weight
        if not (math.isfinite(loss) and loss <= ceilings[index]):
            return index
    return len(segments)


@entry
def score(
    machine: Record,
    genome: Genome,
    segments: Segments,
    ceilings: Curve,
    curve: Curve,
    trace_at: int,
) -> float:
    """The loss of a sound genome on all the segments, or infinity. `ceilings` is scratch."""
    mark_live(machine, genome)
    for index in range(len(segments)):
        ceilings[index] = math.inf
    if not assemble(machine, genome):
        return math.inf
    # No ceiling will end this race, so the machine need not wait to see whether it runs long.
    for segment in segments:
        machine.steps_run += segment.steps
    passed = race(machine, segments, numba.int64(0), ceilings, curve, trace_at)
    return float(curve[passed - 1]) if passed == len(segments) else math.inf
