"""One evaluation under way: start a process for each load of the program, and hold the limits."""

import mmap
import os
import select
import signal
import socket
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from time import monotonic

from evolver.confined.programs import channel, fork_server
from evolver.confined.programs.forking import ForkServers
from evolver.confined.programs.journal import Journal
from evolver.confined.programs.workspace import Workspace
from sandbox.errors import ending
from sandbox.limits import Limits
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker import confinement
from sandbox.worker.processes import out_of_cpu
from sandbox.worker.wire import Message

TICK_SECONDS = 0.02
# A much longer gap means that the worker itself was frozen: not the program's doing.
LONGEST_CHARGED_WAIT = 0.5
MAX_LOADED, MAX_THREADS, MAX_FILES, MAX_FILE_MB = 32, 64, 256, 32


class Supervisor:
    """Limits hold for each stage, over all the processes in which the program is loaded."""

    def __init__(self, servers: ForkServers, workspace: Workspace, limits: Limits) -> None:
        self._servers, self._workspace, self._limits = servers, workspace, limits
        self._journal = Journal(workspace.journal)
        self.loads = self.stage = 0
        self._live: dict[int, int] = {}  # the pages that each process had at its start
        self._codes: list[int] = []
        self._cpu_of_ended = self._cpu_before_stage = self._waited = 0.0

    def run(self, order: Message) -> Message:
        """The evaluator's report. Raises CandidateFailure. No process outlives the call."""
        try:
            with self._journal.listen() as listener:
                report = self._watch(listener, order)
        finally:
            self._account(self._servers.sweep())
        failure = self._journal.failure()
        if self._cpu() > self._limits.cpu_seconds:
            failure = out_of_cpu(self._limits)
        if failure:
            raise CandidateFailure(self._explained(failure))
        return report

    def _watch(self, listener: socket.socket, order: Message) -> Message:
        stream, other_end = socket.socketpair()
        with stream:
            with other_end:
                self._servers.evaluators.order(fork_server.FORK, other_end)
            with suppress(ConnectionError):
                channel.send(stream, order)
            last = monotonic()
            while not self._journal.failure():
                ready = select.select([stream, listener], [], [], TICK_SECONDS)[0]
                if listener in ready:
                    with listener.accept()[0] as accepted:
                        self._load(accepted, len(order["plan"]["stages"]))
                if stream in ready:
                    try:
                        report = channel.receive(stream)
                    except EOFError:
                        return {"raised": "its process ended without a result"}
                    if "stage" not in report:
                        return report
                    self._cpu_before_stage += self._cpu()
                    self.stage, self._waited = report["stage"], 0.0
                self._waited += min((now := monotonic()) - last, LONGEST_CHARGED_WAIT)
                last = now
                if verdict := self._overrun():
                    self._journal.fail(verdict)
        return {}

    def _load(self, stream: socket.socket, stages: int) -> None:
        programs = self._servers.programs
        self._account(programs.order(fork_server.REAP))
        details = {"limits": asdict(self._limits), "number": self.loads, "stages": stages}
        self.loads += 1
        has_room = len(self._live) < MAX_LOADED
        if has_room and (pid := programs.order(fork_server.FORK, stream, **details)):
            self._live[pid] = _usage(pid)[1]
        else:
            detail = f"the evaluator keeps too many copies of it loaded (the limit is {MAX_LOADED})"
            self._journal.fail(Verdict(Status.REJECTED, detail=detail))

    def _account(self, ended: list[tuple[int, int, float]]) -> None:
        for pid, code, cpu_seconds in ended:
            if self._live.pop(pid, None) is not None:
                self._cpu_of_ended += cpu_seconds
                self._codes.append(code)

    def _cpu(self) -> float:
        live = sum(map(confinement.cpu_seconds, self._live))
        return self._cpu_of_ended + live - self._cpu_before_stage

    def _overrun(self) -> Verdict | None:
        limits = self._limits
        if self._cpu() > limits.cpu_seconds:
            return out_of_cpu(limits)
        if self._waited > limits.wall_seconds:
            return Verdict(Status.TIMEOUT, detail=f"took more than {limits.wall_seconds:g} s")
        usages = {pid: _usage(pid) for pid in self._live}
        if sum(threads for threads, _ in usages.values()) > MAX_THREADS:
            return Verdict(Status.ERROR, detail=f"started more than {MAX_THREADS} threads")
        # One process is held by its address space. This holds several together.
        grown = sum(max(0, pages - self._live[pid]) for pid, (_, pages) in usages.items())
        if len(usages) > 1 and grown * mmap.PAGESIZE > limits.memory_mb * 2**20:
            return Verdict(Status.MEMORY, detail=f"used more than {limits.memory_mb} MB")
        if _is_overfull(self._workspace.home):
            detail = f"wrote more than {MAX_FILES} files or {MAX_FILE_MB} MB"
            return Verdict(Status.ERROR, detail=detail)
        return None

    def _explained(self, failure: Verdict) -> Verdict:
        """A stand-in sees only that a process has gone. Its exit code says why."""
        code = next((code for code in self._codes if code not in (0, -signal.SIGKILL)), None)
        if failure.status is not Status.CRASHED or code is None:
            return failure
        return Verdict(Status.CRASHED, detail=f"the program's process {ending(code)}")


def _usage(pid: int) -> tuple[int, int]:
    """A process's threads, and its resident pages."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return int(fields[17]), int(fields[21])
    return 0, 0


def _is_overfull(folder: Path) -> bool:
    with os.scandir(folder) as listing:
        entries = list(islice(listing, MAX_FILES + 1))
    size = 0
    for entry in entries:
        with suppress(FileNotFoundError):
            size += entry.stat(follow_symlinks=False).st_size
    return len(entries) > MAX_FILES or size > MAX_FILE_MB << 20
