"""The server's dealings with the zygote: take a fresh process, have it killed, learn its end."""

import os
import signal
import socket
import struct
import sys
from typing import NamedTuple, NoReturn

from sandbox.limits import Limits
from sandbox.verdict import Status, Verdict
from sandbox.worker.affinity import send_aside

# The zygote sends an OFFER at the start and after each TAKE, and an ENDING when asked to report.
TAKE, KILL, KILL_AND_REPORT = b"t", b"k", b"r"
OFFER = struct.Struct("<iq")  # process id, bytes mapped; with the referee's ends of two pipes
ENDING = struct.Struct("<idq")  # wait status, seconds of CPU, peak KB


class Process(NamedTuple):
    pid: int
    mapped_bytes: int
    requests: int
    replies: int


class Processes:
    """The next process is forked while the last one runs, so taking one seldom has to wait."""

    def __init__(self, zygote: socket.socket, worker_memory_mb: int) -> None:
        self._zygote = zygote
        self._worker_memory_mb = worker_memory_mb
        self._spare: Process | None = None
        self._taken: Process | None = None

    def take(self) -> Process:
        if self._taken:
            raise RuntimeError("a worker runs one candidate at a time")
        self._taken, self._spare = self._spare or self._read_offer(), None
        send_aside(os.getppid())
        self._zygote.send(TAKE)
        return self._taken

    def kill(self, process: Process, order: bytes = KILL) -> None:
        if process is self._taken:
            self._taken = None
            send_aside(process.pid)
            send_aside(os.getppid())
            self._zygote.send(order)
            os.close(process.requests)
            os.close(process.replies)

    def explain_death(self, process: Process, limits: Limits) -> Verdict:
        """The verdict on a process that hung up without a word."""
        self.kill(process, KILL_AND_REPORT)
        self._spare = self._read_offer()
        wait_status, cpu_seconds, peak_kb = ENDING.unpack(self._zygote.recv(ENDING.size))
        code = os.waitstatus_to_exitcode(wait_status)
        killed = code == -signal.SIGKILL
        if killed and cpu_seconds >= limits.cpu_seconds:
            return out_of_cpu(limits)
        if code == -signal.SIGXFSZ:
            return Verdict(Status.ERROR, detail=f"printed more than {limits.output_kb} KB")
        if killed and peak_kb > self._worker_memory_mb * 1024 / 4:
            # The kernel kills the largest process when a container runs out.
            detail = f"used up the worker's {self._worker_memory_mb} MB of memory"
            return Verdict(Status.MEMORY, detail=detail)
        if code in (-signal.SIGKILL, -signal.SIGTERM):
            # A confined process cannot send signals, so this is no fault of the candidate's.
            _give_up("a candidate's process was killed from outside")
        if code < 0:
            return Verdict(Status.CRASHED, detail=f"died of a signal: {signal.strsignal(-code)}")
        return Verdict(Status.CRASHED, detail=f"exited with code {code} before it answered")

    def _read_offer(self) -> Process:
        offer, pipes, _, _ = socket.recv_fds(self._zygote, OFFER.size, 2)
        if len(pipes) != 2:
            _give_up("the zygote offered no process")
        return Process(*OFFER.unpack(offer), *pipes)


def out_of_cpu(limits: Limits) -> Verdict:
    return Verdict(Status.TIMEOUT, detail=f"used more than {limits.cpu_seconds:g} s of CPU")


def _give_up(reason: str) -> NoReturn:
    """End the worker, so that the host retries. A service might swallow an exception."""
    print(reason, file=sys.stderr)
    os._exit(1)
