"""Runs jobs on this machine's sandbox."""

from concurrent.futures import Future, ThreadPoolExecutor

from evolver.scoring.pool import ScorerPool
from evolver.search.protocol import Job, Outcome


class LocalExecutor:
    def __init__(self, scorers: ScorerPool) -> None:
        self.workers = scorers.box.workers
        self._scorers = scorers
        self._threads = ThreadPoolExecutor(scorers.threads, thread_name_prefix="job")

    def submit(self, job: Job) -> Future[Outcome]:
        return self._threads.submit(job.run, self._scorers)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
