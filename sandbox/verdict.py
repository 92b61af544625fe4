"""What became of a candidate."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    OK = "ok"
    REJECTED = "rejected"
    ERROR = "error"
    INVALID = "invalid"
    TIMEOUT = "timeout"
    MEMORY = "memory"
    CRASHED = "crashed"


@dataclass(frozen=True)
class Verdict:
    """Only `ok` has a loss. `stderr` is the standard error of that loss."""

    status: Status
    loss: float | None = None
    stderr: float | None = None
    detail: str = ""


class CandidateFailure(Exception):
    """A running candidate earned a verdict other than `ok`."""

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.verdict = verdict

    def __str__(self) -> str:
        return f"{self.verdict.status}: {self.verdict.detail}"
