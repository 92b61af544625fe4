"""Work that is seen through an outage of the sandbox, as when its engine restarts."""

import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from evolver.executors import Executor
from evolver.run_log import get_logger
from evolver.search.protocol import Job, Outcome
from sandbox.errors import SandboxFault

Result = TypeVar("Result")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60
_log = get_logger(__name__)

_POLL_SECONDS = 0.1


class Outage:
    """The faults that one piece of work has met."""

    def __init__(self, max_outage: float) -> None:
        self._max_outage = max_outage
        self._began: float | None = None
        self._pause = _FIRST_PAUSE / 2

    def pause_after(self, fault: SandboxFault) -> float:
        """Seconds until the next attempt. Raises the fault `max_outage` after the first one."""
        now = time.monotonic()
        self._began = self._began or now
        if now - self._began >= self._max_outage:
            raise fault
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return self._pause

    @staticmethod
    def announce(fault: SandboxFault, pause: float) -> None:
        _log.warning(f"The sandbox failed; trying again in {pause:g}s", cause=str(fault))


def wait_out(
    action: Callable[[], Result], *, give_up: Callable[[], bool], max_outage: float
) -> Result:
    """Repeat `action` after each SandboxFault, with growing pauses.

    The fault is raised once `give_up()` holds, or `max_outage` seconds after the first one.
    """
    outage = Outage(max_outage)
    while True:
        try:
            return action()
        except SandboxFault as fault:
            if give_up():
                raise
            pause = outage.pause_after(fault)
            outage.announce(fault, pause)
            deadline = time.monotonic() + pause
            while time.monotonic() < deadline:
                if give_up():
                    raise
                time.sleep(0.05)


@dataclass(eq=False)
class _Ticket:
    job: Job
    then: Callable[[Outcome], None]
    outage: Outage


class PatientWorkers:
    """The loop's Workers. `tick` is called before outcomes are handed out.

    A job that meets a SandboxFault is tried again after a pause. After `max_outage` seconds of
    that, `collect` raises the fault.
    """

    def __init__(self, executor: Executor, max_outage: float, tick: Callable[[], None]) -> None:
        self._executor = executor
        self._max_outage = max_outage
        self._tick = tick
        self._running: dict[Future[Outcome], _Ticket] = {}
        self._done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._paused: dict[_Ticket, float] = {}  # with the time of the next attempt
        self._quiet_until = 0.0
        self._dropping = False

    @property
    def count(self) -> int:
        return max(1, self._executor.workers)  # With none, a job finds out what is wrong.

    def start(self, job: Job, then: Callable[[Outcome], None]) -> None:
        self._submit(_Ticket(job, then, Outage(self._max_outage)))

    def collect(self, *, wait: bool = True) -> bool:
        for ticket in [one for one, due in self._paused.items() if due <= time.monotonic()]:
            del self._paused[ticket]
            self._submit(ticket)
        done = []
        with suppress(queue.Empty):
            done.append(self._done.get(wait, _POLL_SECONDS))
            while True:
                done.append(self._done.get_nowait())
        self._tick()
        for future in done:
            ticket = self._running.pop(future)
            if future.cancelled():
                continue
            if isinstance(fault := future.exception(), SandboxFault):
                self._pause(ticket, fault)
            else:
                ticket.then(future.result())
        return bool(done)

    def drop_waiting(self) -> int:
        self._dropping = True
        self._paused.clear()
        return sum(not future.cancel() for future in list(self._running))

    def _submit(self, ticket: _Ticket) -> None:
        future = self._executor.submit(ticket.job)
        self._running[future] = ticket
        future.add_done_callback(self._done.put)

    def _pause(self, ticket: _Ticket, fault: SandboxFault) -> None:
        if self._dropping:
            return
        seconds, now = ticket.outage.pause_after(fault), time.monotonic()
        self._paused[ticket] = now + seconds
        if now >= self._quiet_until:  # An outage strikes all jobs, and one warning will do.
            self._quiet_until = now + seconds
            Outage.announce(fault, seconds)
