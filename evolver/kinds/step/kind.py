"""The ways of a step task."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.errors import InputError
from evolver.kinds.protocol import Note, TaskCheck, TaskKind
from evolver.settings import Settings
from evolver.task.step.generated import SECRET_BLOCKS, SeedOverlap
from evolver.task.step.overlaps import find_overlaps
from evolver.task.step.task import Baseline, Files, Split, Task, step_task
from evolver.text import format_loss
from sandbox import Verdict

if TYPE_CHECKING:
    from evolver.kinds.step.judge import StepJudge
    from evolver.kinds.step.prompts import StepPresenter
    from evolver.llm.prompts.subject import Subject
    from evolver.scoring.scorer import Scorer
    from evolver.scoring.scorers import Scorers
    from evolver.search.protocol import Breeder, JobMaker
    from evolver.store.store import Store
    from evolver.winner.best_so_far import BestSoFar
    from sandbox import Sandbox


@dataclass(frozen=True)
class StepAssignment:
    """All that a worker learns of a run: no test data, data seed, reference or model setting.

    A worker has no generator, so the replay check's `secrets` are drawn for it beforehand.
    """

    problem: Problem
    blind: bool
    limits: dict[str, Any]
    datasets: dict[Split, Dataset]
    paper: bool
    uses_kernel: bool
    needs_kernel: bool
    secrets: dict[Split, list[Dataset]]
    # A baseline may be the reference, so the replay check does without them here.
    baselines: dict[str, Baseline] = field(default_factory=dict)

    @classmethod
    def of(cls, task: Task, settings: Settings) -> Self:
        from evolver.search.methods import breeds, uses_kernel

        splits: tuple[Split, ...] = ("train", "validation")
        scores_sources = bool(task.seeds) or settings.method not in ("cgp", "random")
        return cls(
            problem=task.problem,
            blind=task.blind,
            limits=task.limits,
            datasets={split: task.dataset(split, paper=settings.paper) for split in splits},
            paper=settings.paper,
            uses_kernel=uses_kernel(settings),
            needs_kernel=breeds(settings),
            secrets={
                split: [
                    task.secret_dataset(split, paper=settings.paper) for _ in range(SECRET_BLOCKS)
                ]
                for split in splits
                if task.is_generated and scores_sources
            },
        )

    @property
    def is_generated(self) -> bool:
        return bool(self.secrets)

    def secret_dataset(self, split: Split, *, paper: bool) -> Dataset:
        """Each of the blocks in turn."""
        blocks = self.secrets[split]
        blocks.append(blocks.pop(0))
        return blocks[-1]

    def dataset(self, split: Split, *, paper: bool) -> Dataset:
        return self.datasets[split]

    def open_sandbox(self, **options: Any) -> Sandbox:
        from evolver.scoring.scorers import open_sandbox

        return open_sandbox(**options)

    def scorers(self, box: Sandbox) -> Scorers:
        from evolver.scoring.scorers import Scorers

        scorers = Scorers(box, cast(Task, self), paper=self.paper)
        if self.uses_kernel:
            try:
                scorers.compile()
            except InputError:
                if self.needs_kernel:
                    raise
        return scorers


class StepKind(TaskKind[Task]):
    task_type = Task
    method = "cgp"

    @classmethod
    def claims(cls, folder: Path) -> bool:
        return True

    @classmethod
    def load(cls, folder: Path) -> Task:
        return step_task(folder)

    @property
    def label(self) -> str:
        return "blind" if self.task.blind else "described"

    @property
    def limits(self) -> Mapping[str, float]:
        return self.task.limits

    @property
    def obstacle(self) -> str | None:
        from evolver.scoring.kernel_setup import obstacle

        return obstacle(self.task.problem)

    @property
    def plotted(self) -> Task:
        return self.task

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
        from evolver.scoring.scorers import open_sandbox

        # First, so that bad data is refused without the wait for a sandbox.
        dataset = self.task.dataset(split or "test", data=data, paper=paper)
        with open_sandbox(backend) as box:
            scorers = self._scorers(box, paper)
            yield box, scorers.on_data(dataset) if data else scorers.on(split or "test")

    def _scorers(self, box: Sandbox, paper: bool) -> Scorers:
        from evolver.scoring.scorers import Scorers

        return Scorers(box, self.task, paper=paper)

    def describe(self, verdict: Verdict) -> str:
        if verdict.loss is None:
            return f"{verdict.status}: {verdict.detail}"
        spread = "" if verdict.stderr is None else f" +/- {format_loss(verdict.stderr)}"
        return f"{verdict.status}, loss {format_loss(verdict.loss)}{spread}"

    def check(self, backend: str, announce: Callable[[Sandbox], None]) -> TaskCheck:
        from evolver.scoring.kernel_scorer import referee_fault
        from evolver.scoring.scorers import Scorers, open_sandbox
        from evolver.scoring.seeds import seed_warnings

        task, found = self.task, self.check_data()
        if not found.report["splits"]:
            return found
        found.report["graph_obstacle"] = reason = self.obstacle
        found.lines += [reason] if reason else []
        found.report["warnings"] += [] if reason else seed_warnings(task)

        programs = [("baseline", n, b.source, b.problem) for n, b in task.baselines.items()]
        programs += [("seed", name, source, task.problem) for name, source in task.seeds.items()]
        if task.reference:
            programs.append(("reference", "solution", task.reference, task.problem))
        has_compiled_referee = task.problem.compiled_referee and not reason
        if programs or has_compiled_referee:
            with open_sandbox(backend) as box:
                announce(box)
                scorers = Scorers(box, task)
                for role, name, source, problem in programs:
                    verdict = scorers.on("validation", problem).score(source).verdict
                    self.note_verdict(found, role, name, verdict)
                if has_compiled_referee:
                    splits = task.dataset("train"), task.dataset("validation")
                    fault = referee_fault(box, task.problem, *splits)
                    found.problems += [fault] if fault else []
                    found.lines += (
                        [] if fault else ["compiled referee: ok, with every index checked"]
                    )
        return found

    def check_data(self) -> TaskCheck:
        task = self.task
        report: dict[str, Any] = {"task": task.name, "splits": {}, "programs": []}
        try:
            splits = {name: task.dataset(name) for name in ("train", "validation", "test")}
        except SeedOverlap as overlap:
            return TaskCheck(report, problems=[str(overlap)])
        problems, lines = find_overlaps(splits), []
        for name, dataset in splits.items():
            report["splits"][name] = {"trajectories": len(dataset), "steps": dataset.total_steps}
            lines.append(f"{name}: {len(dataset):,} trajectories, {dataset.total_steps:,} steps")
        review = task.review_log()
        report["log"] = review.to_json() if review else None
        report["warnings"] = review.warnings() if review else []
        lines += review.sentences() if review else []
        return TaskCheck(report, lines, problems + task.unmended_faults())

    def note_verdict(self, found: TaskCheck, role: str, name: str, verdict: Verdict) -> None:
        found.report["programs"].append({"role": role, "name": name, **vars(verdict)})
        found.lines.append(f"{role} {name}: {self.describe(verdict)}")
        if verdict.loss is None:
            found.problems.append(f"The {role} {name!r} does not score: {self.describe(verdict)}")

    def assignment(self, settings: Settings) -> StepAssignment:
        return StepAssignment.of(self.task, settings)

    def subject(self, settings: Settings) -> Subject:
        from evolver.kinds.step.prompts import subject_of

        return subject_of(self.task, settings)

    def presenter(self, settings: Settings) -> StepPresenter:
        from evolver.kinds.step.prompts import StepPresenter

        return StepPresenter(self.task, settings)

    @property
    def job(self) -> JobMaker:
        from evolver.kinds.step.job import SourceJob

        return SourceJob

    def breeders(self, settings: Settings) -> Iterator[Breeder]:
        from evolver.scoring.formula_searcher import columns_of
        from evolver.search.methods import anneals, breeds
        from evolver.search.proposers.annealing import AnnealingProposer
        from evolver.search.proposers.formulas import FormulaProposer
        from evolver.search.proposers.generations import GenerationsProposer, RandomProposer

        if anneals(settings):
            yield AnnealingProposer(self.task, settings)
            if columns_of(self.task.problem):
                yield FormulaProposer(self.task, settings)
        elif settings.method == "random":
            yield RandomProposer(self.task, settings)
        elif breeds(settings):
            yield GenerationsProposer(self.task, settings)

    def judge(self, settings: Settings, store: Store, so_far: BestSoFar, note: Note) -> StepJudge:
        from evolver.kinds.step.judge import StepJudge

        return StepJudge(self.task, settings, store, so_far, note)
