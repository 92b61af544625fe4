"""Gives the loop its workers, and ends the search on its budget, its clock or a signal."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from evolver.executors import Executor
from evolver.running.outage import PatientWorkers
from evolver.search.protocol import Breeder, Writer
from evolver.settings import Settings
from evolver.settings.model import Budget
from evolver.store.results import EXACT, EXHAUSTED, INTERRUPTED, Tally
from sandbox.errors import SandboxFault

GRACE_SECONDS = 2.0  # for work in flight after a signal
OVERRUN_SECONDS = 10.0  # for the iteration under way when time is up
_TICK_SECONDS = 0.05

_ITERATIONS_AFTER_EXACT = 1  # in which a smaller program may fit as well


def reached(budget: Budget, tally: Tally) -> list[str]:
    """The names of the limits that end the search now. The model's proposer minds its own."""
    stalled = tally.iterations - tally.improved_at
    lowest = tally.lowest_validation
    rules = {
        "target": budget.target is not None and lowest is not None and lowest <= budget.target,
        "max_iterations": budget.max_iterations and tally.iterations >= budget.max_iterations,
        "patience": budget.patience and stalled >= budget.patience,
        "time": budget.time and tally.seconds >= budget.time,
    }
    return [name for name, holds in rules.items() if holds]


class Clock:
    """Search time, continued from the seconds that earlier processes spent."""

    def __init__(self, spent: float, limit: float | None) -> None:
        self._origin = time.monotonic() - spent
        self._limit = limit

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    def past_limit(self, by: float = 0.0) -> bool:
        return self._limit is not None and self.seconds >= self._limit + by


class Stopper:
    """Turns SIGINT and SIGTERM into an orderly end.

    Before `watching` begins, and the second time, a signal raises KeyboardInterrupt at once.
    """

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.interrupted = False  # A signal handler may set a flag, but must not take a lock.
        self.aborted = False
        self._orderly = False

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        in_main_thread = threading.current_thread() is threading.main_thread()
        caught = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        previous = {number: signal.signal(number, self._on_signal) for number in caught}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def watching(self, clock: Clock, abort: Callable[[], None]) -> Iterator[None]:
        """Set `stop` on time or on a signal, and call `abort` if the block outlasts its grace."""
        done = threading.Event()

        def watch() -> None:
            while not self.interrupted and not done.wait(_TICK_SECONDS):
                if clock.past_limit():
                    self.stop.set()
            self.stop.set()
            if not done.wait(GRACE_SECONDS):
                self.aborted = True
                abort()

        watcher = threading.Thread(target=watch, name="stopper", daemon=True)
        self._orderly = True
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def _on_signal(self, *_: object) -> None:
        if self.interrupted or not self._orderly:
            raise KeyboardInterrupt
        self.interrupted = True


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
    def workers(self) -> PatientWorkers:
        return PatientWorkers(self.executor, self.settings.sandbox.max_outage, self._note_time)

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
