"""When a search ends: its budget's rules, its clock, and signals."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from evolver.settings.model import Budget
from evolver.store.results import Tally

GRACE_SECONDS = 2.0  # for work in flight after a signal
OVERRUN_SECONDS = 10.0  # for the iteration under way when time is up
_TICK_SECONDS = 0.05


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
