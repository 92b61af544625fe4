"""Where jobs run, and how an iteration's outcomes are gathered through faults and stops."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Protocol

from evolver.search.bench import Bench
from evolver.search.outage import wait_out
from evolver.search.protocol import Job, Outcome
from sandbox.errors import SandboxFault

_POLL_SECONDS = 0.1


class Executor(Protocol):
    """Runs jobs somewhere. A future that fails with SandboxFault is submitted again."""

    def submit(self, job: Job) -> Future[Outcome]: ...

    def close(self) -> None:
        """Drop the jobs that have not started, and return at once."""


class LocalExecutor:
    """Runs jobs on this machine's sandbox."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._threads = ThreadPoolExecutor(bench.threads, thread_name_prefix="job")

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(job.run, self._bench)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


def gather(
    executor: Executor, jobs: Sequence[Job], *, cut: Callable[[], bool], max_outage: float
) -> list[Outcome | None]:
    """Each job's outcome, in the jobs' order. None stands for a job dropped once `cut()` held."""
    outcomes: list[Outcome | None] = [None] * len(jobs)

    def attempt() -> None:
        futures = {
            executor.submit(job): index for index, job in enumerate(jobs) if not outcomes[index]
        }
        try:
            _await(set(futures), cut)
        finally:
            for future, index in futures.items():
                if not future.cancel() and future.done() and not future.exception():
                    outcomes[index] = future.result()

    try:
        wait_out(attempt, give_up=cut, max_outage=max_outage)
    except SandboxFault:
        if not cut():
            raise
    return outcomes


def _await(pending: set[Future[Outcome]], cut: Callable[[], bool]) -> None:
    """Jobs that have started may finish after a cut or a fault; the others are cancelled."""
    fault = None
    while pending:
        done, pending = wait(pending, _POLL_SECONDS, return_when=FIRST_EXCEPTION)
        for future in done:
            try:
                future.result()
            except SandboxFault as error:
                fault = error
        if fault or cut():
            pending = {future for future in pending if not future.cancel()}
    if fault:
        raise fault
