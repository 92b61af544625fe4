"""Runs a task's whole step, with a graph as its candidate, over the trajectories of a dataset."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.confined.float64.compaction import compacted
from evolver.confined.float64.interpreter import INSTRUCTION_FIELDS, OPCODES, WIDTH, interpreter
from evolver.confined.messages import FixedParts
from evolver.core.dataset import Dataset
from evolver.core.derivatives import derivative
from evolver.core.graph import Graph, Slot
from evolver.core.lowering import Lowered, Lowering, Registers
from evolver.core.problem import Array, Problem, Shape
from evolver.core.tape import FLAG, MAX_REGISTERS, ONE, ZERO, Instruction, Tape, Unsupported

_MOST_LANES = 128

# A step with its derivative is a few times as long as the step.
TANGENT_REGISTERS = 10 * MAX_REGISTERS


@dataclass(frozen=True)
class LoweredStep:
    """One step of the task. A number of the graph is changed by changing its start value."""

    code: NDArray[np.int64]
    start_values: Array
    numbers: list[Registers]  # for each node of the graph
    carried: Registers  # those that each trajectory gives its own start values
    recorded: Shape  # of what a run keeps of each step
    varied: Sequence[int] = ()  # the registers in which the variants of a run differ
    prelude: NDArray[np.int64] | None = None  # runs once, before the first step


class Tangent(NamedTuple):
    """A step that records how the estimate changes with some numbers of the graph."""

    step: LoweredStep
    homes: list[Registers]  # all that hold each number
    direction: Registers  # the change of each number


class Part(NamedTuple):
    graph: Graph
    inputs: Sequence[str]
    outputs: Sequence[str | None]


class _Group(NamedTuple):
    """Trajectories that run side by side. The longest come first, so the last lanes end first."""

    starts: Array  # of the carried registers
    first_rows: NDArray[np.int64]
    variants: NDArray[np.int64]  # of each lane
    stretches: list[tuple[int, int]]  # a step, and the lanes that run up to it


class Float64Machine:
    def __init__(self, problem: Problem, parts: FixedParts, dataset: Dataset) -> None:
        self.problem, self.dataset, self._parts = problem, dataset, parts
        self._run = interpreter()
        starts = {
            name: np.broadcast_to(start, (len(dataset), *np.shape(start)))
            for name, start in problem.state.items()
        }
        self._carried = starts | dataset.constants
        self._starts = _side_by_side([*self._carried.values()], len(dataset))
        self._table = _side_by_side([*dataset.steps.values()], dataset.total_steps)
        self._groups: dict[int, list[_Group]] = {}

    def step(self, graph: Graph, *, every_wire: bool = False) -> LoweredStep:
        """Raises `Unsupported`. With `every_wire`, runs record all values, not the estimate."""
        problem, writer = self.problem, self.writer(Tape())
        for part in self._in_order(graph):
            wanted = [problem.shapes[name] for name in (*part.inputs, *filter(None, part.outputs))]
            pairs = zip(part.graph.outputs, part.outputs, strict=False)
            shapes = [part.graph.shape(wire) for wire, name in pairs if name and wire is not None]
            if [*part.graph.inputs, *shapes] != wanted:
                raise Unsupported("its inputs or outputs do not fit the task")
            lowered = writer.include(part)
            for name in filter(None, part.outputs):
                writer.tape.require_finite(writer.variables[name])
            if part.graph is graph:
                _, numbers, wires = lowered
        if every_wire:
            return writer.step(numbers, _flat(wires), (len(_flat(wires)),))
        return writer.step(
            numbers, writer.variables[problem.scored], problem.shapes[problem.scored]
        )

    def tangent(self, graph: Graph, places: Sequence[Slot]) -> Tangent:
        """For a graph that has a `step`. The change of a variable `x` is the variable `x'`."""
        problem, writer = self.problem, self.writer(Tape(TANGENT_REGISTERS))
        tape, variables = writer.tape, writer.variables
        for name in problem.state:
            writer.add_state(f"{name}'", len(variables[name]))
        direction = {str(at): tape.reserve([0.0]) for at in range(len(places))}
        variables |= direction
        for part, inputs, outputs in self._in_order(graph):
            moving = [wire for wire, name in enumerate(inputs) if f"{name}'" in variables]
            found = derivative(part, moving, places if part is graph else (), self._parts.helpers)
            given = [f"{inputs[wire]}'" for wire in moving] + [*direction] * (part is graph)
            changes = [name and f"{name}'" for name in outputs]
            lowered = writer.include(Part(found.graph, [*inputs, *given], [*outputs, *changes]))
            if part is graph:
                homes = [[lowered.numbers[node][at] for node, at in one] for one in found.homes]
        # A change that overflows at one step must not spoil all those that follow.
        for name in problem.state:
            variables[f"{name}'"] = [_finite(tape, one) for one in variables[f"{name}'"]]
        recorded = variables.get(f"{problem.scored}'", [ZERO] * len(variables[problem.scored]))
        step = writer.step([], recorded, problem.shapes[problem.scored])
        return Tangent(step, homes, _flat(direction.values()))

    def writer(self, tape: Tape) -> "StepWriter":
        carried, fields = self._carried, self.dataset.steps
        return StepWriter(carried, fields, self.problem.state, self._parts.helpers, tape)

    def _in_order(self, graph: Graph) -> Iterator[Part]:
        problem, parts = self.problem, self._parts
        if problem.before and parts.before:
            yield Part(parts.before, problem.before.inputs, problem.before.outputs)
        checked = zip(problem.outputs, problem.checked_outputs, strict=True)
        yield Part(graph, problem.inputs, [name if is_read else None for name, is_read in checked])
        if problem.after and parts.after:
            yield Part(parts.after, problem.after.inputs, problem.after.outputs)

    def run(self, step: LoweredStep) -> Array | None:
        """What the step records, with a row for each step of the data. None if a check failed."""
        recorded = self.run_variants(step, np.empty((1, 0)))
        return None if recorded is None else recorded[0]

    def run_variants(self, step: LoweredStep, values: Array) -> Array | None:
        """The same for each row of `values`, which are those of the step's varied registers."""
        count = len(values)
        if count not in self._groups:
            self._groups[count] = self._grouped(count)
        estimates = np.empty((count, self.dataset.total_steps, *step.recorded))
        passed = all(self._run_group(step, one, values, estimates) for one in self._groups[count])
        return estimates if passed else None

    def _grouped(self, variants: int) -> list[_Group]:
        dataset, groups = self.dataset, []
        order = np.argsort(-dataset.lengths, kind="stable").repeat(variants)
        numbers = np.arange(len(order), dtype=np.int64) % variants
        for start in range(0, len(order), _MOST_LANES):
            chosen, own = order[start : start + _MOST_LANES], numbers[start : start + _MOST_LANES]
            lengths, first_rows = dataset.lengths[chosen], dataset.starts[chosen].astype(np.int64)
            ends = sorted(set(lengths.tolist()))
            stretches = [(end, int(np.count_nonzero(lengths >= end))) for end in ends]
            groups.append(_Group(self._starts[chosen].T, first_rows, own, stretches))
        return groups

    def _run_group(self, step: LoweredStep, group: _Group, values: Array, estimates: Array) -> bool:
        lanes = len(group.first_rows)
        width = WIDTH * math.ceil(lanes / WIDTH)
        registers = step.start_values[:, np.newaxis].repeat(width, 1)
        registers[step.carried, :lanes] = group.starts
        registers[list(step.varied), :lanes] = values[group.variants].T
        own_rows = group.first_rows + group.variants * self.dataset.total_steps
        arrays = registers, self._table, estimates, group.first_rows, own_rows
        addresses = [array.ctypes.data for array in arrays]
        if step.prelude is not None and len(step.prelude):
            self._run(step.prelude.ctypes.data, *addresses, len(step.prelude), width, lanes, 0, 1)
        time = 0
        for end, running in group.stretches:
            self._run(step.code.ctypes.data, *addresses, len(step.code), width, running, time, end)
            if np.count_nonzero(registers[FLAG, :running]):
                return False
            time = end
        return True


class StepWriter:
    """Loads a step's data, writes its parts on one tape, and hands its state to the next step."""

    def __init__(
        self,
        carried: Mapping[str, Array],
        fields: Mapping[str, Array],
        state: Iterable[str],
        helpers: Mapping[str, Graph],
        tape: Tape,
    ) -> None:
        self.tape = tape
        starts, loaded = (
            {name: tape.reserve([0.0] * values[0].size) for name, values in arrays.items()}
            for arrays in (carried, fields)
        )
        columns = _flat(loaded.values())
        for column, register in enumerate(columns):
            tape.write("load", register, column, len(columns))
        self.variables, self._carried = starts | loaded, _flat(starts.values())
        self._state = {name: starts[name] for name in state}
        self._lowering = Lowering(tape, helpers)

    def add_state(self, name: str, size: int) -> None:
        """It starts at zero."""
        self._state[name] = self.variables[name] = self.tape.reserve([0.0] * size)

    def include(self, part: Part) -> Lowered:
        lowered = self._lowering.graph(part.graph, [self.variables[name] for name in part.inputs])
        for name, registers in zip(part.outputs, lowered.outputs, strict=False):
            if name and registers:
                self.variables[name] = registers
        return lowered

    def step(self, numbers: list[Registers], recorded: Registers, shape: Shape) -> LoweredStep:
        self._end(recorded)
        start_values = np.array(self.tape.start_values, dtype=np.float64)
        code = _encoded(self.tape.instructions)
        return LoweredStep(code, start_values, numbers, self._carried, shape)

    def compact_step(self, recorded: Registers, varied: Registers) -> LoweredStep:
        """For a step that runs far longer than it takes to write. It makes no checks."""
        self._end(recorded)
        state, kept = _flat(self._state.values()), [ZERO, ONE, FLAG, *self._carried, *varied]
        prelude, body, places, count = compacted(self.tape.instructions, state, kept)
        start_values = np.zeros(count)
        start_values[: len(places)] = [self.tape.start_values[one] for one in places]
        carried, varied = ([places[one] for one in some] for some in (self._carried, varied))
        shape = (len(recorded),)
        return LoweredStep(
            _encoded(body), start_values, [], carried, shape, varied, _encoded(prelude)
        )

    def _end(self, recorded: Registers) -> None:
        tape = self.tape
        for column, register in enumerate(recorded):
            tape.write("store", register, column, len(recorded))
        # By way of copies, since one state may take the old value of another.
        latest = [tape.compute("copy", one) for name in self._state for one in self.variables[name]]
        for register, value in zip(_flat(self._state.values()), latest, strict=True):
            tape.write("copy", register, value)


def _encoded(instructions: Sequence[Instruction]) -> NDArray[np.int64]:
    try:
        rows = [(OPCODES[op], target, a, b, c) for op, target, a, b, c in instructions]
    except KeyError as error:
        raise Unsupported(f"{error.args[0]} has no instruction") from None
    return np.array(rows, dtype=np.int64).reshape(-1, INSTRUCTION_FIELDS)


def _finite(tape: Tape, register: int) -> int:
    """The register's value, or zero."""
    one_unless_nan = tape.compute("check", register, ONE)
    return tape.compute("select", one_unless_nan, register, ZERO)


def _side_by_side(arrays: Sequence[Array], rows: int) -> Array:
    columns = [np.empty((rows, 0)), *(np.reshape(array, (rows, -1)) for array in arrays)]
    return np.ascontiguousarray(np.hstack(columns), dtype=np.float64)


def _flat(values: Iterable[Registers]) -> Registers:
    return [register for registers in values for register in registers]
