"""What the back ends have in common: the worker's command, and the host's end of its stream."""

import contextlib
import re
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

from sandbox.log import log_event
from sandbox.worker import wire

# All the environment that a worker gets, apart from what it takes to start the interpreter.
ENVIRONMENT = {
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
    "PYTHONUTF8": "1",
}
ENTRY = "from sandbox.worker.zygote import main"
START_SECONDS = 120.0
MAX_REPLY_BYTES = 1 << 30
COALESCED_BYTES = 1 << 20
LOG_TAIL_BYTES = 4000
# A traceback's last frame, and the exception below it, which can take many lines.
LAST_EXCEPTION = re.compile(r'^  File ".*\n(?:    .*\n)*(\S(?:.|\n(?!  File "))*)\Z', re.MULTILINE)


class WorkerLost(Exception):
    """A worker died, hung or sent nonsense."""


class StartFailed(Exception):
    """No worker could be started just now."""


def worker_arguments(paths: Sequence[str], memory_mb: int, scratch: str | None) -> list[str]:
    """The interpreter's arguments. It imports from the standard library and `paths` alone."""
    code = f"import sys; sys.path += {list(paths)!r}; {ENTRY}; main({memory_mb}, {scratch!r})"
    return ["-S", "-P", "-u", "-c", code]


class Worker(ABC):
    """The host's end of one worker. Only `abort` may be called from a second thread."""

    def __init__(self, stream: socket.socket) -> None:
        self._stream = stream
        self._deadline = 0.0

    def exchange(self, request: wire.Message | None, timeout: float) -> wire.Message:
        """Send a request and read its reply; with None, read the worker's greeting."""
        parts = [] if request is None else wire.encode(request)
        if sum(map(len, parts)) < COALESCED_BYTES:
            parts = [b"".join(parts)]
        self._deadline = time.monotonic() + timeout
        try:
            for part in filter(len, parts):
                self._arm_timeout()
                self._stream.sendall(part)
            return wire.read(self._read_into, limit=MAX_REPLY_BYTES)[0]
        except TimeoutError:
            raise WorkerLost(f"the worker gave no answer in {timeout:g} s") from None
        except (OSError, EOFError, wire.WireError) as error:
            log = self._log_tail().decode(errors="replace").strip()
            log_event("sandbox_worker_ended", cause=str(error), log=log)
            cause = _last_words(log) or self._ending() or str(error)
            if log and isinstance(error, wire.WireError):
                cause += f"; {error}"
            raise WorkerLost(f"the worker ended: {cause}") from None

    def abort(self) -> None:
        """Make a blocked `exchange` fail at once, and the worker end itself."""
        with contextlib.suppress(OSError):
            self._stream.shutdown(socket.SHUT_RDWR)

    @abstractmethod
    def stop(self) -> None:
        """End the worker, whatever state it is in, and free all that it holds."""

    @abstractmethod
    def _log_tail(self) -> bytes:
        """The last of what the worker wrote to standard error."""

    def _ending(self) -> str:
        """How the worker's process ended, where that is known."""
        return ""

    def _read_into(self, buffer: memoryview) -> int:
        self._arm_timeout()
        return self._stream.recv_into(buffer)

    def _arm_timeout(self) -> None:
        # Past the deadline, still take what has arrived: the host may have been suspended.
        self._stream.settimeout(min(max(self._deadline - time.monotonic(), 0.05), 1e8))


def _last_words(log: str) -> str:
    exception = LAST_EXCEPTION.search(log)
    return " ".join((exception[1] if exception else log.rpartition("\n")[2]).split())


class Backend(Protocol):
    name: str

    def start(self) -> Worker:
        """A worker whose greeting is still to be read. Raises `StartFailed`."""

    def confirm(self, facts: wire.Message) -> dict[str, Any]:
        """What confines the worker that sent this greeting. Raises `SandboxUnavailable`."""
