"""The part of a run that lives on each Dask worker: a sandbox, and the data that it scores on."""

import asyncio
import threading
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from distributed import WorkerPlugin, get_worker

from evolver.errors import EvolverError
from evolver.executors import Assignment
from evolver.scoring.pool import ScorerPool
from evolver.search.protocol import Job, Outcome
from sandbox import Sandbox
from sandbox.errors import SandboxClosed

# A worker whose engine stays away longer hands its job back, for another worker to run.
_PATIENCE_SECONDS = 10


@dataclass(frozen=True)
class Posting:
    """All that a worker learns of a run. `sandbox` holds the options of its sandbox."""

    assignment: Assignment
    sandbox: dict[str, Any]
    version: str = field(default_factory=lambda: version("evolver"))


class SandboxPlugin(WorkerPlugin):  # type: ignore[misc]
    """One run's sandbox on one worker. Dask tears it down with the lease, or with the worker."""

    def __init__(self) -> None:
        self.scorers: ScorerPool | None = None
        self._box: Sandbox | None = None
        self._ended = threading.Event()

    def open(self, posting: Posting, threads: int) -> None:
        box = posting.assignment.open_sandbox(
            workers=threads, patience=_PATIENCE_SECONDS, **posting.sandbox
        )
        self._box = box
        try:
            if self._ended.is_set():
                raise SandboxClosed("The run has ended.")
            scorers = posting.assignment.scorers(box)
        except BaseException:
            box.close()
            raise
        self.scorers = scorers

    async def teardown(self, worker: Any) -> None:
        self._ended.set()
        if self._box:
            await asyncio.to_thread(self._box.close)


async def open_plugin(client: str, posting: Posting, dask_worker: Any) -> str:
    """Make this worker ready for the jobs of `client`, and name its sandbox's back end."""
    if (own := version("evolver")) != posting.version:
        raise EvolverError(f"It has evolver {own}, and the run has {posting.version}.")
    plugin = SandboxPlugin()
    await dask_worker.plugin_add(plugin=plugin, name=client)  # This ends any earlier one.
    await asyncio.to_thread(plugin.open, posting, dask_worker.state.nthreads)
    assert plugin.scorers
    return plugin.scorers.box.backend


def run_job(client: str, job: Job) -> Outcome:
    plugin = get_worker().plugins.get(client)
    if plugin is None or plugin.scorers is None:
        raise SandboxClosed("The worker has no sandbox for this run.")
    return job.run(plugin.scorers)
