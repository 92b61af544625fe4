"""Trusted code that pushes against the container's own limits, with no process filter."""

import errno
import mmap
import os
import signal
from pathlib import Path
from typing import Any, NoReturn

from sandbox.worker.launcher import Launcher


class ContainerTrials:
    """Each trial stops a little past the limit, so that it is harmless where none holds."""

    def __init__(self, setup: dict[str, Any], launcher: Launcher) -> None:
        self._granted = setup

    def memory(self, message: dict[str, Any]) -> dict[str, Any]:
        pid = os.fork() or _fill(self._granted["memory_bytes"] + (32 << 20))
        killed = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGKILL
        return {"holds": killed, "detail": "killed at the limit" if killed else "went past it"}

    def pids(self, message: dict[str, Any]) -> dict[str, Any]:
        children = []
        try:
            for _ in range(self._granted["pids"]):
                # A child that has exited counts against the limit until it is waited for.
                children.append(os.fork() or os._exit(0))
        except BlockingIOError:
            return {"holds": True, "detail": f"refused after {len(children)} processes"}
        finally:
            for pid in children:
                os.waitpid(pid, 0)
        return {"holds": False, "detail": f"started {len(children)} processes"}

    def root(self, message: dict[str, Any]) -> dict[str, Any]:
        try:
            Path("/trial").touch()
        except OSError as error:
            return {"holds": error.errno in (errno.EROFS, errno.EACCES), "detail": error.strerror}
        return {"holds": False, "detail": "wrote a file to /"}


def _fill(size: int) -> NoReturn:
    try:
        # Shared memory, because the server's own limit would refuse private memory first.
        memory = mmap.mmap(-1, size)
        memory[:: mmap.PAGESIZE] = bytes(len(range(0, size, mmap.PAGESIZE)))
    finally:
        os._exit(0)
