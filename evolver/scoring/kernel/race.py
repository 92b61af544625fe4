"""Scores the assembled program leg by leg, and drops it as soon as it falls behind."""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.scoring.kernel.assembler import assemble
from evolver.scoring.kernel.genome import mark_live
from evolver.scoring.kernel.interpreter import copy, execute, run_section
from evolver.scoring.kernel.jit import call_at, compiled, entry
from evolver.scoring.kernel.lanes import if_less, load, splat, total
from evolver.scoring.kernel.layout import AT_START, EACH_STEP, REGISTER_BYTES, Genome, Record

Legs = NDArray[Any]
Curve = NDArray[np.float64]


@compiled
def _run_leg(machine: Record, leg: Record, trace_at: int) -> float:
    """The summed error of a leg. Estimates are written to `trace_at` unless it is 0."""
    base, count = machine.registers, machine.step_count
    errors = splat(0.0)
    if leg.start_at:
        copy(base, leg.start_at, machine.start_count)
        if machine.code_length[AT_START]:
            errors = run_section(machine, numba.int64(AT_START))
    inputs = base + machine.start_count * REGISTER_BYTES
    for step in range(leg.steps):
        data = leg.steps_at + step * (count + 1) * REGISTER_BYTES
        copy(inputs, data, count)
        weight = load(data + count * REGISTER_BYTES)
        # A lane whose trajectory has ended has no weight, and its failures do not count.
        errors = errors + if_less(
            splat(0.0), weight, execute(machine, EACH_STEP) * weight, splat(0.0)
        )
        if trace_at:
            length = machine.length[machine.scored]
            copy(trace_at, base + machine.estimate * REGISTER_BYTES, length)
            trace_at += length * REGISTER_BYTES
    machine.work += leg.steps * machine.step_cost
    return float(total(errors))


@compiled
def race(
    machine: Record, legs: Legs, first: int, ceilings: Curve, curve: Curve, trace_at: int
) -> int:
    """Fill `curve` with the loss so far after each leg, until one is above its ceiling.

    A `first` leg other than 0 continues the last race. Gives the number of legs passed. The
    curve holds NaN or infinity where the program failed.
    """
    if first == 0:
        machine.summed_error = machine.summed_weight = 0.0
    for index in range(first, len(legs)):
        leg = legs[index]
        if machine.referee:
            error = call_at(machine.referee, leg.start_at, leg.steps_at, leg.steps)
            machine.summed_error += error / leg.scale
            machine.summed_weight += machine.case_weight
        else:
            machine.summed_error += _run_leg(machine, leg, trace_at)
            machine.summed_weight += leg.weight
            if trace_at:
                trace_at += leg.steps * machine.length[machine.scored] * REGISTER_BYTES
        curve[index] = loss = machine.summed_error / machine.summed_weight
        if not (math.isfinite(loss) and loss <= ceilings[index]):
            return index
    return len(legs)


@entry
def score(
    machine: Record, genome: Genome, legs: Legs, ceilings: Curve, curve: Curve, trace_at: int
) -> float:
    """The loss of a sound genome over all the legs, or infinity. `ceilings` is scratch space."""
    mark_live(machine, genome)
    for index in range(len(legs)):
        ceilings[index] = math.inf
    if not assemble(machine, genome):
        return math.inf
    passed = race(machine, legs, numba.int64(0), ceilings, curve, trace_at)
    return float(curve[passed - 1]) if passed == len(legs) else math.inf
