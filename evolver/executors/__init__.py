"""Where jobs run."""

from concurrent.futures import Future
from typing import Protocol

from evolver.search.protocol import Job, Outcome


class Executor(Protocol):
    """Runs jobs somewhere. A future that fails with SandboxFault is submitted again."""

    @property
    def workers(self) -> int:
        """How many jobs can run at once, at present."""

    def submit(self, job: Job) -> Future[Outcome]: ...

    def close(self) -> None:
        """Drop the jobs that have not started, and return at once."""
