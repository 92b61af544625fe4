"""Sees an iteration's jobs through outages and stops, and says when the search is over."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from dataclasses import dataclass

from evolver.executors import Executor
from evolver.running.outage import wait_out
from evolver.running.stopping import OVERRUN_SECONDS, Clock, Stopper, reached
from evolver.search.protocol import Job, Outcome, Proposer
from evolver.settings import Settings
from evolver.store.results import EXHAUSTED, INTERRUPTED, Tally
from sandbox.errors import SandboxFault

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class RunSupervisor:
    tally: Tally
    proposers: Sequence[Proposer]
    executor: Executor
    settings: Settings
    clock: Clock
    stopper: Stopper
    is_earned: Callable[[float], bool]  # whether some program has this loss or less, in float64

    def reason(self) -> str | None:
        budget = self.settings.budget
        if self.stopper.interrupted:
            return INTERRUPTED
        for limit in reached(budget, self.tally):
            if limit != "target" or self._meets(budget.target or 0.0):
                return limit
        # With a time or an iteration count to fill, the proposers that can go on do so.
        enough = all if budget.time or budget.max_iterations else any
        return EXHAUSTED if enough(proposer.finished for proposer in self.proposers) else None

    def gather(self, jobs: Sequence[Job]) -> list[Outcome | None]:
        outcomes: list[Outcome | None] = [None] * len(jobs)

        def attempt() -> None:
            futures = {self.executor.submit(j): i for i, j in enumerate(jobs) if not outcomes[i]}
            try:
                self._await(set(futures))
            finally:
                for future, index in futures.items():
                    if not future.cancel() and future.done() and not future.exception():
                        outcomes[index] = future.result()

        try:
            wait_out(attempt, give_up=self._cut, max_outage=self.settings.sandbox.max_outage)
        except SandboxFault:
            if not self._cut():
                raise
        self.tally.seconds = self.clock.seconds
        return outcomes

    def _meets(self, target: float) -> bool:
        try:
            return self.is_earned(target)
        except SandboxFault:  # The next iteration waits that out.
            return False

    def _cut(self) -> bool:
        """Whether to drop the jobs that have not started. Time never leaves a run with nothing."""
        has_a_result = self.tally.lowest_validation is not None
        return self.stopper.interrupted or (has_a_result and self.clock.past_limit(OVERRUN_SECONDS))

    def _await(self, pending: set[Future[Outcome]]) -> None:
        """Jobs that have started may finish after a cut or a fault; the others are cancelled."""
        fault = None
        while pending:
            done, pending = wait(pending, _POLL_SECONDS, return_when=FIRST_EXCEPTION)
            for future in done:
                try:
                    future.result()
                except SandboxFault as error:
                    fault = error
            if fault or self._cut():
                pending = {future for future in pending if not future.cancel()}
        if fault:
            raise fault
