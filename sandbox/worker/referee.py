"""The service behind `Sandbox.score`."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker.launcher import Launcher

METRICS = {"squared": np.square, "absolute": np.abs}
# Cases go over in batches, so that their number does not eat into the candidate's memory.
BATCH_BYTES = 1 << 20


class CaseReferee:
    """Holds the truth for independent cases, and compares a candidate's answers with it."""

    def __init__(self, setup: dict[str, Any], launcher: Launcher) -> None:
        self._inputs = setup["inputs"]
        self._truth = setup["truth"]
        self._launcher = launcher

    def score(self, message: dict[str, Any]) -> dict[str, Any]:
        try:
            answers = self._ask(message["ticket"])
        except CandidateFailure as failure:
            return asdict(failure.verdict)
        errors = METRICS[message["metric"]](answers - self._truth)
        losses = errors.reshape(len(errors), -1).sum(axis=1)
        loss = float(losses.mean())
        stderr = float(losses.std(ddof=1)) / math.sqrt(len(losses)) if len(losses) > 1 else None
        if not math.isfinite(loss + (stderr or 0)):
            return asdict(Verdict(Status.INVALID, detail="the loss overflows"))
        return asdict(Verdict(Status.OK, loss, stderr))

    def _ask(self, ticket: dict[str, Any]) -> Any:
        case_bytes = sum(array[0].nbytes for array in (*self._inputs, self._truth))
        batch = max(1, BATCH_BYTES // case_bytes)
        answers = np.empty_like(self._truth)
        with self._launcher.start(ticket) as candidate:
            for start in range(0, len(answers), batch):
                rows = slice(start, start + batch)
                inputs = [array[rows] for array in self._inputs]
                (answers[rows],) = candidate.step(inputs, [answers.shape[1:]])
        return answers
