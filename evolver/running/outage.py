"""Waiting for a sandbox that is down, as when its engine restarts."""

import time
from collections.abc import Callable
from typing import TypeVar

import tenacity

from evolver.run_log import get_logger
from sandbox.errors import SandboxFault

Result = TypeVar("Result")

_LONGEST_PAUSE = 60
_log = get_logger(__name__)


def wait_out(
    action: Callable[[], Result], *, give_up: Callable[[], bool], max_outage: float
) -> Result:
    """Repeat `action` after each SandboxFault, with growing pauses.

    The fault is raised once `give_up()` holds, or `max_outage` seconds after the first one.
    """
    faults: list[tuple[float, BaseException | None]] = []

    def exhausted(state: tenacity.RetryCallState) -> bool:
        faults.append((time.monotonic(), state.outcome.exception() if state.outcome else None))
        return give_up() or faults[-1][0] - faults[0][0] >= max_outage

    def pause(seconds: float) -> None:
        fault = faults[-1][1]
        _log.warning(f"The sandbox failed; trying again in {seconds:g}s", cause=str(fault))
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if fault and give_up():
                raise fault
            time.sleep(0.05)

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(SandboxFault),
        wait=tenacity.wait_exponential(multiplier=0.5, max=_LONGEST_PAUSE),
        stop=exhausted,
        sleep=pause,
        reraise=True,
    )(action)
