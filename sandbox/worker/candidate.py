"""The life of a candidate's process: confine itself, load the source, answer steps.

Once the source is loaded nothing here can be trusted. The checks in this file only give honest
candidates a clear message; the referee's side makes the ones that count.
"""

import fcntl
import functools
import io
import marshal
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sandbox.errors import FILTER_REMEDY, SandboxUnavailable
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker import language, memory
from sandbox.worker.confinement import SyscallFilter, memory_file
from sandbox.worker.steps import REPLIES, REQUEST, REQUESTS, SUCCESS, failure_reply

READ_BYTES = 1 << 16
KEPT_ROWS = 256
FLOAT64 = np.dtype(np.float64)
# The zygote holds a handful of descriptors, all below this.
FIRST_FREE_DESCRIPTOR = 32

REHEARSED_SOURCE = """
import numpy as np
def f(a, b):
    return a + b @ a - 2 * a, np.linalg.inv(b @ b.T)
"""

_copy = np.ndarray.copy


def live(requests: int, replies: int, syscall_filter: SyscallFilter) -> NoReturn:
    """Run in a fresh fork. An exception gets out only while no candidate code has run."""
    _keep_only(requests, replies)
    incoming = io.FileIO(REQUESTS)
    syscall_filter.install()
    rehearse()
    ticket = marshal.loads(_read_request(b"")[0])  # The referee sets the limits before it sends.
    # Made now, because there may be no room to make it when it is needed.
    memory_mb = ticket["limits"]["memory_mb"]
    reply = failure_reply(Status.MEMORY, f"needed more than {memory_mb} MB of memory")
    try:
        _answer_steps(_load(ticket), incoming)
    except MemoryError:
        pass
    except CandidateFailure as failure:
        reply = failure_reply(failure.verdict.status, failure.verdict.detail)
    except BaseException as error:
        reply = failure_reply(Status.ERROR, type(error).__name__)  # Even str(error) may fail.
        reply = failure_reply(Status.ERROR, f"{type(error).__name__}: {error}")
    finally:
        try:
            _write(reply)
        finally:
            os._exit(0)


def try_confinement(syscall_filter: SyscallFilter) -> None:
    """Begin as `live` does, so that what fails on this machine is never charged to a candidate."""
    _keep_only(*os.pipe())
    syscall_filter.install()
    if not syscall_filter.holds():
        raise SandboxUnavailable(f"this kernel does not enforce seccomp filters. {FILTER_REMEDY}")
    rehearse()


def rehearse() -> None:
    """Go through a trusted step. A new fork so takes its page faults while nobody waits for it."""
    function = _load(marshal.loads(_rehearsed_ticket()))
    step = Step(1, [("<f8", (1, 2)), ("<f8", (1, 2, 2))], [(2,), (2, 2)])
    step.request[REQUEST.size :] = np.array([1.0, 2.0, 1.0, 0.0, 0.0, 1.0]).tobytes()
    step.answer(function)


@functools.cache
def _rehearsed_ticket() -> bytes:
    code = language.compile_source(REHEARSED_SOURCE, restricted=True)
    ticket = {"source": code, "entry": "f", "prelude": "", "restricted": True, "seed": 0}
    return marshal.dumps(ticket | {"watched": True})


def _keep_only(requests: int, replies: int) -> None:
    """Close every inherited descriptor, and send what is printed to a file that can be capped."""
    output = memory_file("output")
    wanted = {1: output, 2: output, REQUESTS: requests, REPLIES: replies}
    copies = {
        to: fcntl.fcntl(fd, fcntl.F_DUPFD, FIRST_FREE_DESCRIPTOR) for to, fd in wanted.items()
    }
    for to, descriptor in copies.items():
        os.dup2(descriptor, to)
    os.close(0)
    os.closerange(REPLIES + 1, max(copies.values()) + 1)


def _load(ticket: dict[str, Any]) -> Callable[..., Any]:
    code, restricted = ticket["source"], ticket["restricted"]
    if not restricted:  # No gate has seen this source, so it is compiled under the limits.
        try:
            code = language.compile_source(code, restricted=False)
        except SyntaxError as error:
            raise CandidateFailure(Verdict(Status.REJECTED, detail=str(error))) from None
    function = language.run(
        code, ticket["entry"], prelude=ticket["prelude"], restricted=restricted, seed=ticket["seed"]
    )
    return memory.watched(function) if ticket.get("watched") else function


def _answer_steps(function: Callable[..., Any], incoming: io.FileIO) -> NoReturn:
    step, reply = Step(0, (), ()), SUCCESS
    while True:
        _write(reply)
        request = step.request
        received = incoming.readinto(request) or os._exit(0)
        # Most steps are like the last one, and have now arrived whole and in place.
        if received != len(request) or not request.startswith(step.header):
            layout, values = _read_request(bytes(request[:received]))
            if layout:
                step = Step(*marshal.loads(layout))
            step.request[REQUEST.size :] = values
        reply = step.answer(function)


class Step:
    """Calls the function once for each row of the inputs, and packs what it returns."""

    def __init__(
        self,
        rows: int,
        inputs: Sequence[tuple[str, Sequence[int]]],
        outputs: Sequence[Sequence[int] | None],
    ) -> None:
        sizes = [np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in inputs]
        self.header = REQUEST.pack(0, sum(sizes))
        self.request = bytearray(REQUEST.size + sum(sizes))
        arrays: list[NDArray[Any]] = [
            np.ndarray(shape, dtype, self.request, REQUEST.size + sum(sizes[:index]))
            for index, (dtype, shape) in enumerate(inputs)
        ]
        self._rows = rows
        self._arrays = arrays
        self._has_scalars = any(array.ndim == 1 for array in arrays)
        # Views stay true as the buffer is refilled, which spares a few rows the indexing.
        keep_views = rows <= KEPT_ROWS and not self._has_scalars
        self._views = list(zip(*arrays, strict=True)) if keep_views else None
        self._count = len(outputs)
        self._checked = [(i, tuple(shape)) for i, shape in enumerate(outputs) if shape is not None]

    def answer(self, function: Callable[..., Any]) -> bytes:
        count, checked = self._count, self._checked
        chunks = [SUCCESS]
        copy = _copy_unless_scalar if self._has_scalars else _copy
        for row in self._views or zip(*self._arrays, strict=True):
            result = function(*map(copy, row))
            if count == 1:
                result = (result,)
            elif not isinstance(result, (tuple, list)) or len(result) != count:
                _invalid(f"returned {_describe(result)} where {count} outputs were expected")
            for index, shape in checked:
                value = result[index]
                if type(value) is not np.ndarray or value.dtype is not FLOAT64:
                    value = _as_floats(value, index)
                if value.shape != shape:
                    _invalid(f"output {index + 1} has shape {value.shape}, not {shape}")
                chunks.append(value.tobytes())
        if self._rows > 1:  # Each output's rows travel together.
            stride = len(checked)
            chunks[1:] = [chunk for start in range(stride) for chunk in chunks[1 + start :: stride]]
        return b"".join(chunks)


def _copy_unless_scalar(value: Any) -> Any:
    return value.copy() if value.ndim else value


def _as_floats(value: object, index: int) -> NDArray[np.float64]:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        _invalid(f"output {index + 1} is {_describe(value)} that does not form an array")
    if array.dtype.kind not in "biuf":
        _invalid(f"output {index + 1} is {_describe(value)}, not real numbers")
    return array.astype(FLOAT64)


def _describe(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype}"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of {len(value)}"
    return f"a value of type {type(value).__name__}"


def _invalid(detail: str) -> NoReturn:
    raise CandidateFailure(Verdict(Status.INVALID, detail=detail))


def _read_request(data: bytes) -> tuple[bytes, bytes]:
    """The description and the inputs of the request that starts with `data`."""
    while len(data) < REQUEST.size:
        data += _read()
    text_size, values_size = REQUEST.unpack_from(data)
    text_end = REQUEST.size + text_size
    missing = text_end + values_size - len(data)
    if missing:
        chunks = [data]
        while missing:
            chunks.append(_read())
            missing -= len(chunks[-1])
        data = b"".join(chunks)
    return data[REQUEST.size : text_end], data[text_end:]


def _read() -> bytes:
    return os.read(REQUESTS, READ_BYTES) or os._exit(0)


def _write(data: bytes) -> None:
    written = os.write(REPLIES, data)
    while written < len(data):
        written += os.write(REPLIES, memoryview(data)[written:])
