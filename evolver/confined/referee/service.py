"""The trusted side of the Python path. It runs inside the sandbox, and alone holds the truth."""

from typing import Any

import numpy as np

from evolver.confined.referee.custom import CustomRules
from evolver.confined.referee.steps import StepRules
from evolver.confined.task_code import TaskFault
from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem
from sandbox.verdict import CandidateFailure
from sandbox.worker.launcher import Candidate, Launcher


class Referee:
    def __init__(self, setup: dict[str, Any], launcher: Launcher) -> None:
        self._problem = Problem.from_message(setup["problem"])
        self._dataset = Dataset(**setup["dataset"])
        self._launcher = launcher

    def score(self, message: dict[str, Any]) -> dict[str, Any]:
        """Losses by trajectory, or the candidate's verdict, or a fault in the task's own code.

        The message may bring a dataset to use in place of the referee's own.
        """
        dataset = Dataset(**message["dataset"]) if "dataset" in message else self._dataset

        def play(candidate: Candidate) -> tuple[Array, Array, Array]:
            # Made anew each time, so that the task's code carries nothing between candidates.
            rules = (CustomRules if self._problem.referee else StepRules)(self._problem)
            return rules.play(candidate, dataset)

        try:
            with np.errstate(all="ignore"):
                losses, weights, estimates = self._launcher.play(message["ticket"], play)
        except CandidateFailure as failure:
            return {"status": failure.verdict.status.value, "detail": failure.verdict.detail}
        except TaskFault as fault:
            return {"fault": str(fault)}
        traced = estimates if message["trace"] else None
        return {"losses": losses, "weights": weights, "estimates": traced}
