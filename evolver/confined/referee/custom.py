"""Rules that a task brings along: its `play(candidate, case)` runs each case."""

import math
from typing import Any

import numpy as np

from evolver.confined.task_code import TaskFault, fault, load_function
from evolver.core.dataset import Dataset
from evolver.core.problem import ANY_LENGTH, Array, Problem
from sandbox.verdict import CandidateFailure
from sandbox.worker.launcher import Candidate

ROLE = "referee"


class CustomRules:
    def __init__(self, problem: Problem) -> None:
        self._play = load_function(problem.referee or "", ROLE, problem.prelude, "play")
        self._inputs = problem.input_shapes
        self._outputs = problem.output_shapes

    def play(self, process: Candidate, dataset: Dataset) -> tuple[Array, Array]:
        """Each case's loss and weight."""
        failures: list[CandidateFailure] = []

        def candidate(*arguments: Any) -> Any:
            try:
                return self._call(process, arguments)
            except CandidateFailure as failure:
                failures.append(failure)
                raise

        losses, weights = np.empty((2, len(dataset)))
        for index in range(len(dataset)):
            process.forget()
            case = {name: values.copy() for name, values in dataset.case(index).items()}
            try:
                losses[index], weights[index] = self._play(candidate, case)
            except Exception as error:
                if not failures:
                    raise fault(ROLE, error) from None
            # A referee that catches every exception must not turn a failure into a loss.
            if failures:
                raise failures[0]
            if not 0 < weights[index] < math.inf:
                raise TaskFault(f"The task's referee gave the weight {weights[index]} to a case.")
        losses /= dataset.scales
        return losses, weights

    def _call(self, process: Candidate, arguments: tuple[Any, ...]) -> Any:
        """All vectors of any length have the same length in one call, outputs included."""
        arrays = [np.array([argument], dtype=np.float64) for argument in arguments]
        given = [array.shape[1:] for array in arrays]
        pairs = zip(given, self._inputs, strict=False)
        vectors = (one for one, declared in pairs if declared == (ANY_LENGTH,) and len(one) == 1)
        varying = next(vectors, None)
        inputs, outputs = (
            [varying if shape == (ANY_LENGTH,) else shape for shape in shapes]
            for shapes in (self._inputs, self._outputs)
        )
        if given != inputs or None in outputs:
            raise TypeError(f"the candidate was called with the shapes {given}, against [shapes]")
        results = [values[0] for values in process.step(arrays, outputs) if values is not None]
        return results[0] if len(results) == 1 else tuple(results)
