"""Where jobs run."""

from concurrent.futures import Future
from typing import Any, Protocol

from evolver.scoring.pool import ScorerPool
from evolver.search.protocol import Job, Outcome
from sandbox import Sandbox


class Assignment(Protocol):
    """What a worker elsewhere needs in order to run a task's jobs. It can be pickled."""

    def open_sandbox(self, **options: Any) -> Sandbox: ...

    def scorers(self, box: Sandbox) -> ScorerPool: ...


class Executor(Protocol):
    """Runs jobs somewhere. A future that fails with SandboxFault is submitted again."""

    @property
    def workers(self) -> int:
        """How many jobs can run at once, at present."""

    def submit(self, job: Job) -> Future[Outcome]: ...

    def close(self) -> None:
        """Drop the jobs that have not started, and return at once."""
