"""Plays a task's compiled referee with bounds checks, which a search cannot afford.

Formulas stand in for graphs, so the kernel need not be compiled, and the referee meets the ties
and the wild answers that a search will give it.
"""

import inspect
import math
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.racing.batches import Cases
from evolver.confined.kernel.racing.compiled_referee import _ROLE, _cause
from evolver.confined.kernel.vm import jit
from evolver.confined.kernel.vm.machine import length
from evolver.confined.messages import KernelSetup
from evolver.confined.task_code import TaskFault, fault, load_function
from evolver.core.problem import Array

Table = NDArray[np.float32]

_GRAPHS = (
    "always answers 0",
    "answers the sum of its inputs",
    "answers minus the sum of its inputs",
    "answers anything from -1 to 1",
    "answers anything from -1e9 to 1e9",
)
_REPLAY_SECONDS = 10


class _WrongRows(Exception):
    pass


class RefereeTrial:
    """A sandbox service."""

    def __init__(self, setup: KernelSetup) -> None:
        problem = setup.problem
        self._source = problem.compiled_referee or ""
        self._splits = {"train": setup.train, "validation": setup.validation}
        self._inputs = sum(length(problem.shapes[name]) for name in problem.inputs)
        outputs = sum(length(problem.shapes[name]) for name in problem.outputs)
        self._graph = np.zeros(1, np.int64)  # Which of _GRAPHS answers.
        self._ask = _stand_in(self._graph.ctypes.data, self._inputs, outputs)

    def run(self) -> str | None:
        """The first fault that is found, or None."""
        try:
            with _bounds_checked():
                play = self._compiled()
                failures = [self._play_all(play, graph) for graph in range(len(_GRAPHS))]
        except TaskFault as found:
            return str(found)
        # Raising is how a referee fails a graph, but one that fails them all is of no use.
        return failures[0] if all(failures) else None

    def _compiled(self) -> Any:
        namespace = load_function(self._source, _ROLE, "", "play").__globals__
        for name, value in list(namespace.items()):
            if inspect.isfunction(value) and value.__globals__ is namespace:
                namespace[name] = numba.njit(value, error_model="numpy")
        play, ask = namespace["play"], self._ask

        def judge(constants: Array, steps: Array) -> tuple[float, float]:
            loss, weight = play(ask, constants, steps)
            return float(loss), float(weight)

        try:
            return numba.njit("(float64[::1], float64[:, ::1])")(judge)
        except Exception as error:  # numba's errors have no common base
            raise TaskFault(f"The task's {_ROLE} does not compile: {_cause(error)}") from None

    def _play_all(self, play: Callable[[Array, Array], Any], graph: int) -> str | None:
        """Why the referee failed this graph, if it did. Raises what a search could not survive."""
        self._graph[0] = graph
        for case, constants, steps in self._cases():
            when = f"That was on {case}, with a graph that {_GRAPHS[graph]}."
            try:
                loss, weight = play(constants, steps)
            except _WrongRows:
                raise TaskFault(
                    f"The task's {_ROLE} must give `ask` {self._inputs} rows: one for each number "
                    "of the inputs, with a column for each call."
                ) from None
            except IndexError as error:
                raise TaskFault(f"{self._located(error, constants, steps)}. {when}") from None
            except Exception as error:
                return f"{self._located(error, constants, steps)}. {when}"
            if not math.isfinite(loss):
                return f"The task's {_ROLE} gave the loss {loss}. {when}"
            if not 0 < weight < math.inf:
                raise TaskFault(f"The task's {_ROLE} gave the weight {weight}. {when}")
        return None

    def _cases(self) -> Iterator[tuple[str, Array, Array]]:
        for split, dataset in self._splits.items():
            cases = Cases(dataset)
            for index, (start, count) in enumerate(
                zip(dataset.starts, dataset.lengths, strict=True)
            ):
                steps = cases.steps[start : start + count]
                yield f"a case of {split}", cases.constants[index].copy(), steps.copy()

    def _located(self, error: Exception, constants: Array, steps: Array) -> TaskFault:
        """Compiled code gives no line and no index, but the same case does as plain Python."""
        try:
            with _time_limit(_REPLAY_SECONDS):
                load_function(self._source, _ROLE, "", "play")(self._ask, constants, steps)
        except Exception as again:
            if type(again) is type(error):
                return fault(_ROLE, again)
        return fault(_ROLE, error)


def _stand_in(graph_at: int, inputs: int, outputs: int) -> Any:
    """An `ask` whose answers depend on a column alone, as a graph's do."""

    def ask(columns: Table) -> Table:
        if len(columns) != inputs:
            raise _WrongRows
        graph, count = numba.carray(jit.pointer(graph_at), 1, np.int64)[0], columns.shape[1]
        answers = np.zeros((outputs, count + 1), np.float32)
        for column in range(count):
            total = mixed = 0.0
            for row in range(inputs):
                total += columns[row, column]
                mixed += columns[row, column] * math.sqrt(row + 2.0)
            for row in range(outputs):
                anything = (
                    math.sin(1000.0 * (row + 1) * (mixed + 1)) if math.isfinite(mixed) else 0.0
                )
                answers[row, column] = (0.0, total, -total, anything, 1e9 * anything)[graph]
        return answers[:, :count]  # Not contiguous, like the kernel's.

    return numba.njit(ask)


@contextmanager
def _bounds_checked() -> Iterator[None]:
    """For all that is compiled meanwhile, also a function that the referee decorates itself."""
    before, numba.config.BOUNDSCHECK = numba.config.BOUNDSCHECK, True
    try:
        yield
    finally:
        numba.config.BOUNDSCHECK = before


@contextmanager
def _time_limit(cpu_seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise TimeoutError

    before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
