"""Sees each job through to its outcome, whatever outages it meets."""

import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass

from evolver.executors import Executor
from evolver.running.outage import Outage
from evolver.search.protocol import Job, Outcome
from sandbox.errors import SandboxFault

_POLL_SECONDS = 0.1


@dataclass(eq=False)
class _Ticket:
    job: Job
    then: Callable[[Outcome], None]
    outage: Outage


class Dispatch:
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
