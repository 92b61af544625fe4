"""The trusted side of the Python path. It runs inside the sandbox, and alone holds the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evolver.confined.messages import Fault, Losses
from evolver.confined.referee.custom import CustomRules
from evolver.confined.referee.steps import StepRules
from evolver.confined.task_code import TaskFault
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from sandbox.verdict import CandidateFailure, Verdict
from sandbox.worker.launcher import Candidate, Launcher


class Referee:
    def __init__(
        self, problem: Problem, dataset: Dataset, launcher: Launcher, watched: Sequence[str]
    ) -> None:
        self._problem, self._dataset, self._launcher = problem, dataset, launcher
        self._watched = watched

    def score(
        self, ticket: dict[str, Any], dataset: Dataset | None, trace: bool
    ) -> Losses | Verdict | Fault:
        """`dataset` stands in for the referee's own."""

        def play(candidate: Candidate) -> Losses:
            problem, data = self._problem, self._dataset if dataset is None else dataset
            # Made anew each time, so that the task's code carries nothing between candidates.
            if problem.referee:
                losses, weights = CustomRules(problem).play(candidate, data)
                return Losses(losses, weights, losses if trace else None)
            return StepRules(problem, self._watched).play(candidate, data, trace=trace)

        try:
            with np.errstate(all="ignore"):
                return self._launcher.play(ticket, play)
        except CandidateFailure as failure:
            return failure.verdict
        except TaskFault as fault:
            return Fault(str(fault))
