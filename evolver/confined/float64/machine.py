"""Runs a task's whole step, with a graph as its candidate, over the trajectories of a dataset."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.confined.float64.interpreter import WIDTH, interpreter
from evolver.confined.float64.lowering import Lowered, Lowering, Registers
from evolver.confined.float64.tape import FLAG, Tape, Unsupported
from evolver.confined.messages import FixedParts
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Array, Problem, Shape

_MOST_LANES = 128


@dataclass(frozen=True)
class Step:
    """One step of the task. A number of the graph is changed by changing its start value."""

    code: NDArray[np.int64]
    start_values: Array
    numbers: list[Registers]  # for each node of the graph
    carried: Registers  # those that each trajectory gives its own start values
    recorded: Shape  # of what a run keeps of each step


class _Group(NamedTuple):
    """Trajectories that run side by side. The longest come first, so the last lanes end first."""

    starts: Array  # of the carried registers
    first_rows: NDArray[np.int64]
    stretches: list[tuple[int, int]]  # a step, and the lanes that run up to it


class Machine:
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
        self._groups = self._grouped()

    def step(self, graph: Graph, *, every_wire: bool = False) -> Step:
        """Raises `Unsupported`. With `every_wire`, runs record all values, not the estimate."""
        problem, parts, tape = self.problem, self._parts, Tape()
        carried, fields = (
            {name: tape.reserve([0.0] * values[0].size) for name, values in arrays.items()}
            for arrays in (self._carried, self.dataset.steps)
        )
        for column, register in enumerate(_flat(fields.values())):
            tape.write("load", register, column, self._table.shape[1])
        variables, lowering = carried | fields, Lowering(tape, parts.helpers)

        def include(part: Graph, inputs: Sequence[str], outputs: Sequence[str | None]) -> Lowered:
            wanted = [problem.shapes[name] for name in (*inputs, *filter(None, outputs))]
            wires = [wire for wire, name in zip(part.outputs, outputs, strict=False) if name]
            if [*part.inputs, *(part.shape(wire) for wire in wires if wire is not None)] != wanted:
                raise Unsupported("its inputs or outputs do not fit the task")
            lowered = lowering.graph(part, [variables[name] for name in inputs])
            for name, registers in zip(outputs, lowered.outputs, strict=False):
                if name and registers:
                    tape.require_finite(registers)
                    variables[name] = registers
            return lowered

        if problem.before and parts.before:
            include(parts.before, problem.before.inputs, problem.before.outputs)
        checked = zip(problem.outputs, problem.checked_outputs, strict=True)
        outputs = [name if is_read else None for name, is_read in checked]
        _, numbers, wires = include(graph, problem.inputs, outputs)
        if problem.after and parts.after:
            include(parts.after, problem.after.inputs, problem.after.outputs)
        recorded = _flat(wires) if every_wire else variables[problem.scored]
        for column, register in enumerate(recorded):
            tape.write("store", register, column, len(recorded))
        state = [carried[name] for name in problem.state]
        # By way of copies, since one state may take the old value of another.
        latest = [tape.compute("copy", one) for name in problem.state for one in variables[name]]
        for register, value in zip(_flat(state), latest, strict=True):
            tape.write("copy", register, value)
        start_values = np.array(tape.start_values, dtype=np.float64)
        shape = (len(recorded),) if every_wire else problem.shapes[problem.scored]
        starts = _flat(carried.values())
        return Step(tape.code(), start_values, numbers, starts, shape)

    def run(self, step: Step) -> Array | None:
        """What the step records, with a row for each step of the data. None if a check failed."""
        estimates = np.empty((self.dataset.total_steps, *step.recorded))
        passed = all(self._run_group(step, group, estimates) for group in self._groups)
        return estimates if passed else None

    def _grouped(self) -> list[_Group]:
        dataset, groups = self.dataset, []
        order = np.argsort(-dataset.lengths, kind="stable")
        for start in range(0, len(order), _MOST_LANES):
            chosen = order[start : start + _MOST_LANES]
            lengths, first_rows = dataset.lengths[chosen], dataset.starts[chosen].astype(np.int64)
            ends = sorted(set(lengths.tolist()))
            stretches = [(end, int(np.count_nonzero(lengths >= end))) for end in ends]
            groups.append(_Group(self._starts[chosen].T, first_rows, stretches))
        return groups

    def _run_group(self, step: Step, group: _Group, estimates: Array) -> bool:
        lanes = len(group.first_rows)
        registers = step.start_values[:, np.newaxis].repeat(WIDTH * math.ceil(lanes / WIDTH), 1)
        registers[step.carried, :lanes] = group.starts
        arrays = step.code, registers, self._table, estimates, group.first_rows
        addresses = [array.ctypes.data for array in arrays]
        time = 0
        for end, running in group.stretches:
            self._run(*addresses, len(step.code), registers.shape[1], running, time, end)
            if np.count_nonzero(registers[FLAG, :running]):
                return False
            time = end
        return True


def _side_by_side(arrays: Sequence[Array], rows: int) -> Array:
    columns = [np.empty((rows, 0)), *(np.reshape(array, (rows, -1)) for array in arrays)]
    return np.ascontiguousarray(np.hstack(columns), dtype=np.float64)


def _flat(values: Iterable[Registers]) -> Registers:
    return [register for registers in values for register in registers]
