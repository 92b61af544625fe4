"""The plain values that go into the database and come out of it."""

from dataclasses import dataclass

from evolver.store.program import Program
from sandbox.verdict import Status

CUT_SHORT = "length"  # the finish reason of a reply that hit its token cap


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
    model: str = ""
    reserved_tokens: int = 0  # its worst case, or 0 where that was not recorded
    reasoning_tokens: int = 0  # the part of `completion_tokens` known to be reasoning
    cost: float | None = None  # its worst case until the reply comes; None without prices
    programs: int | None = None  # how many the reply held; None until it has been read
    improved: bool = False  # one of them beat the prompt's parents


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


@dataclass(frozen=True)
class ModelUsage:
    """One model's totals. `cost` is for its replies, and None where no prices were given.

    `unanswered_cost` is the most that its prompts without a reply can have cost.
    """

    name: str
    prompts: int
    replies: int
    prompt_tokens: int
    completion_tokens: int
    reasoning_tokens: int
    replies_without_program: int
    improving_replies: int
    cost: float | None
    unanswered_cost: float


@dataclass(frozen=True)
class Spending:
    """What a live run has asked of its models so far. `cost` is None without prices.

    `prompts` includes those in flight. `tokens` and `cost` do not.
    """

    prompts: int
    in_flight: int
    tokens: int
    cost: float | None
