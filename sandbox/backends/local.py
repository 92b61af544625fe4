"""The embedded back end: workers are child processes. It needs neither root nor namespaces."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sandbox.backends import ownership, packages
from sandbox.backends.base import ENVIRONMENT, LOG_TAIL_BYTES, StartFailed, Worker, worker_arguments
from sandbox.errors import SandboxUnavailable, ending
from sandbox.worker import wire

SCRATCH_PREFIX = "evolver-sandbox."
MAX_LOG_BYTES = 1 << 20
# Some interpreters cannot start without these. Nothing else of the host's is passed on.
INTERPRETER_VARIABLES = ("LD_LIBRARY_PATH", "PYTHONHOME")
EXIT_SECONDS = 1.0


class LocalBackend:
    name = "local"

    def __init__(self, extra_packages: Sequence[str], memory_mb: int) -> None:
        if sys.platform != "linux":
            raise SandboxUnavailable(
                f"The local back end needs Linux, and this is {sys.platform}. Here only the docker "
                "back end runs, with a Docker engine."
            )
        found = packages.locate(extra_packages).values()
        self._paths = list(dict.fromkeys(str(path.parent) for path in found))
        self._memory_mb = memory_mb
        _sweep()

    def start(self) -> Worker:
        try:
            return LocalWorker(self._paths, self._memory_mb)
        except OSError as error:
            raise StartFailed(f"a worker process did not start: {error}") from error

    def confirm(self, facts: wire.Message) -> dict[str, Any]:
        return {"layers": ["gate", "language", "process"]}


class LocalWorker(Worker):
    def __init__(self, paths: Sequence[str], memory_mb: int) -> None:
        with contextlib.ExitStack() as held:
            scratch = tempfile.mkdtemp(prefix=f"{SCRATCH_PREFIX}{ownership.own_name()}.")
            held.callback(shutil.rmtree, scratch, ignore_errors=True)
            self._log = held.enter_context(tempfile.TemporaryFile("a+b", buffering=0))
            stream, workers_end = socket.socketpair()
            held.enter_context(stream)
            inherited = {k: v for k, v in os.environ.items() if k in INTERPRETER_VARIABLES}
            with workers_end:
                self._process = subprocess.Popen(
                    [sys.executable, *worker_arguments(paths, memory_mb, scratch)],
                    stdin=workers_end.fileno(),
                    stdout=workers_end.fileno(),
                    stderr=self._log,
                    cwd=scratch,
                    env={**inherited, **ENVIRONMENT, "HOME": scratch, "TMPDIR": scratch},
                    start_new_session=True,  # The terminal's Ctrl-C is for the host alone.
                )
            self._held = held.pop_all()
        super().__init__(stream)

    def exchange(self, request: wire.Message | None, timeout: float) -> wire.Message:
        if os.fstat(self._log.fileno()).st_size > MAX_LOG_BYTES:
            self._log.truncate(0)
        return super().exchange(request, timeout)

    def stop(self) -> None:
        if self._process.returncode is None:  # Until it is waited for, its id cannot be reused.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._held.close()

    def _log_tail(self) -> bytes:
        size = os.fstat(self._log.fileno()).st_size
        return os.pread(self._log.fileno(), LOG_TAIL_BYTES, max(0, size - LOG_TAIL_BYTES))

    def _ending(self) -> str:
        deadline = time.monotonic() + EXIT_SECONDS  # Its stream closes a moment before it ends.
        with contextlib.suppress(ChildProcessError):
            while time.monotonic() < deadline:
                # Without reaping it, since `stop` still needs its id.
                if end := os.waitid(
                    os.P_PID, self._process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT
                ):
                    sign = 1 if end.si_code == os.CLD_EXITED else -1
                    return f"it {ending(sign * end.si_status)}"
                time.sleep(0.01)
        return ""


def _sweep() -> None:
    """Delete the scratch folders of workers that were killed together with their owner."""
    for folder in Path(tempfile.gettempdir()).glob(f"{SCRATCH_PREFIX}*.*"):
        if ownership.is_dead(folder.name.split(".")[1]):
            shutil.rmtree(folder, ignore_errors=True)
