"""The ways of a system task."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.errors import InputError
from evolver.kinds.protocol import Heading, Note, TaskCheck
from evolver.kinds.step.kind import StepKind
from evolver.settings import Settings
from evolver.settings.idle import Unread
from evolver.task.folder import MANIFEST
from evolver.task.step.task import Split, SystemTask
from evolver.toml_file import TomlFile

if TYPE_CHECKING:
    from evolver.kinds.system.judge import SystemJudge
    from evolver.kinds.system.prompts import SystemPresenter
    from evolver.llm.prompts.subject import Subject
    from evolver.scoring.filter_tuner import SystemScorers
    from evolver.search.protocol import Breeder, JobMaker
    from evolver.store.program import Program
    from evolver.store.store import Store
    from evolver.system.reading import SystemFile
    from evolver.winner.best_so_far import BestSoFar
    from sandbox import Sandbox


@dataclass(frozen=True)
class SystemAssignment:
    """All that a worker learns of a run: no test data, and no model setting."""

    file: SystemFile
    problem: Problem
    is_split_in_time: bool
    datasets: dict[Split, Dataset]

    def dataset(self, split: Split, *, paper: bool) -> Dataset:
        return self.datasets[split]

    def open_sandbox(self, **options: Any) -> Sandbox:
        from evolver.scoring.scorers import open_sandbox

        return open_sandbox(**options)

    def scorers(self, box: Sandbox) -> SystemScorers:
        from evolver.scoring.filter_tuner import SystemScorers

        return SystemScorers(box, cast(SystemTask, self))


class SystemKind(StepKind):
    """Its filters are programs of a step task, and are applied and exported as those are."""

    task_type = SystemTask
    task: SystemTask
    fewest_islands = 4  # A job takes seconds and adds one change, so more would stay shallow.
    _judge: SystemJudge | None = None  # of the run, if there is one
    label = "system"
    obstacle = None  # The kernel's limits do not bind its slots.

    @classmethod
    def claims(cls, folder: Path) -> bool:
        """One that inherits its system goes to the step kind, whose reader serves both."""
        return "system" in TomlFile(folder / MANIFEST).data

    @classmethod
    def heading(cls, folder: Path) -> Heading:
        """From the manifest alone, since the lifter is slow to import."""
        keys = TomlFile(folder / MANIFEST).data
        return Heading(keys["name"], cls.label, False, keys.get("description", "").strip())

    def _scorers(self, box: Sandbox, paper: bool) -> SystemScorers:
        from evolver.scoring.filter_tuner import SystemScorers

        return SystemScorers(box, self.task)

    def check(self, backend: str, announce: Callable[[Sandbox], None]) -> TaskCheck:
        from evolver.kinds.system.checking import check_system

        return check_system(self, self.check_data(), backend, announce)

    def assignment(self, settings: Settings) -> SystemAssignment:  # type: ignore[override]
        task = self.task
        splits: tuple[Split, ...] = ("train", "validation")
        datasets = {split: task.dataset(split) for split in splits}
        return SystemAssignment(task.file, task.problem, task.is_split_in_time, datasets)

    def check_settings(self, settings: Settings) -> None:
        if settings.paper or settings.method == "random":
            asked = "The paper's preset" if settings.paper else "The method 'random'"
            raise InputError(
                f"{asked} searches whole programs, and {self.task.name} has a system file, whose "
                "filter is changed only in its slots. Use the method cgp, llm or hybrid."
            )

    def unread_settings(self, settings: Settings) -> Unread:
        names = ("cgp.strategy", "cgp.parents", "cgp.variants", "llm.shuffle_arguments")
        return [((*names, "islands.random_starts"), "tasks without a system file")]

    def subject(self, settings: Settings) -> Subject:
        from evolver.kinds.system.prompts import subject_of

        self.check_settings(settings)
        return subject_of(self.task, settings)

    def presenter(self, settings: Settings) -> SystemPresenter:  # type: ignore[override]
        from evolver.kinds.system.prompts import SystemPresenter

        return SystemPresenter(self.task, self.subject(settings), self._judge)

    @property
    def job(self) -> JobMaker:
        from evolver.search.proposers.slots import ChangesJob

        return ChangesJob

    def breeders(self, settings: Settings) -> Iterator[Breeder]:
        from evolver.search.methods import breeds
        from evolver.search.proposers.slots import SlotProposer

        if breeds(settings):
            yield SlotProposer(settings)

    @staticmethod
    def breeds_from(program: Program) -> bool:
        return True

    def judge(  # type: ignore[override]
        self, settings: Settings, store: Store, so_far: BestSoFar, note: Note
    ) -> SystemJudge:
        from evolver.kinds.system.judge import SystemJudge

        self._judge = SystemJudge(self.task, settings, store, so_far, note)
        return self._judge
