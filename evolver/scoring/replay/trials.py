"""Runs of one program on data that it cannot know, where some trajectories may fail."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array
from evolver.scoring.scorer import Score
from sandbox import Status
from sandbox.verdict import CandidateFailure

MOST_FAILURES = 12


class Player(Protocol):
    """Runs one program on a dataset, or with None on the dataset that is being checked."""

    def __call__(self, dataset: Dataset | None, /, *, trace: bool) -> Score: ...


@dataclass(frozen=True)
class Trial:
    """A loss is infinite where the trajectory failed, and NaN where it was not tried.

    The estimates are NaN in both cases, and None under a custom referee.
    """

    losses: Array
    estimates: Array | None


@dataclass(frozen=True)
class Trials:
    """`together` is the most trajectories that the scorer's limits allow in one run."""

    play: Player
    together: int

    def run(self, dataset: Dataset) -> Trial:
        """An honest program may fail on a rare trajectory, so those that fail are singled out.

        Raises `CandidateFailure` if time runs out, which would take too long to trace.
        """
        losses = np.full(len(dataset), np.nan)
        estimates = None if dataset.truth is None else np.full_like(dataset.truth, np.nan)
        starts = range(0, len(dataset), self.together)
        pending = [range(start, min(start + self.together, len(dataset))) for start in starts]
        while pending and np.isinf(losses).sum() < MOST_FAILURES:
            span = pending.pop(0)
            score = self.play(dataset.take(span), trace=estimates is not None)
            if score.verdict.status is Status.TIMEOUT:
                raise CandidateFailure(score.verdict)
            if score.losses is not None:
                losses[span.start : span.stop] = score.losses
                if estimates is not None:
                    rows = slice(dataset.starts[span.start], dataset.rows(span[-1]).stop)
                    estimates[rows] = score.estimates
            elif len(span) == 1:
                losses[span.start] = np.inf
            else:
                pending[:0] = span[: len(span) // 2], span[len(span) // 2 :]
        return Trial(losses, estimates)

    def estimates(self, dataset: Dataset) -> Array:
        estimates = self.run(dataset).estimates
        assert estimates is not None
        return estimates
