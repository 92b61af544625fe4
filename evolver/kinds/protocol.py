"""All that evolver does in one way for one kind of task, and in another for the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

from evolver.errors import InputError
from evolver.settings import Settings
from evolver.settings.idle import Unread
from evolver.settings.model import MIN_ISLANDS, Method
from evolver.task.protocol import AnyTask
from evolver.task.step.task import Files, Split, Task
from sandbox import Verdict

if TYPE_CHECKING:
    from evolver.executors import Assignment
    from evolver.llm.prompts.subject import Subject
    from evolver.scoring.pool import ScorerPool
    from evolver.scoring.scorer import Scorer
    from evolver.search.population import Population
    from evolver.search.proposers.llm.presenter import Presenter
    from evolver.search.protocol import Breeder, Job, JobMaker
    from evolver.store.program import Program
    from evolver.store.store import Store
    from evolver.winner.best_so_far import BestSoFar
    from sandbox import Sandbox

TaskType = TypeVar("TaskType", bound=AnyTask)
Note = Callable[[str], None]


@dataclass
class TaskCheck:
    """What `task check` found: its JSON, the same as sentences, and what fails it."""

    report: dict[str, Any]
    lines: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Heading:
    """What `task list` shows."""

    name: str
    label: str
    blind: bool
    description: str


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


class TaskKind(ABC, Generic[TaskType]):
    """One task, with the ways of its kind. To add a kind, subclass this and list it in `KINDS`.

    Every command that reads a task imports every kind. So a kind imports what scores, searches or
    prompts in the method that needs it.
    """

    task_type: ClassVar[type]
    method: ClassVar[Method]  # of a run that names none
    fewest_islands: ClassVar[int] = MIN_ISLANDS  # of a run that does not say how many
    verdict_type: ClassVar[type[Verdict]] = Verdict

    def __init__(self, task: TaskType) -> None:
        self.task = task

    # The task's folder

    @classmethod
    @abstractmethod
    def claims(cls, folder: Path) -> bool: ...

    @classmethod
    @abstractmethod
    def load(cls, folder: Path) -> TaskType: ...

    @classmethod
    def load_with_yaml(cls, folder: Path, config: Path) -> TaskType:
        """Load another tool's folder, with `config` in place of its own settings."""
        raise InputError(f"{config} is YAML, but the settings for this task must be TOML.")

    @classmethod
    def heading(cls, folder: Path) -> Heading:
        task = cls.load(folder)
        return Heading(task.name, cls(task).label, task.blind, task.description)

    @property
    @abstractmethod
    def label(self) -> str:
        """A word for `task list`."""

    @property
    @abstractmethod
    def limits(self) -> Mapping[str, float]:
        """Those that the task itself puts on a candidate."""

    @property
    def obstacle(self) -> str | None:
        """Why a run needs a model although the task has graphs, if it does."""
        return None

    @property
    def plotted(self) -> Task | None:
        """The variables and data with which a report draws and typesets a winner, if any."""
        return None

    # Its scorer

    @abstractmethod
    def open_scorer(
        self,
        split: Split | None,
        backend: str,
        *,
        data: Files | None = None,
        paper: bool = False,
        unrestricted: bool = False,
    ) -> AbstractContextManager[tuple[Sandbox, Scorer]]:
        """What scores a user's files. Raises InputError for an option that the kind lacks."""

    @abstractmethod
    def describe(self, verdict: Verdict) -> str: ...

    @abstractmethod
    def check(self, backend: str, announce: Callable[[Sandbox], None]) -> TaskCheck:
        """See that the task is sound. `announce` is given any sandbox that this opens."""

    @abstractmethod
    def assignment(self, settings: Settings) -> Assignment:
        """What a cluster's workers need in order to run jobs, and nothing that is held out."""

    # What a prompt may say

    @abstractmethod
    def subject(self, settings: Settings) -> Subject: ...

    @abstractmethod
    def presenter(self, settings: Settings) -> Presenter: ...

    # Its search, and how the winner is chosen

    @property
    @abstractmethod
    def job(self) -> JobMaker:
        """Makes the job that scores a source in a search."""

    def own_settings(self, note: Note) -> Mapping[str, Any]:
        """What the folder asks of a new run, laid out like a settings file."""
        return {}

    def check_settings(self, settings: Settings) -> None:
        """Raise InputError if they ask for a search that cannot work on this kind."""

    def unread_settings(self, settings: Settings) -> Unread:
        return ()

    @property
    def features(self) -> Sequence[str]:
        """The metrics along which a search keeps programs diverse."""
        return ()

    def breeders(self, settings: Settings) -> Iterator[Breeder]:
        """In ask order."""
        return iter(())

    @staticmethod
    def breeds_from(program: Program) -> bool:
        """Whether its breeders can take this program as a parent."""
        return program.graph is not None

    @abstractmethod
    def judge(self, settings: Settings, store: Store, so_far: BestSoFar, note: Note) -> Judge: ...
