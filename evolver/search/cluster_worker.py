"""The part of a run that lives on each Dask worker: a sandbox, and the data that it scores on."""

import asyncio
import threading
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self, cast

from distributed import WorkerPlugin, get_worker

from evolver.errors import EvolverError, InputError
from evolver.scoring.sandboxes import open_sandbox
from evolver.search.bench import Bench
from evolver.search.methods import breeds, uses_kernel
from evolver.search.protocol import Job, Outcome
from evolver.settings import Settings
from evolver.task.dataset import Dataset
from evolver.task.loading import Split, Task
from evolver.task.problem import Problem
from sandbox import Sandbox
from sandbox.errors import SandboxClosed

# A worker whose engine stays away longer hands its job back, for another worker to run.
_PATIENCE_SECONDS = 10


@dataclass(frozen=True)
class Assignment:
    """All that a worker learns of a run: no test data, data seed, reference or model setting."""

    version: str
    problem: Problem
    limits: dict[str, Any]
    datasets: dict[Split, Dataset]
    sandbox: dict[str, Any]
    paper: bool
    uses_kernel: bool
    needs_kernel: bool

    @classmethod
    def of(cls, task: Task, settings: Settings) -> Self:
        splits: tuple[Split, ...] = ("train", "validation")
        return cls(
            version=version("evolver"),
            problem=task.problem,
            limits=task.limits,
            datasets={split: task.dataset(split, paper=settings.paper) for split in splits},
            sandbox=settings.sandbox.model_dump(exclude={"max_outage"}),
            paper=settings.paper,
            uses_kernel=uses_kernel(settings),
            needs_kernel=breeds(settings),
        )

    def dataset(self, split: Split, *, paper: bool) -> Dataset:
        """With `problem` and `limits`, this is all that a job asks of a task."""
        return self.datasets[split]


class Outpost(WorkerPlugin):  # type: ignore[misc]
    """One run's sandbox on one worker. Dask tears it down with the lease, or with the worker."""

    def __init__(self) -> None:
        self.bench: Bench | None = None
        self._box: Sandbox | None = None
        self._ended = threading.Event()

    def open(self, assignment: Assignment, threads: int) -> None:
        box = open_sandbox(workers=threads, patience=_PATIENCE_SECONDS, **assignment.sandbox)
        self._box = box
        try:
            if self._ended.is_set():
                raise SandboxClosed("The run has ended.")
            bench = Bench(box, cast(Task, assignment), paper=assignment.paper)
            if assignment.uses_kernel:
                _compile(bench, needed=assignment.needs_kernel)
        except BaseException:
            box.close()
            raise
        self.bench = bench

    async def teardown(self, worker: Any) -> None:
        self._ended.set()
        if self._box:
            await asyncio.to_thread(self._box.close)


async def open_outpost(client: str, assignment: Assignment, dask_worker: Any) -> str:
    """Make this worker ready for the jobs of `client`, and name its sandbox's back end."""
    if (own := version("evolver")) != assignment.version:
        raise EvolverError(f"It has evolver {own}, and the run has {assignment.version}.")
    outpost = Outpost()
    await dask_worker.plugin_add(plugin=outpost, name=client)  # This ends any earlier one.
    await asyncio.to_thread(outpost.open, assignment, dask_worker.state.nthreads)
    assert outpost.bench
    return outpost.bench.box.backend


def run_job(client: str, job: Job) -> Outcome:
    outpost = get_worker().plugins.get(client)
    if outpost is None or outpost.bench is None:
        raise SandboxClosed("The worker has no sandbox for this run.")
    return job.run(outpost.bench)


def _compile(bench: Bench, *, needed: bool) -> None:
    try:
        bench.compile()
    except InputError:
        if needed:
            raise
