"""The referee's side of a candidate: start it, feed it, and trust nothing that it sends."""

import json
import math
import os
import signal
import socket
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from sandbox.limits import Limits
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker.affinity import SharedCore
from sandbox.worker.steps import DETAIL_BYTES, FAILURES, REQUEST, SUCCESS, TAG_BYTES, readable

Shape = tuple[int, ...]

# What the zygote sends: a new process, and later how it ended.
PID = struct.Struct("<i")
ENDING = struct.Struct("<idq")

# A read or write comes back after this long, so that the clock is looked at.
WAIT_SLICE = struct.pack("ll", 0, 50_000)
# One that took much longer means that the worker itself was frozen: not the candidate's doing.
LONGEST_CHARGED_WAIT = 0.5
FAILURE_BYTES = TAG_BYTES + DETAIL_BYTES


class Ending(NamedTuple):
    wait_status: int
    cpu_seconds: float
    peak_kb: int


class Launcher:
    """Gives a service fresh, confined processes, one at a time."""

    def __init__(self, zygote: socket.socket, worker_memory_mb: int) -> None:
        self._zygote = zygote
        self._worker_memory_mb = worker_memory_mb
        self._running = False
        self._ending_unread = False

    @contextmanager
    def start(self, ticket: dict[str, Any]) -> Iterator["Candidate"]:
        """Load the ticket's source in a new process, which is killed when the block is left."""
        if self._running:
            raise RuntimeError("a worker runs one candidate at a time")
        limits = Limits(**ticket["limits"])
        if self._ending_unread:
            self._read_ending()
        offer, (descriptor,), _, _ = socket.recv_fds(self._zygote, PID.size, 1)
        self._running = True
        core = SharedCore(*PID.unpack(offer))
        with socket.socket(fileno=descriptor) as channel:
            try:
                candidate = Candidate(channel, core, limits, self)
                candidate.load(ticket)
                yield candidate
            finally:
                core.release()
                self.kill()

    def kill(self) -> None:
        """Have the running process killed. The zygote forks the next while the service goes on."""
        if self._running:
            self._zygote.send(b"k")
            self._running, self._ending_unread = False, True

    def explain_death(self, limits: Limits) -> Verdict:
        """The verdict on a process that hung up without a word."""
        self.kill()
        ending = self._read_ending()
        code = os.waitstatus_to_exitcode(ending.wait_status)
        killed = code == -signal.SIGKILL
        if code == -signal.SIGPROF or (killed and ending.cpu_seconds >= limits.cpu_seconds):
            return Verdict(Status.TIMEOUT, detail=f"used more than {limits.cpu_seconds:g} s of CPU")
        if code == -signal.SIGXFSZ:
            return Verdict(Status.ERROR, detail=f"printed more than {limits.output_kb} KB")
        if killed and ending.peak_kb > self._worker_memory_mb * 1024 / 4:
            # The kernel kills the largest process when a container runs out.
            detail = f"used up the worker's {self._worker_memory_mb} MB of memory"
            return Verdict(Status.MEMORY, detail=detail)
        if killed:
            # A confined process cannot send signals, so this is no fault of the candidate's.
            _give_up("a candidate's process was killed from outside")
        if code < 0:
            return Verdict(Status.CRASHED, detail=f"died of a signal: {signal.strsignal(-code)}")
        return Verdict(Status.CRASHED, detail=f"exited with code {code} before it answered")

    def _read_ending(self) -> Ending:
        self._ending_unread = False
        return Ending(*ENDING.unpack(self._zygote.recv(ENDING.size)))


class Candidate:
    """A loaded candidate. After a failure, every further step raises that failure again."""

    def __init__(
        self, channel: socket.socket, core: SharedCore, limits: Limits, launcher: Launcher
    ) -> None:
        for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
            channel.setsockopt(socket.SOL_SOCKET, option, WAIT_SLICE)
        self._channel = channel
        self._core = core
        self._limits = limits
        self._launcher = launcher
        self._seconds_left = limits.wall_seconds
        self._verdict: Verdict | None = None
        self._layout: object = None
        self._header = b""
        self._places: list[tuple[int, int, Shape] | None] = []
        self._reply_size = TAG_BYTES

    def load(self, ticket: dict[str, Any]) -> None:
        text = json.dumps(ticket).encode()
        self._exchange(REQUEST.pack(len(text), 0) + text)

    def step(
        self, inputs: Sequence[NDArray[Any]], shapes: Sequence[Shape | None]
    ) -> list[NDArray[np.float64] | None]:
        """Call the function on each row of `inputs`, and stack each of its outputs.

        `shapes` has the shape of each output for one row, or None for an output to ignore.
        """
        if self._verdict:
            raise CandidateFailure(self._verdict)
        layout = [(array.dtype, array.shape) for array in inputs], tuple(shapes)
        header = self._header if layout == self._layout else self._lay_out(inputs, shapes)
        self._layout = layout
        reply = self._exchange(header + b"".join([array.tobytes() for array in inputs]))
        values = np.frombuffer(bytearray(reply), np.float64, -1, TAG_BYTES)
        if 0 in np.isfinite(values).tobytes():  # Quicker than .all() on small arrays.
            self._fail(Status.INVALID, "returned NaN or infinity")
        return [place and values[place[0] : place[1]].reshape(place[2]) for place in self._places]

    def _lay_out(self, inputs: Sequence[NDArray[Any]], shapes: Sequence[Shape | None]) -> bytes:
        """Get ready for steps of a new layout, and return the header that announces it."""
        if len({len(array) for array in inputs}) != 1 or any(a.dtype.hasobject for a in inputs):
            raise ValueError("a step needs numeric inputs that all have the same number of rows")
        rows, end = len(inputs[0]), 0
        self._places = []
        for shape in shapes:
            if shape is None:
                self._places.append(None)
            else:
                start, end = end, end + rows * math.prod(shape)
                self._places.append((start, end, (rows, *shape)))
        self._reply_size = TAG_BYTES + 8 * end
        described = [(array.dtype.str, array.shape) for array in inputs]
        layout = {"rows": rows, "inputs": described, "outputs": list(shapes)}
        text = json.dumps(layout, default=int).encode()
        size = sum(array.nbytes for array in inputs)
        self._header = REQUEST.pack(0, size)
        return REQUEST.pack(len(text), size) + text

    def _exchange(self, request: bytes) -> bytes:
        """Send a request, and return a successful reply of exactly the expected size."""
        self._waiting_since = monotonic()
        if self._waiting_since > self._core.next_review:
            self._core.review()
        sent = self._send(request)
        while sent < len(request):
            self._charge_wait()
            sent += self._send(memoryview(request)[sent:])
        reply = self._receive()
        if len(reply) == self._reply_size and reply.startswith(SUCCESS):
            return reply
        return self._finish_reply(bytearray(reply))

    def _finish_reply(self, reply: bytearray) -> bytes:
        while len(reply) < TAG_BYTES:
            reply += self._receive()
        tag = bytes(reply[:TAG_BYTES])
        if tag != SUCCESS and tag not in FAILURES:
            self._fail(Status.INVALID, "sent a malformed reply")
        size = self._reply_size if tag == SUCCESS else FAILURE_BYTES
        while len(reply) < size:
            reply += self._receive()
        if len(reply) > size:
            self._fail(Status.INVALID, "sent more than was asked for")
        if tag != SUCCESS:
            self._fail(FAILURES[tag], readable(bytes(reply[TAG_BYTES:])))
        return bytes(reply)

    def _send(self, data: bytes | memoryview) -> int:
        try:
            return self._channel.send(data)
        except BlockingIOError:
            return 0
        except ConnectionError:
            return len(data)  # What it said before it went, if anything, is read next.

    def _receive(self) -> bytes:
        while True:
            try:
                data = self._channel.recv(min(self._reply_size, 1 << 18) + FAILURE_BYTES)
            except BlockingIOError:
                self._core.release()  # A long step gains nothing from a pinned core.
                self._charge_wait()
                continue
            except ConnectionError:
                data = b""
            if not data:
                self._core.release()
                verdict = self._launcher.explain_death(self._limits)
                self._fail(verdict.status, verdict.detail)
            self._charge_wait()
            return data

    def _charge_wait(self) -> None:
        now = monotonic()
        self._seconds_left -= min(now - self._waiting_since, LONGEST_CHARGED_WAIT)
        self._waiting_since = now
        if self._seconds_left < 0:
            self._fail(Status.TIMEOUT, f"took more than {self._limits.wall_seconds:g} s")

    def _fail(self, status: Status, detail: str) -> NoReturn:
        self._core.release()
        self._launcher.kill()
        self._verdict = Verdict(status, detail=detail)
        raise CandidateFailure(self._verdict)


def _give_up(reason: str) -> NoReturn:
    """End the worker, so that the host retries. A service might swallow an exception."""
    print(reason, file=sys.stderr)
    os._exit(1)
