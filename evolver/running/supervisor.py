"""Gives the loop its workers, keeps its time, and says when the search is over."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from evolver.executors import Executor
from evolver.running.dispatch import Dispatch
from evolver.running.stopping import OVERRUN_SECONDS, Clock, Stopper, reached
from evolver.search.protocol import Breeder, Writer
from evolver.settings import Settings
from evolver.store.results import EXACT, EXHAUSTED, INTERRUPTED, Tally
from sandbox.errors import SandboxFault

_ITERATIONS_AFTER_EXACT = 1  # in which a smaller program may fit as well


@dataclass(frozen=True)
class RunSupervisor:
    tally: Tally
    breeders: Sequence[Breeder]
    writers: Sequence[Writer]
    executor: Executor
    settings: Settings
    clock: Clock
    stopper: Stopper
    is_earned: Callable[[float], bool]  # whether some program has this loss or less, in float64

    @cached_property
    def workers(self) -> Dispatch:
        return Dispatch(self.executor, self.settings.sandbox.max_outage, self._note_time)

    @property
    def stop(self) -> threading.Event:
        return self.stopper.stop

    def reason(self) -> str | None:
        budget = self.settings.budget
        self._note_time()
        if self.stopper.interrupted:
            return INTERRUPTED
        for limit in reached(budget, self.tally):
            if limit != "target" or self._meets(budget.target or 0.0):
                return limit
        if budget.target is None and self._is_exact():
            return EXACT
        # With a time or an iteration count to fill, the proposers that can go on do so.
        enough = all if budget.time or budget.max_iterations else any
        finished = [writer.finished for writer in self.writers] + [False] * len(self.breeders)
        return EXHAUSTED if enough(finished) else None

    def cut(self) -> bool:
        """Time never leaves a run with nothing."""
        has_a_result = self.tally.lowest_validation is not None
        return self.stopper.interrupted or (has_a_result and self.clock.past_limit(OVERRUN_SECONDS))

    def _note_time(self) -> None:
        self.tally.seconds = self.clock.seconds

    def _is_exact(self) -> bool:
        perfect = max((breeder.perfect_loss or -1.0 for breeder in self.breeders), default=-1.0)
        lowest, stalled = (
            self.tally.lowest_validation,
            self.tally.iterations - self.tally.improved_at,
        )
        is_due = (
            lowest is not None and 0 <= lowest <= perfect and stalled >= _ITERATIONS_AFTER_EXACT
        )
        return is_due and self._meets(perfect)

    def _meets(self, target: float) -> bool:
        try:
            return self.is_earned(target)
        except SandboxFault:  # The next iteration waits that out.
            return False
