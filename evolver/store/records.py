"""The plain values that go into the database and come out of it."""

from dataclasses import dataclass

from evolver.store.program import Program
from sandbox.verdict import Status


@dataclass(frozen=True)
class Failure:
    """A candidate that got no loss. `detail` and `source` are untrusted text."""

    status: Status
    detail: str
    source: str = ""
    proposer: str = ""


@dataclass(frozen=True)
class StoredProgram:
    """A program worth keeping. Its `parents` are its nearest stored ancestors."""

    program: Program
    listing: str  # its source with generic names, printed if it was bred
    island: int
    iteration: int
    seconds: float


@dataclass(frozen=True)
class Improvement:
    """A step in the curve of the lowest training loss of one island or of one proposer."""

    island: int | None
    proposer: str | None
    iteration: int
    seconds: float
    loss: float
    validation: float | None


@dataclass(frozen=True)
class Exchange:
    """One prompt and what came of it. `reply` is None until the model has answered."""

    id: int
    island: int
    parents: tuple[str, ...]
    request: bytes
    reply: str | None
    reasoning: str
    finish_reason: str
    prompt_tokens: int
    completion_tokens: int
    error: str
    scored: bool
    free: bool = False  # the server certainly did no work on it


@dataclass(frozen=True)
class Usage:
    """Totals over every exchange. `prompts` counts all but the free ones, answered or not."""

    prompts: int
    replies: int
    prompt_tokens: int
    completion_tokens: int

    @property
    def tokens(self) -> int:
        return self.prompt_tokens + self.completion_tokens
