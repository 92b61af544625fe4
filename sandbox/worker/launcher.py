"""The referee's side of a candidate: start it, feed it, and trust nothing that it sends."""

import io
import marshal
import math
import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from sandbox.limits import Limits
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker import confinement, language, memory
from sandbox.worker.affinity import SharedCore
from sandbox.worker.layout import Layout, Outputs, Shape, form_of, to_bytes
from sandbox.worker.processes import Processes, out_of_cpu
from sandbox.worker.steps import (
    DETAIL_BYTES,
    FAILURE_BYTES,
    FAILURES,
    REQUEST,
    SUCCESS,
    TAG_BYTES,
    readable,
)

# A timer interrupts blocked reads and writes this often, which is cheaper than polling each step.
TICK_SECONDS = 0.05
# A much longer gap means that the worker itself was frozen: not the candidate's doing.
LONGEST_CHARGED_WAIT = 0.5
# What each further process adds to a candidate's time limits, for loading the source once more.
RELOAD_CPU_SECONDS, RELOAD_WALL_SECONDS = 0.01, 0.04

Result = TypeVar("Result")


class Launcher:
    """Gives a service fresh, confined processes, one at a time."""

    def __init__(self, processes: Processes) -> None:
        self._processes = processes

    @contextmanager
    def start(self, ticket: dict[str, Any]) -> Iterator["Candidate"]:
        """Load the ticket's source in a new process, which is killed when the block is left."""
        if ticket["restricted"]:
            ticket = ticket | {"source": _compile_gated(ticket["source"])}
        candidate = Candidate(self._processes, Limits(**ticket["limits"]))
        signal.signal(signal.SIGALRM, candidate.on_tick)
        signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)
        try:
            candidate.load(ticket)
            yield candidate
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            candidate.end()

    def play(self, ticket: dict[str, Any], rules: Callable[["Candidate"], Result]) -> Result:
        """What `rules` makes of a candidate whose trajectories must learn nothing of each other.

        Where `candidate.may_remember`, the rules feed one trajectory at a time, and call
        `candidate.forget()` before each. They may be run twice: a memory shows only in use.
        """
        if ticket["restricted"] and not memory.names_process_state(
            ticket["source"] + ticket["prelude"]
        ):
            try:
                with self.start(ticket | {"watched": True}) as candidate:
                    return rules(candidate)
            except CandidateFailure as failure:
                if failure.verdict != memory.REMEMBERS:
                    raise
        with self.start(ticket) as candidate:
            return rules(candidate)


def _compile_gated(source: str) -> object:
    """Compiling runs none of the source, and in a new fork it would cost ten times as much."""
    try:
        return language.compile_source(source, restricted=True)
    except (SyntaxError, RecursionError) as error:
        detail = readable(str(error).encode(errors="replace")[:DETAIL_BYTES])
        raise CandidateFailure(Verdict(Status.REJECTED, detail=detail)) from None


class Candidate:
    """A loaded candidate. After a failure, every further step raises that failure again."""

    def __init__(self, processes: Processes, limits: Limits) -> None:
        self._processes = processes
        self._limits = limits
        self._seconds_left = limits.wall_seconds
        self._cpu_left = limits.cpu_seconds
        self._waiting_since: float | None = None
        self._ticket: dict[str, Any] = {}
        self._ended: Exception | None = None
        self._take_process()

    @property
    def may_remember(self) -> bool:
        return not self._ticket.get("watched")

    def load(self, ticket: dict[str, Any]) -> None:
        self._ticket, pid = ticket, self._process.pid
        confinement.limit_process(pid, self._limits, self._process.mapped_bytes)
        self._cpu_deadline = confinement.cpu_seconds(pid) + self._cpu_left
        text = marshal.dumps(ticket)
        self._exchange(REQUEST.pack(len(text), 0) + text)

    def forget(self) -> None:
        """Go on in a new process, if this one may remember a step. The time limits carry over."""
        if self._ended:
            raise self._ended
        if not self.may_remember or not self._layout.shapes:
            return
        self._check_cpu()
        unspent = self._cpu_deadline - confinement.cpu_seconds(self._process.pid)
        self._cpu_left = min(unspent + RELOAD_CPU_SECONDS, self._limits.cpu_seconds)
        self._seconds_left += RELOAD_WALL_SECONDS
        self.end()
        self._take_process()
        self.load(self._ticket)

    def step(self, inputs: Sequence[NDArray[Any]], shapes: Sequence[Shape | None]) -> Outputs:
        """Call the function on each row of `inputs`, and stack each of its outputs.

        `shapes` has the shape of each output for one row, or None for an output to ignore.
        """
        layout = self._call(inputs, shapes)
        return [None if output is None else output.copy() for output in layout.outputs]

    def recur(
        self,
        steps: int,
        inputs: Sequence[NDArray[Any]],
        shapes: Sequence[Shape | None],
        series: Mapping[int, NDArray[Any]],
        feedback: Mapping[int, int],
    ) -> Outputs:
        """Take one step or more, the first as `step` does, and stack the outputs by step.

        After the first, input `i` takes the values of `series[i]` in turn, or else the last value
        of output `feedback[i]`, or else stays. A step is sent only once the last is answered.
        """
        layout = self._call(inputs, shapes)
        history = bytearray(layout.payload)
        for request in layout.requests(steps - 1, inputs, series, feedback):
            self._exchange(request)
            history += layout.payload
        return layout.split(np.frombuffer(history).reshape(steps, -1))

    def on_tick(self, *_: object) -> None:
        """The timer's handler. It stays out of the way unless the candidate is being waited for."""
        if (since := self._waiting_since) is not None:
            self._waiting_since = now = monotonic()
            if now - since > TICK_SECONDS / 2:
                self._core.release()  # A long step gains nothing from a pinned core.
            self._seconds_left -= min(now - since, LONGEST_CHARGED_WAIT)
            self._check_cpu()
            if self._seconds_left < 0:
                self._time_out()

    def end(self) -> None:
        self._waiting_since = None
        self._ended = self._ended or RuntimeError("the candidate's block was left")
        self._core.release()
        self._processes.kill(self._process)

    def _take_process(self) -> None:
        self._process = self._processes.take()
        self._core = SharedCore(self._process.pid)
        self._replies = io.FileIO(self._process.replies, closefd=False)
        self._cpu_deadline = math.inf
        self._layout = Layout((), ())
        self._ended = None

    def _call(self, inputs: Sequence[NDArray[Any]], shapes: Sequence[Shape | None]) -> Layout:
        if self._ended:
            raise self._ended
        layout = self._layout
        header = layout.header
        if list(map(form_of, inputs)) != layout.forms or tuple(shapes) != layout.shapes:
            layout = self._layout = Layout(inputs, shapes)
            header = layout.announcement
        self._exchange(b"".join((header, *map(to_bytes, inputs))))
        return layout

    def _exchange(self, request: bytes) -> None:
        """Send a request, and fill the layout with a finite reply of exactly its size."""
        layout, process = self._layout, self._process
        self._waiting_since = now = monotonic()
        if now > self._core.next_review:
            self._core.review()
        try:
            sent = os.write(process.requests, request)
            while sent < len(request):
                sent += os.write(process.requests, memoryview(request)[sent:])
        except BrokenPipeError:
            pass  # What it said before it went, if anything, is read next.
        received = self._replies.readinto(layout.reply) or 0
        if received != layout.reply_size or not layout.reply.startswith(SUCCESS):
            self._finish_reply(received)
        since, self._waiting_since = self._waiting_since, None
        self._seconds_left -= min(monotonic() - since, LONGEST_CHARGED_WAIT)
        if self._seconds_left < 0:
            self._time_out()
        if not layout.is_finite():
            self._fail(Verdict(Status.INVALID, detail="returned NaN or infinity"))

    def _finish_reply(self, received: int) -> None:
        reply = self._layout.reply
        received = self._receive_up_to(TAG_BYTES, received)
        tag = bytes(reply[:TAG_BYTES])
        if tag != SUCCESS and tag not in FAILURES:
            self._fail(Verdict(Status.INVALID, detail="sent a malformed reply"))
        size = self._layout.reply_size if tag == SUCCESS else FAILURE_BYTES
        if self._receive_up_to(size, received) > size:
            self._fail(Verdict(Status.INVALID, detail="sent more than was asked for"))
        if tag != SUCCESS:
            self._fail(Verdict(FAILURES[tag], detail=readable(bytes(reply[TAG_BYTES:size]))))

    def _receive_up_to(self, size: int, received: int) -> int:
        while received < size:
            count = self._replies.readinto(memoryview(self._layout.reply)[received:])
            if not count:
                self._waiting_since = None
                self._core.release()
                self._fail(self._processes.explain_death(self._process, self._limits))
            received += count
        return received

    def _check_cpu(self) -> None:
        if confinement.cpu_seconds(self._process.pid) > self._cpu_deadline:
            self._fail(out_of_cpu(self._limits))

    def _time_out(self) -> NoReturn:
        detail = f"took more than {self._limits.wall_seconds:g} s"
        self._fail(Verdict(Status.TIMEOUT, detail=detail))

    def _fail(self, verdict: Verdict) -> NoReturn:
        self._ended = CandidateFailure(verdict)
        self.end()
        raise self._ended
