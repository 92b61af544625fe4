"""The usual rules: feed trajectories step by step, and compare one variable with the truth.

Trajectories go side by side, in lock-step, unless the candidate may remember what it sees.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from evolver.confined.messages import Losses
from evolver.confined.task_code import TaskFault, fault, load_function
from evolver.core.dataset import Dataset
from evolver.core.metrics import trajectory_losses
from evolver.core.problem import Array, Problem, Stage
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker.launcher import Candidate
from sandbox.worker.referee import BATCH_BYTES

Variables = dict[str, Array]


class StepRules:
    def __init__(self, problem: Problem, watched: Sequence[str]) -> None:
        self._problem, self._watched = problem, watched
        self._before = problem.before and _FixedCode(problem, problem.before, "'before' code")
        self._after = problem.after and _FixedCode(problem, problem.after, "'after' code")
        self._batch = max(1, BATCH_BYTES // (8 * sum(map(math.prod, problem.shapes.values()))))
        # Fixed code runs between steps. Without it, many steps can be left to the launcher.
        self._recurs = not (self._before or self._after) and problem.scored in problem.outputs
        self._feedback = {
            index: problem.outputs.index(name)
            for index, name in enumerate(problem.inputs)
            if self._recurs and name in problem.state and name in problem.outputs
        }

    def play(self, candidate: Candidate, dataset: Dataset, *, trace: bool) -> Losses:
        problem, steps = self._problem, dataset.total_steps
        shown = (problem.covariance, problem.innovations) if trace and not self._watched else ()
        whole = {
            name: np.empty((steps, *problem.shapes[name]))
            for name in (problem.scored, *filter(None, shown))
        }
        watched = {name: np.empty((steps, *problem.shapes[name][:1])) for name in self._watched}
        records = [*whole.items(), *watched.items()]
        together = 1 if candidate.may_remember else self._batch
        for longest_first in dataset.rounds():
            for start in range(0, len(longest_first), together):
                candidate.forget()
                self._run(candidate, dataset, longest_first[start : start + together], records)
        estimates = whole[problem.scored]
        losses, weights = np.zeros((2, len(dataset)))
        if dataset.truth is not None:
            losses, weights = trajectory_losses(problem, dataset, estimates)
        if not trace:
            return Losses(losses, weights, None)
        covariances, innovations = whole.get(problem.covariance), whole.get(problem.innovations)
        return Losses(losses, weights, estimates, covariances, innovations, watched)

    def _run(
        self,
        candidate: Candidate,
        dataset: Dataset,
        chosen: NDArray[np.intp],
        records: Sequence[tuple[str, Array]],
    ) -> None:
        """`chosen` is sorted longest first, so the trajectories still running are its start."""
        problem, shapes = self._problem, self._problem.output_shapes
        lengths, starts = dataset.lengths[chosen], dataset.starts[chosen]
        carried = {
            name: np.repeat(start[np.newaxis], len(chosen), axis=0)
            for name, start in problem.state.items()
        }
        carried |= {name: values[chosen] for name, values in dataset.constants.items()}
        for rows in self._stretches(lengths, starts):
            variables = {name: values[: rows.shape[1]] for name, values in carried.items()}
            variables |= {name: values[rows[0]] for name, values in dataset.steps.items()}
            if self._before:
                variables |= self._before(variables)
            inputs = [variables[name] for name in problem.inputs]
            series = {
                index: dataset.steps[name][rows[1:]]
                for index, name in enumerate(problem.inputs)
                if name in dataset.steps
            }
            outputs = candidate.recur(len(rows), inputs, shapes, series, self._feedback)
            pairs = zip(problem.outputs, outputs, strict=True)
            given = {name: values for name, values in pairs if values is not None}
            variables |= {name: values[-1] for name, values in given.items()}
            if self._after:
                variables |= self._after(variables)
            for name, record in records:
                values = given[name] if self._recurs and name in given else variables[name][None]
                is_whole = values.ndim == record.ndim + 1
                record[rows] = values if is_whole else np.diagonal(values, axis1=2, axis2=3)
            carried |= {name: variables[name] for name in problem.state}

    def _stretches(
        self, lengths: NDArray[np.int64], starts: NDArray[np.int64]
    ) -> Iterator[NDArray[np.int64]]:
        """The data's rows by step and trajectory, for spans of time in which no trajectory ends."""
        time = 0
        while running := int(np.count_nonzero(lengths > time)):
            stop = min(lengths[running - 1], time + (self._batch // running if self._recurs else 1))
            yield starts[:running] + np.arange(time, stop)[:, np.newaxis]
            time = stop


class _FixedCode:
    def __init__(self, problem: Problem, stage: Stage, role: str) -> None:
        self._stage, self._role, self._shapes = stage, role, problem.shapes
        self._function = load_function(stage.source, role, problem.prelude)

    def __call__(self, variables: Variables) -> Variables:
        names = self._stage.outputs
        # Copies, so that code which works in place cannot change the data.
        inputs = [variables[name].copy() for name in self._stage.inputs]
        try:
            rows = range(len(next(iter(variables.values()))))
            results = [self._function(*(values[row] for values in inputs)) for row in rows]
            columns = zip(*results, strict=True) if len(names) > 1 else [results]
            assigned = {
                name: np.array(column, dtype=np.float64)
                for name, column in zip(names, columns, strict=True)
            }
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise _unusable(f"{type(error).__name__}: {error}") from None
        except Exception as error:
            raise fault(self._role, error) from None
        for name, values in assigned.items():
            if values.shape[1:] != self._shapes[name]:
                raise TaskFault(
                    f"The task's {self._role} gives {name!r} the shape {list(values.shape[1:])}, "
                    f"but [shapes] says {list(self._shapes[name])}."
                )
            if not np.isfinite(values).all():
                raise _unusable("a value that is not finite")
        return assigned


def _unusable(cause: str) -> CandidateFailure:
    detail = f"the outputs led the task's fixed code to {cause}"
    return CandidateFailure(Verdict(Status.INVALID, detail=detail))
