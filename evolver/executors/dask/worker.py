"""The part of a run that lives on each Dask worker: a sandbox, and the data that it scores on."""

import asyncio
import threading
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any, Self, cast

from distributed import WorkerPlugin, get_worker

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.errors import EvolverError, InputError
from evolver.scoring.pool import ScorerPool
from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.methods import breeds, uses_kernel
from evolver.search.protocol import Job, Outcome
from evolver.settings import Settings
from evolver.task.kinds import AnyTask
from evolver.task.program.task import ProgramTask
from evolver.task.step.generated import SECRET_BLOCKS
from evolver.task.step.task import Baseline, Split, Task
from sandbox import Sandbox
from sandbox.errors import SandboxClosed

# A worker whose engine stays away longer hands its job back, for another worker to run.
_PATIENCE_SECONDS = 10


@dataclass(frozen=True)
class Assignment:
    """All that a worker learns of a run: no test data, data seed, reference or model setting.

    A worker has no generator, so the replay check's `secrets` are drawn for it beforehand.
    """

    version: str
    problem: Problem
    blind: bool
    limits: dict[str, Any]
    datasets: dict[Split, Dataset]
    sandbox: dict[str, Any]
    paper: bool
    uses_kernel: bool
    needs_kernel: bool
    secrets: dict[Split, list[Dataset]]
    # A baseline may be the reference, so the replay check does without them here.
    baselines: dict[str, Baseline] = field(default_factory=dict)

    @classmethod
    def of(cls, task: Task, settings: Settings) -> Self:
        splits: tuple[Split, ...] = ("train", "validation")
        scores_sources = bool(task.seeds) or settings.method not in ("cgp", "random")
        return cls(
            version=version("evolver"),
            problem=task.problem,
            blind=task.blind,
            limits=task.limits,
            datasets={split: task.dataset(split, paper=settings.paper) for split in splits},
            sandbox=settings.sandbox.model_dump(exclude={"max_outage"}),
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
        return open_sandbox(**options, **self.sandbox)

    def scorers(self, box: Sandbox) -> Scorers:
        scorers = Scorers(box, cast(Task, self), paper=self.paper)
        if self.uses_kernel:
            _compile(scorers, needed=self.needs_kernel)
        return scorers


@dataclass(frozen=True)
class ProgramAssignment:
    """All that a worker learns of a program task: no held-out evaluator, and no model setting."""

    version: str
    task: ProgramTask
    sandbox: dict[str, Any]

    def open_sandbox(self, **options: Any) -> Sandbox:
        return open_program_sandbox(self.task, **options, **self.sandbox)

    def scorers(self, box: Sandbox) -> ProgramScorers:
        return ProgramScorers(box, self.task)


AnyAssignment = Assignment | ProgramAssignment


def assignment_of(task: AnyTask, settings: Settings) -> AnyAssignment:
    if isinstance(task, Task):
        return Assignment.of(task, settings)
    bare = replace(task, held_out=None, contents={}, settings={})
    sandbox = settings.sandbox.model_dump(exclude={"max_outage"})
    return ProgramAssignment(version("evolver"), bare, sandbox)


class SandboxPlugin(WorkerPlugin):  # type: ignore[misc]
    """One run's sandbox on one worker. Dask tears it down with the lease, or with the worker."""

    def __init__(self) -> None:
        self.scorers: ScorerPool | None = None
        self._box: Sandbox | None = None
        self._ended = threading.Event()

    def open(self, assignment: AnyAssignment, threads: int) -> None:
        box = assignment.open_sandbox(workers=threads, patience=_PATIENCE_SECONDS)
        self._box = box
        try:
            if self._ended.is_set():
                raise SandboxClosed("The run has ended.")
            scorers = assignment.scorers(box)
        except BaseException:
            box.close()
            raise
        self.scorers = scorers

    async def teardown(self, worker: Any) -> None:
        self._ended.set()
        if self._box:
            await asyncio.to_thread(self._box.close)


async def open_plugin(client: str, assignment: AnyAssignment, dask_worker: Any) -> str:
    """Make this worker ready for the jobs of `client`, and name its sandbox's back end."""
    if (own := version("evolver")) != assignment.version:
        raise EvolverError(f"It has evolver {own}, and the run has {assignment.version}.")
    plugin = SandboxPlugin()
    await dask_worker.plugin_add(plugin=plugin, name=client)  # This ends any earlier one.
    await asyncio.to_thread(plugin.open, assignment, dask_worker.state.nthreads)
    assert plugin.scorers
    return plugin.scorers.box.backend


def run_job(client: str, job: Job) -> Outcome:
    plugin = get_worker().plugins.get(client)
    if plugin is None or plugin.scorers is None:
        raise SandboxClosed("The worker has no sandbox for this run.")
    return job.run(plugin.scorers)


def _compile(scorers: Scorers, *, needed: bool) -> None:
    try:
        scorers.compile()
    except InputError:
        if needed:
            raise
