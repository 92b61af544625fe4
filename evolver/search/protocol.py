"""The ask/tell interface between the loop and its proposers, which either breed or write."""

import math
import threading
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from evolver.search.islands import Island
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.store.store import Store
from sandbox.verdict import Status


@dataclass(frozen=True)
class Outcome:
    """What one job found. `verdicts` counts the candidates really scored, not `cache_hits`."""

    island: int
    programs: tuple[Program, ...] = ()
    verdicts: Mapping[Status, int] = field(default_factory=dict)
    failures: tuple[Failure, ...] = ()
    cache_hits: int = 0
    note: Any = None  # goes back to the proposer untouched
    completed: int = 0  # the bred candidates that were not dropped early

    @property
    def finite_programs(self) -> list[Program]:
        return [
            program
            for program in self.programs
            if math.isfinite(program.loss) and math.isfinite(program.validation or 0.0)
        ]

    def to_json(self) -> dict[str, Any]:
        """Without the note, which the proposer has had."""
        return {
            "island": self.island,
            "programs": [program.to_json() for program in self.finite_programs],
            "verdicts": {status.value: int(count) for status, count in self.verdicts.items()},
            "failures": [asdict(one) | {"status": one.status.value} for one in self.failures],
            "cache_hits": int(self.cache_hits),
            "completed": int(self.completed),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            data["island"],
            tuple(map(Program.from_json, data["programs"])),
            {Status(status): count for status, count in data["verdicts"].items()},
            tuple(Failure(**one | {"status": Status(one["status"])}) for one in data["failures"]),
            data["cache_hits"],
            completed=data["completed"],
        )


class Job(Protocol):
    """Work for one island. It can be pickled, and gives the same outcome on any worker."""

    @property
    def island(self) -> int: ...

    def run(self, scorers: Any) -> Outcome:
        """`scorers` are those of the job's kind of task."""


# Makes the job that scores a source, from its island, the source, its parents and its proposer.
JobMaker = Callable[[int, str, tuple[str, ...], str], Job]


@dataclass(frozen=True)
class Turn:
    """One request for jobs. Iterations count from 0."""

    iteration: int
    seed: int = 0
    proposer: str = ""

    def rng(self, island: int) -> np.random.Generator:
        """A new generator that depends only on the seed, iteration, proposer and island.

        So a run has no random state to save beyond its iteration count.
        """
        name = zlib.crc32(self.proposer.encode())
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.iteration, name, island))
        return np.random.default_rng(sequence)


@dataclass(frozen=True, kw_only=True)
class BreedingTurn(Turn):
    """All that a breeder knows, besides the island itself."""

    seeds: Sequence[Program] = ()  # the graphs with which the search began
    leaders: Sequence[Program] = ()  # good graphs of all islands, a fixed lag ago, best first
    memory: Any = None  # what the breeder's last `tell` for this island returned


@dataclass(frozen=True, kw_only=True)
class WritingTurn(Turn):
    islands: Sequence[Island]
    elites: Sequence[Program] = ()  # the best of each size and behaviour, best first
    stop: threading.Event = field(default_factory=threading.Event)  # set: stop waiting
    alone: bool = True  # no other proposer has work, so `ask` may wait for some
    meanwhile: Callable[[], None] = lambda: None  # to call while waiting: it may `tell`


class Breeder(ABC):
    """Proposes graphs, in jobs of a bounded length for which their island waits.

    It is asked for each island as soon as that has finished its last iteration, so in no fixed
    order. It keeps no state of its own, and so neither timing nor a resume can change its jobs.
    """

    name: str
    perfect_loss: float | None = None  # a validation loss that is rounding error alone

    @abstractmethod
    def ask(self, turn: BreedingTurn, island: Island) -> Sequence[Job]:
        """This iteration's jobs for one island, perhaps none."""

    def tell(self, job: Any, outcome: Outcome) -> Any:
        """The island's `memory` after this job: a small JSON value, which the run saves."""
        return None


class Writer(ABC):
    """Proposes source text, in jobs of unknown length for which no island waits.

    The loop calls every method from one thread.
    """

    name: str
    overlaps = False  # it may be asked again before it has been told everything

    @abstractmethod
    def ask(self, turn: WritingTurn) -> Sequence[Job]:
        """A batch of jobs, in the order of their islands."""

    @abstractmethod
    def tell(self, job: Any, outcome: Outcome) -> None:
        """Receive the outcome of one of this writer's own jobs."""

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether there will never be another job."""

    @property
    def has_next_batch(self) -> bool:
        """Whether one that overlaps could give a whole batch without waiting."""
        return False

    def state(self) -> Any:
        """A small JSON value that is committed with each outcome, for `saved_state`."""
        return None


def saved_state(store: Store, name: str) -> Any:
    """The last committed `state` of the proposer with this name, if any."""
    return (store.fact("proposers") or {}).get(name)


class Workers(Protocol):
    """Where the loop's jobs run."""

    @property
    def count(self) -> int:
        """How many jobs can run at once, at present. At least 1."""

    def start(self, job: Job, then: Callable[[Outcome], None]) -> None:
        """Have a job run, through any outage. `collect` calls `then`."""

    def collect(self, *, wait: bool = True) -> bool:
        """Hand out the outcomes that have come, or that come in a moment. Say whether any did."""

    def drop_waiting(self) -> int:
        """Forget the jobs that have not begun, and return how many others there are."""
