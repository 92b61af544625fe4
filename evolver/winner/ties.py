"""When two losses count as the same, so that the simpler program should win."""

import math

import numpy as np

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.problem import Problem
from evolver.scoring.scorer import Score

# A tie is never worse than this share of the loss: a single bad trajectory has a standard error as
# large as its effect on the mean. A referee's loss jumps from case to case, so it needs more room.
_MARGIN, _REFEREED_MARGIN = 1e-4, 1e-2
# A gap below this share ties whatever its standard error, which shrinks along with it.
_NEGLIGIBLE = 1e-5
# Errors below this share of the truth's spread are rounding, and all count as the same.
_ROUNDING = 1e-6


class Ties:
    def __init__(self, problem: Problem, validation: Dataset) -> None:
        self._margin = _REFEREED_MARGIN if problem.referee else _MARGIN
        truth = None if problem.referee else validation.truth
        error = 0.0 if truth is None else _ROUNDING * float(truth.std(axis=0).min())
        self.exact = error**2 if problem.metric == "squared" else error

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
