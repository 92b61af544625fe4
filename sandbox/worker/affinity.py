"""Keeps a referee and its candidate on one core while they trade quick steps.

The two never run at once, and waking a process on another core costs more than a small step.
Workers do not know of each other, so no core is assigned. Instead the pair is let loose for one
step now and then; the scheduler moves it off a crowded core, and it is pinned where it lands.

Forking the next process and tearing down the last cost as much as a hundred steps each. The
scheduler would wake them on the referee's core, so they are sent to the others.
"""

import contextlib
import os
import time

from sandbox.worker.confinement import libc

PINNED_SECONDS = 0.02


def send_aside(pid: int) -> None:
    """Keep a process off the caller's core, if there is another. The caller must not be pinned."""
    allowed = os.sched_getaffinity(0)
    _move(pid, allowed - {libc.sched_getcpu()} or allowed)


class SharedCore:
    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._allowed = os.sched_getaffinity(0)
        self._pinned = False
        self.next_review = 0.0

    def review(self) -> None:
        if self._pinned:
            self.release()
        else:
            self._move_to({libc.sched_getcpu()} & self._allowed or self._allowed)
            self._pinned = True
            self.next_review = time.monotonic() + PINNED_SECONDS

    def release(self) -> None:
        if self._pinned:
            self._move_to(self._allowed)
            self._pinned = False

    def _move_to(self, cores: set[int]) -> None:
        for pid in (0, self._pid):
            _move(pid, cores)


def _move(pid: int, cores: set[int]) -> None:
    with contextlib.suppress(OSError):  # Only speed depends on it.
        os.sched_setaffinity(pid, cores)
