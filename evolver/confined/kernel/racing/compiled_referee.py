"""Lets a task's own compiled referee call the assembled graph."""

import inspect
import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.racing.batches import Cases
from evolver.confined.kernel.vm.jit import entry, pointer
from evolver.confined.kernel.vm.lanes import load, splat, store
from evolver.confined.kernel.vm.layout import LANES, MACHINE, REGISTER_BYTES, Record
from evolver.confined.kernel.vm.machine import Machine, aligned, length
from evolver.confined.kernel.vm.running import run
from evolver.confined.task_code import TaskFault, load_function

Table = NDArray[np.float32]

_ROLE = "compiled referee"
_WORK_A_STEP = 150  # what a referee is taken to spend on each step of a case
_BLOCKS = 32  # of columns, that the machine takes as so many steps


@entry
def answer(machine: Record, columns: Table, answers: Table) -> bool:
    """Run the graph on each column, a whole number of registers wide. False where it failed."""
    inputs, outputs, stride = len(columns), len(answers), columns.shape[1] * columns.itemsize
    source, to = numba.int64(columns.ctypes.data), numba.int64(answers.ctypes.data)
    blocks, data, faults = columns.shape[1] // LANES, machine.exchange, 0.0
    results = data + _BLOCKS * (inputs + 1) * REGISTER_BYTES
    for first in range(0, blocks, _BLOCKS):
        count, at = min(_BLOCKS, blocks - first), data
        for block in range(first, first + count):
            for row in range(inputs):
                store(at, load(source + row * stride + block * REGISTER_BYTES))
                at += REGISTER_BYTES
            store(at, splat(1.0))
            at += REGISTER_BYTES
        # A referee's task loads nothing at the start, so any address serves for that.
        faults += run(machine, data, data, count, results)
        at = results
        for block in range(first, first + count):
            for row in range(outputs):
                store(to + row * stride + block * REGISTER_BYTES, load(at))
                at += REGISTER_BYTES
    return faults == 0


def compile_referee(source: str, machine: Machine, cases: Cases) -> Any:
    """The task's trusted `play(ask, constants, steps)`, as a C function that `race` can call."""
    namespace = load_function(source, _ROLE, "", "play").__globals__
    for name, value in list(namespace.items()):
        if inspect.isfunction(value) and value.__globals__ is namespace:
            namespace[name] = numba.njit(value, error_model="numpy")
    play, problem = namespace["play"], machine.vocabulary.problem
    address = machine.memory.ctypes.data
    inputs = sum(length(problem.shapes[name]) for name in problem.inputs)
    outputs = sum(length(problem.shapes[name]) for name in problem.outputs)
    machine.exchange = aligned(_BLOCKS, inputs + 1 + outputs)
    machine.record["exchange"] = machine.exchange.ctypes.data
    constant_count, step_width = cases.constants.shape[1], cases.steps.shape[1]

    def ask(columns: Table) -> Table:
        record = numba.carray(pointer(address), 1, MACHINE)[0]
        count = columns.shape[1]
        padded = np.empty((inputs, -(-count // LANES) * LANES), np.float32)
        answers = np.zeros((outputs, padded.shape[1]), np.float32)
        if len(columns) != inputs:
            record.case_weight = math.nan
            return answers[:, :count]
        for row in range(inputs):
            for column in range(count):
                padded[row, column] = columns[row, column]
            for column in range(count, padded.shape[1]):
                padded[row, column] = columns[row, 0]
        if not answer(record, padded, answers):
            record.case_weight = math.nan
        return answers[:, :count]

    compiled_ask = numba.njit(ask)

    def judge(constants_at: int, steps_at: int, count: int) -> float:
        record = numba.carray(pointer(address), 1, MACHINE)[0]
        constants = numba.carray(pointer(constants_at), constant_count, np.float64)
        steps = numba.carray(pointer(steps_at), (count, step_width), np.float64)
        record.case_weight = 1.0
        record.work += count * _WORK_A_STEP
        try:
            loss, weight = play(compiled_ask, constants, steps)
        except Exception:  # A C function that raises returns 0, which would be a perfect loss.
            return math.nan
        record.case_weight *= weight
        return float(loss * record.case_weight)

    try:
        return numba.cfunc("float64(int64, int64, int64)")(judge)
    except Exception as error:  # numba's errors have no common base
        raise TaskFault(f"The task's {_ROLE} does not compile: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    """The first line of numba's report that is not about its own pipeline."""
    lines = (line.strip() for line in str(error).splitlines())
    return next((line for line in lines if line and not line.startswith("Failed in")), repr(error))
