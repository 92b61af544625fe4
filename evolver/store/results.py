"""What a run reports. Every loss here is float64, from exported source on the Python path."""

from dataclasses import asdict, dataclass, field
from typing import Any

# The reasons to end that are not the name of a limit in the budget.
INTERRUPTED = "interrupted"
EXACT = "exact"  # a program fits the data to rounding error
EXHAUSTED = "exhausted"  # the proposers have nothing more, as when a model's budget is spent
# Endings that timing has no part in.
REPEATABLE = ("target", "exact", "max_iterations", "patience")
# A normal error lies within this many standard deviations 95 times in 100.
BAND = 1.96

Numbers = float | list[float] | list[list[float]]


@dataclass(frozen=True)
class Measured:
    """A program as exported, with its losses where they are known.

    `key` names the stored program that it came from; a baseline has none. `failure` says why a
    program that was scored on test has no loss there. Only a program task has `metrics`.
    `changes` names those that it makes to a system's filter.
    """

    source: str
    size: int | None = None
    key: str | None = None
    validation_loss: float | None = None
    test_loss: float | None = None
    test_stderr: float | None = None
    failure: str = ""
    metrics: dict[str, float] | None = field(default=None, hash=False)
    test_metrics: dict[str, float] | None = field(default=None, hash=False)
    changes: tuple[str, ...] = ()

    @property
    def score(self) -> float | None:
        """Higher is better. On a program task, this is the score that the search saw."""
        return None if self.validation_loss is None else 0.0 - self.validation_loss

    @property
    def test_score(self) -> float | None:
        return None if self.test_loss is None else 0.0 - self.test_loss


@dataclass(frozen=True)
class Comparison:
    """The winner against the best baseline on test. `verdict` is "beats", "ties" or "loses".

    `difference` is the winner's loss less the baseline's. Its 95% interval, from `low` to `high`,
    is paired over `count` `parts`: tracks, stretches, rows or cases. One part gives no interval.
    `caveat` says why the baselines are weak, if they cannot use the physics of a log.
    """

    baseline: str
    verdict: str
    difference: float
    low: float | None
    high: float | None
    count: int
    parts: str
    caveat: str | None = None


@dataclass(frozen=True)
class Constant:
    """A fitted number or array: as the user guessed it, in the tuned EKF, and in the winner."""

    name: str
    guess: Numbers | None  # A noise has none.
    baseline: Numbers
    winner: Numbers


@dataclass(frozen=True)
class Change:
    """What the winner adds to the tuned EKF in one place, which `where` tells in words.

    `formula` is a line of Python. `gain` is the share by which it lowers the validation loss.
    """

    name: str
    where: str
    formula: str
    size: int
    gain: float


@dataclass(frozen=True)
class Errors:
    """Their root mean square, and the share of them within `BAND` standard deviations."""

    count: int
    rms: float
    within: float


@dataclass(frozen=True)
class Innovations:
    """Of one sensor's column where it was seen, in standard deviations."""

    sensor: str
    column: str
    count: int
    mean: float
    rms: float
    within: float


@dataclass(frozen=True)
class Uncertainty:
    """How well the winner knows its own errors, on test.

    A column's errors are in its own unit. The overall `rms` is of a row's whole error, as the loss
    counts it. Without a covariance, there are only `innovations`.
    """

    overall: Errors | None
    columns: dict[str, Errors]
    innovations: tuple[Innovations, ...]


@dataclass(frozen=True)
class Ending:
    """Why the run stopped, and what the winner is compared with."""

    reason: str
    baselines: dict[str, Measured] = field(default_factory=dict)
    front: tuple[Measured, ...] = ()  # validation loss against size, smallest first
    equivalent_to: list[str] | None = None  # baselines with the same estimates; None: not checked
    comparison: Comparison | None = None
    constants: tuple[Constant, ...] = ()
    changes: tuple[Change, ...] = ()
    uncertainty: Uncertainty | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Trace:
    """One program on the test set, in enough detail to plot.

    `step_errors` is the mean error at each time step, and `estimates` has the flattened estimate
    at each step of the example. Both are empty when the task has a referee of its own.
    """

    losses: list[float]  # of each trajectory or case
    step_errors: list[float]
    estimates: list[list[float]]


@dataclass(frozen=True)
class Band:
    """A column's error and standard deviation along the longest test track."""

    column: str
    times: list[float]
    errors: list[float]
    sigmas: list[float]


@dataclass(frozen=True)
class Scatter:
    """A column's innovations along that track, and their density between `edges` on all tracks."""

    sensor: str
    column: str
    times: list[float]
    values: list[float]
    edges: list[float]
    density: list[float]


@dataclass(frozen=True)
class Traces:
    """The example is the first test trajectory, or the first rows of a task without state."""

    truth: list[list[float]]
    winner: Trace | None
    baselines: dict[str, Trace]
    bands: tuple[Band, ...] = ()
    scatters: tuple[Scatter, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass
class Tally:
    """The counters that each iteration saves. `seconds` is search time, without set-up."""

    iterations: int = 0
    seconds: float = 0.0
    verdicts: dict[str, int] = field(default_factory=dict)
    by_proposer: dict[str, int] = field(default_factory=dict)
    cache_hits: int = 0
    completed: int = 0  # the bred candidates that were not dropped early
    lowest_validation: float | None = None  # may be the kernel's estimate: never report it
    improved_at: int = 0

    @property
    def evaluated(self) -> int:
        return sum(self.verdicts.values())


@dataclass(frozen=True)
class Objective:
    """What a run on a program task scores.

    `held_out` says whether test scores come from an evaluator that the search never had.
    """

    metric: str
    held_out: bool
