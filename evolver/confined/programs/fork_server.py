"""A fresh interpreter that imports a task's packages once, and forks a process for each use.

Evaluators have one, and programs another. It is started by exec, and never reads an evaluator or
a program, so no fork inherits either.
"""

import gc
import importlib
import json
import math
import os
import resource
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from evolver.confined.programs import evaluation, hosting
from evolver.confined.programs.workspace import Workspace
from sandbox.errors import summary
from sandbox.limits import Limits
from sandbox.worker import confinement, facts
from sandbox.worker.program_filters import evaluator_filter, program_filter
from sandbox.worker.socket_guard import SocketGuard

EVALUATOR, PROGRAM = "evaluator", "program"
FORK, REAP, SWEEP = "fork", "reap", "sweep"
MAX_ORDER_BYTES = 1 << 16
MAX_FILE_BYTES = 16 << 20
MAX_OPEN_FILES = 32
STREAM = 3


def main(role: str, root: str, preload: list[str], shared: list[str]) -> None:
    """Say on standard input why it cannot serve, or else take orders there until it is closed."""
    confinement.harden_worker()
    confinement.prctl(confinement.PR_SET_CHILD_SUBREAPER, 1)  # Orphans come here to be ended.
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)  # A file that grows too large is an OSError.
    control = socket.socket(fileno=os.dup(0))
    try:
        server = _ForkServer(role, Workspace(Path(root)), preload, shared)
    except Exception as error:
        control.send(json.dumps(summary(error)).encode())
        return
    with suppress(ConnectionError):
        control.send(json.dumps(None).encode())
        while (received := socket.recv_fds(control, MAX_ORDER_BYTES, 1))[0]:
            reply = server.obey(json.loads(received[0]), received[1])
            control.send(json.dumps(reply).encode())
    _sweep()


class _ForkServer:
    def __init__(
        self, role: str, workspace: Workspace, preload: list[str], shared: list[str]
    ) -> None:
        self._workspace, self._shared = workspace, shared
        is_program = role == PROGRAM
        self._life = self._program if is_program else self._evaluator
        self._output = os.devnull if is_program else workspace.log
        self._filter = program_filter() if is_program else evaluator_filter()
        standard = [place for place in sys.path if Path(place).is_relative_to(sys.base_prefix)]
        sys.path[:] = [*(one for one in standard if "-packages" not in one), str(workspace.library)]
        sys.path += [] if is_program else [str(workspace.support)]
        _preload(preload)
        self._rules = workspace.program_rules() if is_program else workspace.evaluator_rules()
        self._rules.verify()
        needs_guard = not is_program and not self._rules.confines_sockets
        self._guard = SocketGuard(workspace.evaluator_folders) if needs_guard else None
        self._mapped_bytes = facts.memory_use().mapped
        gc.collect()
        gc.freeze()  # A collection in a fork would otherwise copy every page that it visits.

    def obey(self, order: dict[str, Any], descriptors: list[int]) -> object:
        if order["do"] != FORK:
            return _reap() if order["do"] == REAP else _sweep()
        (stream,), parent = descriptors, os.getpid()
        try:
            return os.fork() or self._live(order, stream, parent)
        except BlockingIOError:
            return None  # The container has no process left.
        finally:
            os.close(stream)

    def _live(self, order: dict[str, Any], stream: int, parent: int) -> NoReturn:
        try:
            confinement.die_with(parent)
            # Some Pythons close a range one number at a time, and the limit can be a billion.
            highest = max(map(int, os.listdir("/proc/self/fd")))  # noqa: PTH208
            self._rules.enter()
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(os.open(self._output, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 1)
            os.dup2(1, 2)
            os.dup2(stream, STREAM, inheritable=False)
            os.closerange(STREAM + 1, highest + 3)  # The two just opened may lie above it.
            self._life(order)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def _evaluator(self, order: dict[str, Any]) -> None:
        if self._guard:
            self._guard.enter()
        self._filter.install()
        evaluation.evaluate(socket.socket(fileno=STREAM), self._workspace)

    def _program(self, order: dict[str, Any]) -> None:
        limits, home = Limits(**order["limits"]), str(self._workspace.home)
        os.chdir(home)
        os.environ.update(HOME=home, TMPDIR=home, MPLCONFIGDIR=home)
        sys.path.append(home)
        stream = socket.socket(fileno=STREAM)
        for which, value in {
            resource.RLIMIT_AS: self._mapped_bytes + int(limits.memory_mb * 2**20),
            # The supervisor watches the exact time. This kills even if it has gone.
            resource.RLIMIT_CPU: math.ceil(limits.cpu_seconds * order["stages"]) + 1,
            resource.RLIMIT_FSIZE: MAX_FILE_BYTES,
            resource.RLIMIT_NOFILE: MAX_OPEN_FILES,
        }.items():
            confinement.lower_limit(which, value)
        self._filter.install()
        hosting.host(stream, self._workspace.given / hosting.FILE, self._shared, order["number"])


def _preload(modules: list[str]) -> None:
    for name in ("numpy.random", *modules):
        with suppress(Exception):  # Whoever imports it later will see why.
            importlib.import_module(name)
    # BLAS maps its work space on first use, and gives up on the process if it cannot.
    np.linalg.inv(np.eye(200) @ np.eye(200))
    if linalg := sys.modules.get("scipy.linalg"):
        linalg.inv(linalg.blas.dgemm(1, np.eye(200), np.eye(200)))


def _reap(options: int = os.WNOHANG, pid: int = -1) -> list[tuple[int, int, float]]:
    """The id, exit code and CPU seconds of each child that has ended."""
    ended = []
    with suppress(ChildProcessError):
        while (child := os.wait4(pid, options))[0]:
            code, usage = os.waitstatus_to_exitcode(child[1]), child[2]
            ended.append((child[0], code, usage.ru_utime + usage.ru_stime))
    return ended


def _sweep() -> list[tuple[int, int, float]]:
    """End every descendant. Those of a killed child become children, so it takes rounds."""
    ended = []
    while children := _children():
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            ended += _reap(0, pid)
    return ended


def _children() -> list[int]:
    own = os.getpid()
    with suppress(FileNotFoundError):
        return list(map(int, Path(f"/proc/self/task/{own}/children").read_text().split()))
    found = []  # Some kernels are built without that file.
    for name in filter(str.isdigit, os.listdir("/proc")):  # noqa: PTH208
        with suppress(OSError):
            os.waitid(os.P_PID, int(name), os.WEXITED | os.WNOHANG | os.WNOWAIT)
            found.append(int(name))
    return found
