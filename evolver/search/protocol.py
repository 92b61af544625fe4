"""The ask/tell interface between the loop and its proposers."""

import threading
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from evolver.search.islands import Island
from evolver.store.program import Program
from evolver.store.records import Failure, Spending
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
    """What a proposer may know when it is asked. Iterations count from 0."""

    iteration: int
    islands: Sequence[Island]
    seed: int = 0
    proposer: str = ""
    stop: threading.Event = field(default_factory=threading.Event)  # set: stop waiting
    alone: bool = True  # no other proposer has work, so `ask` may wait for some
    elites: Sequence[Program] = ()  # the best of each size and behaviour, best first

    def rng(self, island: int) -> np.random.Generator:
        """A new generator that depends only on the seed, iteration, proposer and island.

        So a run has no random state to save beyond its iteration count.
        """
        name = zlib.crc32(self.proposer.encode())
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.iteration, name, island))
        return np.random.default_rng(sequence)


class Proposer(ABC):
    """A source of candidates. The loop calls every method from one thread."""

    name: str

    @abstractmethod
    def ask(self, turn: Turn, island: Island) -> Sequence[Job]:
        """This iteration's jobs for one island, perhaps none."""

    def tell(self, job: Any, outcome: Outcome) -> None:  # noqa: B027
        """Receive the outcome of one of this proposer's own jobs."""

    def spending(self) -> Spending | None:
        """None where proposing is free. This method alone may be called from any thread."""
        return None

    def state(self) -> Any:
        """A JSON value that is saved with each iteration."""
        return None

    def restore(self, state: Any) -> None:  # noqa: B027
        """Continue from the last saved `state`, when a run is resumed."""

    def close(self) -> None:  # noqa: B027
        """Release whatever the proposer holds, promptly."""

    @property
    def finished(self) -> bool:
        """Whether there will never be another job."""
        return False
