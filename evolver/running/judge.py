"""All that a run does in one way for step tasks, and in another for program tasks."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from evolver.scoring.pool import ScorerPool
from evolver.search.population import Population
from evolver.search.protocol import Job
from evolver.store.program import Program


class Judge(Protocol):
    """Scores a run's candidates, keeps `best.py` current, and settles the winner."""

    ending_note: str

    @property
    def baseline(self) -> tuple[str, float] | None:
        """The name and validation loss of the program to beat, once that is known."""

    def open(self, backend: str, workers: int, **options: Any) -> ScorerPool:
        """Open a sandbox, which the caller closes, and use it from here on."""

    def prepare(self, population: Population) -> None:
        """All that must be ready before the clock starts. Raises InputError."""

    def starts(self, population: Population) -> Sequence[Job]:
        """Jobs that give islands first programs of their own, beside the task's seeds."""

    def following(self) -> AbstractContextManager[None]:
        """The block in which the search runs, and `consider` is called."""

    def consider(self, finalists: Sequence[Program]) -> None:
        """Take note of the programs that could win, after an iteration."""

    def is_earned(self, population: Population, loss: float) -> bool:
        """Whether some program reaches this validation loss by more than the kernel's estimate."""

    def finish(self, population: Population, reason: str) -> None:
        """Choose the winner, test it, and save the ending. It may be repeated after an outage."""
