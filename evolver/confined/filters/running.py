"""Runs a design over some tracks: for many values of its numbers at once, or for their slopes."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from evolver.confined.filters.step import JUDGED, STATE, numbers_of, step_of
from evolver.confined.float64.machine import (
    TANGENT_REGISTERS,
    Float64Machine,
    LoweredStep,
    Part,
    StepWriter,
)
from evolver.core.derivatives import derivative
from evolver.core.problem import Array
from evolver.core.system import Design, System
from evolver.core.tape import SparseTape

# A slope that dies away is cut off here. Some processors crawl on numbers near the smallest.
_NEGLIGIBLE = 1e-100


class Recurrence:
    """A design's step. Its numbers, in the order of `numbers_of`, are one flat vector.

    The changes in `idle` keep the numbers that they have, and so cost next to nothing at zero.
    """

    def __init__(
        self, system: System, design: Design, machine: Float64Machine, idle: Collection[str] = ()
    ) -> None:
        self._machine, self._idle = machine, idle
        self._step, self._numbers = step_of(system, design), numbers_of(design)

    @cached_property
    def plain(self) -> LoweredStep:
        return self._recording(JUDGED)

    @cached_property
    def tangent(self) -> LoweredStep:
        """Its varied registers are the numbers, and then a change of each."""
        (graph, inputs, _), (writer, varied) = self._step, self._writer()
        tape, wanted = writer.tape, [*STATE, *JUDGED]
        for name in STATE:
            writer.add_state(f"{name}'", len(writer.variables[name]))
        for name, numbers in self._numbers.items():
            writer.variables[f"{name}'"] = changes = tape.reserve([0.0] * numbers.size)
            varied += changes
        moving = [wire for wire, name in enumerate(inputs) if f"{name}'" in writer.variables]
        kept = replace(graph, outputs=graph.outputs[: len(wanted)])
        given = [*inputs, *(f"{inputs[wire]}'" for wire in moving)]
        named = [*wanted, *(f"{name}'" for name in wanted)]
        writer.include(Part(derivative(kept, moving).graph, given, named))
        (small,) = tape.numbers([_NEGLIGIBLE])
        for name in (f"{name}'" for name in STATE):
            writer.variables[name] = [
                tape.compute("subtract", tape.compute("add", one, small), small)
                for one in writer.variables[name]
            ]
        recorded = [one for name in JUDGED for one in writer.variables[f"{name}'"]]
        return writer.compact_step(recorded, varied)

    def run(self, numbers: Array) -> Array:
        """For each row of numbers and each step, the columns of `JUDGED`."""
        return self._run(self.plain, numbers)

    def slopes(self, numbers: Array, directions: Array) -> Array:
        """How those change in each of these directions."""
        same = np.broadcast_to(numbers, directions.shape)
        return self._run(self.tangent, np.hstack([same, directions]))

    def variables(self, numbers: Array) -> dict[str, Array]:
        """Those of every slot, with a row for each step and a column for each number."""
        graph, _, outputs = self._step
        wires = dict(zip(outputs, graph.outputs, strict=True))
        names = [name for name in outputs if "/" in name]
        (recorded,) = self._run(self._recording(names), numbers[np.newaxis])
        ends = np.cumsum([math.prod(graph.shape(wires[name] or 0)) for name in names])
        return dict(zip(names, np.hsplit(recorded, ends), strict=False))

    def _run(self, step: LoweredStep, values: Array) -> Array:
        recorded = self._machine.run_variants(step, values)
        assert recorded is not None
        return recorded

    def _writer(self) -> tuple[StepWriter, list[int]]:
        writer, varied = self._machine.writer(SparseTape(TANGENT_REGISTERS)), []
        for name, numbers in self._numbers.items():
            writer.variables[name] = writer.tape.reserve([0.0] * numbers.size)
            varied += writer.variables[name]
            if name in self._idle:
                writer.variables[name] = writer.tape.numbers(numbers.ravel().tolist())
        return writer, varied

    def _recording(self, names: Sequence[str]) -> LoweredStep:
        writer, varied = self._writer()
        writer.include(Part(*self._step))
        return writer.compact_step([one for n in names for one in writer.variables[n]], varied)


def flat(numbers: Mapping[str, Array]) -> Array:
    return np.concatenate([one.ravel() for one in numbers.values()])
