"""The trusted side of the Python path. It runs inside the sandbox, and alone holds the truth."""

from typing import Any

import numpy as np

from evolver.confined.messages import Fault, Losses
from evolver.confined.referee.custom import CustomRules
from evolver.confined.referee.steps import StepRules
from evolver.confined.task_code import TaskFault
from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem
from sandbox.verdict import CandidateFailure, Verdict
from sandbox.worker.launcher import Candidate, Launcher


class Referee:
    def __init__(self, problem: Problem, dataset: Dataset, launcher: Launcher) -> None:
        self._problem, self._dataset, self._launcher = problem, dataset, launcher

    def score(
        self, ticket: dict[str, Any], dataset: Dataset | None, trace: bool
    ) -> Losses | Verdict | Fault:
        """`dataset` stands in for the referee's own."""

        def play(candidate: Candidate) -> tuple[Array, Array, Array]:
            # Made anew each time, so that the task's code carries nothing between candidates.
            rules = (CustomRules if self._problem.referee else StepRules)(self._problem)
            return rules.play(candidate, self._dataset if dataset is None else dataset)

        try:
            with np.errstate(all="ignore"):
                losses, weights, estimates = self._launcher.play(ticket, play)
        except CandidateFailure as failure:
            return failure.verdict
        except TaskFault as fault:
            return Fault(str(fault))
        return Losses(losses, weights, estimates if trace else None)
