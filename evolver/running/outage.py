"""Waiting for a sandbox that is down, as when its engine restarts."""

import time
from collections.abc import Callable
from typing import TypeVar

from evolver.run_log import get_logger
from sandbox.errors import SandboxFault

Result = TypeVar("Result")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60
_log = get_logger(__name__)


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
