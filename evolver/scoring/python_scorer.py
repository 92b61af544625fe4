"""The Python path: any candidate source, run in its own confined process and scored in float64."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evolver.confined.messages import Fault, Losses
from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem
from evolver.errors import InputError
from evolver.scoring.client import Client
from evolver.scoring.scorer import Score
from sandbox import Limits, Sandbox, Status, Verdict
from sandbox.gate import Admitted, Rejection
from sandbox.limits import LARGEST_LIMIT
from sandbox.prepare import prepare

# What each step of the data adds to the default limit: several times what a filter's step takes.
CPU_SECONDS_A_STEP = 0.0003
# A whole Kalman filter of 12 states and six sensors takes nearly a third of this.
CPU_SECONDS_A_COVARIANCE = 0.003
# And each exchange with the referee, which trajectories in lock-step share.
CPU_SECONDS_AN_EXCHANGE = 0.0003
# The referee's own work, fixed code included, is not charged to the candidate.
REFEREE_SECONDS = 60.0
REFEREE_SECONDS_A_STEP = 0.005
REFEREE_SECONDS_A_PROCESS = 0.1

_SERVICE = "evolver.confined.referee.service:Referee"

Ticket = dict[str, Any]


class PythonScorer:
    """Scores sources on one dataset. `limits` overrides fields of `Limits`. Thread-safe.

    It makes no check for replay, so a loss that is to be reported comes from `Scorers`.
    A trace holds any `watched` variables in place of the covariance and the innovations. It has
    only the diagonal of a matrix among them, so that a long log's trace stays small.
    """

    def __init__(
        self,
        box: Sandbox,
        problem: Problem,
        dataset: Dataset,
        limits: Mapping[str, Any] | None = None,
        watched: Sequence[str] = (),
    ) -> None:
        self._problem = problem
        self._limits = limits_for(box.limits, dataset, limits or {}, problem)
        referee_seconds = REFEREE_SECONDS + REFEREE_SECONDS_A_STEP * dataset.total_steps
        referee_seconds += REFEREE_SECONDS_A_PROCESS * len(dataset)
        timeout = 2 * self._limits.wall_seconds + referee_seconds
        self._referee = Client(
            box, _SERVICE, timeout, problem=problem, dataset=dataset, watched=watched
        )

    def score(self, source: str, *, unrestricted: bool = False, trace: bool = False) -> Score:
        try:
            ticket = self.prepare(source, unrestricted=unrestricted)
        except Rejection as rejection:
            return Score(Verdict(Status.REJECTED, detail=str(rejection)))
        return self.run(ticket, trace=trace)

    def prepare(self, source: str | Admitted, *, unrestricted: bool = False) -> Ticket:
        """Raises `Rejection`."""
        problem = self._problem
        return prepare(
            source,
            inputs=len(problem.inputs),
            outputs=len(problem.outputs),
            prelude=problem.prelude,
            provided=[helper.name for helper in problem.helpers],
            unrestricted=unrestricted,
            limits=self._limits,
        )

    def run(self, ticket: Ticket, dataset: Dataset | None = None, *, trace: bool = False) -> Score:
        """`dataset` stands in for the scorer's own. The limits stay, so it must be no larger."""
        result = self._referee.call(
            "score", Losses | Verdict | Fault, ticket=ticket, dataset=dataset, trace=trace
        )
        if isinstance(result, Fault):
            raise InputError(result.message)
        return summarised(result)


def exchanges(dataset: Dataset) -> int:
    """How often the referee calls on a candidate that answers for trajectories in lock-step."""
    return sum(int(dataset.lengths[together].max(initial=0)) for together in dataset.rounds())


def limits_for(
    default: Limits, dataset: Dataset, overrides: Mapping[str, Any], problem: Problem | None = None
) -> Limits:
    a_step = CPU_SECONDS_A_COVARIANCE if problem and problem.covariance else CPU_SECONDS_A_STEP
    allowance = a_step * dataset.total_steps
    allowance += CPU_SECONDS_AN_EXCHANGE * exchanges(dataset)
    cpu = overrides.get("cpu_seconds", default.cpu_seconds + allowance)
    wall = min(cpu * default.wall_seconds / default.cpu_seconds, LARGEST_LIMIT)
    return replace(default, **{"cpu_seconds": cpu, "wall_seconds": wall, **overrides})


def summarised(result: Losses | Verdict) -> Score:
    """A verdict from the sandbox can only tell of a failure. The loss is worked out here."""
    if isinstance(result, Verdict):
        return Score(Verdict(result.status, detail=result.detail))
    verdict = _summary(result.losses, result.weights)
    return Score(verdict, **vars(result)) if verdict.status is Status.OK else Score(verdict)


def _summary(losses: Array, weights: Array) -> Verdict:
    """The weighted mean, and its standard error: with equal weights, the deviation over root n."""
    if not weights.any():
        return Verdict(Status.OK)  # Data without truth has estimates, but no loss.
    count, shares = len(losses), weights / weights.sum()
    stderr = None
    with np.errstate(all="ignore"):
        loss = float((shares * losses).sum())
        if count > 1:
            # Squaring a loss in very large or small units would overflow, or vanish.
            stderr = math.hypot(*(shares * (losses - loss))) * math.sqrt(count / (count - 1))
    if not math.isfinite(loss + (stderr or 0)):
        return Verdict(Status.INVALID, detail="the loss is not finite")
    return Verdict(Status.OK, loss, stderr)
