"""The ways of a program task."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evolver.confined.programs.results import ProgramVerdict
from evolver.errors import InputError
from evolver.kinds.protocol import Note, TaskCheck, TaskKind
from evolver.settings import Settings
from evolver.settings.idle import Unread
from evolver.task.program.blocks import split_blocks
from evolver.task.program.layouts import holds_program_task, peer_layout
from evolver.task.program.native import load_native
from evolver.task.program.peers import load_peer
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Files, Split
from evolver.text import format_loss, format_metrics
from sandbox import Verdict

if TYPE_CHECKING:
    from evolver.kinds.program.judge import ProgramJudge
    from evolver.kinds.program.prompts import ProgramPresenter
    from evolver.llm.prompts.subject import Subject
    from evolver.scoring.program_scorer import ProgramScorers
    from evolver.scoring.scorer import Scorer
    from evolver.search.protocol import JobMaker
    from evolver.store.store import Store
    from evolver.winner.best_so_far import BestSoFar
    from sandbox import Sandbox


@dataclass(frozen=True)
class ProgramAssignment:
    task: ProgramTask

    def open_sandbox(self, **options: Any) -> Sandbox:
        from evolver.scoring.program_scorer import open_program_sandbox

        return open_program_sandbox(self.task, **options)

    def scorers(self, box: Sandbox) -> ProgramScorers:
        from evolver.scoring.program_scorer import ProgramScorers

        return ProgramScorers(box, self.task)


class ProgramKind(TaskKind[ProgramTask]):
    task_type = ProgramTask
    method = "llm"
    verdict_type = ProgramVerdict
    label = "program"

    @classmethod
    def claims(cls, folder: Path) -> bool:
        return holds_program_task(folder)

    @classmethod
    def load(cls, folder: Path) -> ProgramTask:
        layout = peer_layout(folder)
        return load_peer(folder, layout) if layout else load_native(folder)

    @classmethod
    def load_with_yaml(cls, folder: Path, config: Path) -> ProgramTask:
        if layout := peer_layout(folder):
            return load_peer(folder, layout, config)
        return super().load_with_yaml(folder, config)

    @property
    def limits(self) -> Mapping[str, float]:
        limits = asdict(self.task.limits)
        del limits["output_kb"]  # What a program prints is discarded.
        return limits

    @contextmanager
    def open_scorer(
        self,
        split: Split | None,
        backend: str,
        *,
        data: Files | None = None,
        paper: bool = False,
        unrestricted: bool = False,
    ) -> Iterator[tuple[Sandbox, Scorer]]:
        """With no split, a program is scored as a search scores it."""
        from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox

        if unrestricted:
            raise InputError(
                "--unrestricted turns off the gate and the language layer, and a program task has "
                "neither. Leave it out."
            )
        if data or paper:
            raise InputError(
                "A program task has an evaluator, and so takes no data file or preset."
            )
        with open_program_sandbox(self.task, backend) as box:
            yield box, ProgramScorers(box, self.task).on(split or "train")

    def describe(self, verdict: Verdict) -> str:
        if verdict.loss is None or not isinstance(verdict, ProgramVerdict):
            return f"{verdict.status}: {verdict.detail}"
        notes = [format_metrics(verdict.metrics), verdict.detail]
        return "\n  ".join([f"ok, score {format_loss(verdict.score)}", *filter(None, notes)])

    def check(self, backend: str, announce: Callable[[Sandbox], None]) -> TaskCheck:
        from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox

        task = self.task
        blocks, limits = len(split_blocks(task.start).bodies), task.limits
        stages = [stage.function for stage in task.plan.stages]
        lines = [
            f"Score:    {task.metric}" if task.maximise else f"Score:    minus {task.metric}",
            f"Stages:   {', '.join(stages)}",
            f"Blocks:   {blocks or 'none, so the whole program may change'}",
            f"Packages: {', '.join(task.packages)}",
            f"Limits:   {limits.cpu_seconds:g} s of CPU, {limits.wall_seconds:g} s in all, "
            f"{limits.memory_mb:,} MB",
            *task.notes,
        ]
        with open_program_sandbox(task, backend) as box:
            announce(box)
            scorers = ProgramScorers(box, task)
            verdicts = {"start": scorers.on("train").verdict(task.start)}
            if task.held_out:
                verdicts["start, held out"] = scorers.on("test").verdict(task.start)
        report = {
            "task": task.name,
            "splits": {},
            "metric": task.metric,
            "stages": stages,
            "blocks": blocks,
            "packages": task.packages,
            "notes": task.notes,
            "programs": [{"role": "seed", "name": n, **vars(one)} for n, one in verdicts.items()],
        }
        told = {name: f"{name}: {self.describe(verdict)}" for name, verdict in verdicts.items()}
        failed = [name for name, verdict in verdicts.items() if verdict.loss is None]
        lines += [text for name, text in told.items() if name not in failed]
        problems = [f"The starting program does not score. {told[one]}" for one in failed]
        return TaskCheck(report, lines, problems)

    def assignment(self, settings: Settings) -> ProgramAssignment:
        """Without the held-out evaluator, or any setting of a model."""
        return ProgramAssignment(replace(self.task, held_out=None, contents={}, settings={}))

    def subject(self, settings: Settings) -> Subject:
        from evolver.kinds.program.prompts import subject_of

        return subject_of(self.task)

    def presenter(self, settings: Settings) -> ProgramPresenter:
        from evolver.kinds.program.prompts import ProgramPresenter

        if settings.paper:
            raise InputError("The paper has no program tasks. Leave the preset out.")
        return ProgramPresenter(self.task)

    @property
    def job(self) -> JobMaker:
        from evolver.kinds.program.job import ProgramJob

        return ProgramJob

    def own_settings(self, note: Note) -> Mapping[str, Any]:
        for sentence in self.task.notes:
            note(sentence)
        return self.task.settings

    def check_settings(self, settings: Settings) -> None:
        from evolver.search.methods import breeds

        if breeds(settings) or settings.paper:
            method = f"--method {settings.method} breeds"
            what = "The preset 'paper' is for" if settings.paper else method
            raise InputError(
                f"{what} graphs of numerical steps, and {self.task.name} is a program task. Whole "
                "programs are evolved by a language model: use --method llm, with --model."
            )

    def unread_settings(self, settings: Settings) -> Unread:
        if settings.method == "llm":
            names = ("llm.variants", "llm.shuffle_arguments", "islands.random_starts")
            yield names, "tasks that ask for a single function"

    @property
    def features(self) -> Sequence[str]:
        return self.task.features

    def judge(
        self, settings: Settings, store: Store, so_far: BestSoFar, note: Note
    ) -> ProgramJudge:
        from evolver.kinds.program.judge import ProgramJudge

        return ProgramJudge(self.task, settings, store, so_far, note)
