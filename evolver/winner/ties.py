"""When two losses count as the same, so that the simpler program should win."""

import math

import numpy as np

from evolver.core.metrics import penalty
from evolver.scoring.scorer import Score
from evolver.task.step.task import Task

# A tie is never worse than this share of the loss: a single bad trajectory has a standard error as
# large as its effect on the mean. A referee's loss jumps from case to case, so it needs more room.
_MARGIN, _REFEREED_MARGIN = 1e-4, 1e-2
_LOG_MARGIN = 5e-3  # Less than this on a few real tracks does not carry over to new ones.
# A gap below this share ties whatever its standard error, which shrinks along with it.
_NEGLIGIBLE = 1e-5
# Errors below this share of the truth's spread are rounding, and all count as the same.
_ROUNDING = 1e-6


class Ties:
    def __init__(self, task: Task) -> None:
        problem = task.problem
        self._margin = (
            _REFEREED_MARGIN if problem.referee else _LOG_MARGIN if task.is_log else _MARGIN
        )
        truth = None if problem.referee else task.dataset("validation").truth
        error = np.zeros(())
        # A log's spread says where its tracks lie, and nothing of how precise they are.
        if truth is not None and not task.is_log:
            error = _ROUNDING * np.nanstd(truth, axis=0).min()
        self.exact = float(penalty(error, problem.metric, problem.huber_threshold))

    def ceiling(self, loss: float) -> float:
        """The highest loss that can tie with `loss`."""
        highest = loss + self._margin * abs(loss)
        return max(highest, self.exact) if self.exact else highest

    def holds(self, score: Score, best: Score) -> bool:
        """Whether `score` is under the ceiling, and within a paired standard error of `best`."""
        assert score.losses is not None and best.losses is not None
        if score.loss > self.ceiling(best.loss):
            return False
        gap, differences = score.loss - best.loss, score.losses - best.losses
        if len(differences) < 2 or 0 <= score.loss <= self.exact:
            return True
        variance = np.average((differences - gap) ** 2, weights=best.weights)
        stderr = math.sqrt(variance / (len(differences) - 1))
        return gap <= stderr or gap <= _NEGLIGIBLE * abs(best.loss)
