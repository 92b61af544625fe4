"""The life of a candidate's process: confine itself, load the source, answer steps.

Once the source is loaded nothing here can be trusted. The checks in this file only give honest
candidates a clear message; the referee's side makes the ones that count.
"""

import json
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sandbox.limits import Limits
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker import language
from sandbox.worker.confinement import SyscallFilter, apply_limits
from sandbox.worker.steps import CHANNEL, REQUEST, SUCCESS, failure_reply

READ_BYTES = 1 << 16
FLOAT64 = np.dtype(np.float64)


def live(channel: int, syscall_filter: SyscallFilter, mapped_bytes: int) -> NoReturn:
    """Run in a fresh fork. An exception gets out only while no candidate code has run."""
    _keep_only(channel)
    ticket = json.loads(_read_request()[0])
    limits = Limits(**ticket["limits"])
    apply_limits(limits, mapped_bytes)
    syscall_filter.install()
    # Made now, because there may be no room to make it when it is needed.
    reply = failure_reply(Status.MEMORY, f"needed more than {limits.memory_mb} MB of memory")
    try:
        _answer_steps(_load(ticket))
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


def _keep_only(channel: int) -> None:
    """Close every inherited descriptor, and send what is printed to a file that can be capped."""
    os.dup2(channel, CHANNEL)
    output = os.memfd_create("output")
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.close(0)
    os.closerange(CHANNEL + 1, max(channel, output, 64) + 1)


def _load(ticket: dict[str, Any]) -> Callable[..., Any]:
    try:
        return language.load(
            ticket["source"],
            ticket["entry"],
            prelude=ticket["prelude"],
            restricted=ticket["restricted"],
            seed=ticket["seed"],
        )
    except SyntaxError as error:
        raise CandidateFailure(Verdict(Status.REJECTED, detail=str(error))) from None


def _answer_steps(function: Callable[..., Any]) -> NoReturn:
    _write(SUCCESS)
    while True:
        layout, values = _read_request()
        if layout:
            step = Step(**json.loads(layout))
        _write(step.answer(function, values))


class Step:
    """Calls the function once for each row of the inputs, and packs what it returns."""

    def __init__(
        self,
        rows: int,
        inputs: Sequence[tuple[str, Sequence[int]]],
        outputs: Sequence[Sequence[int] | None],
    ) -> None:
        sizes = [np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in inputs]
        self._rows = range(rows)
        self._buffer = memoryview(bytearray(sum(sizes)))
        self._inputs: list[NDArray[Any]] = [
            np.ndarray(shape, dtype, self._buffer, sum(sizes[:index]))
            for index, (dtype, shape) in enumerate(inputs)
        ]
        self._count = len(outputs)
        self._checked = [(i, tuple(shape)) for i, shape in enumerate(outputs) if shape is not None]

    def answer(self, function: Callable[..., Any], values: bytes) -> bytes:
        self._buffer[:] = values
        count, checked = self._count, self._checked
        chunks = []
        for row in self._rows:
            result = function(*[a[row].copy() if a.ndim > 1 else a[row] for a in self._inputs])
            if count == 1:
                result = (result,)
            elif not isinstance(result, tuple | list) or len(result) != count:
                _invalid(f"returned {_describe(result)} where {count} outputs were expected")
            for index, shape in checked:
                value = result[index]
                if type(value) is not np.ndarray or value.dtype is not FLOAT64:
                    value = _as_floats(value, index)
                if value.shape != shape:
                    _invalid(f"output {index + 1} has shape {value.shape}, not {shape}")
                chunks.append(value.tobytes())
        if len(self._rows) > 1:  # Each output's rows travel together.
            stride = len(checked)
            chunks = [chunk for start in range(stride) for chunk in chunks[start::stride]]
        return SUCCESS + b"".join(chunks)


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


def _read_request() -> tuple[bytes, bytes]:
    """The JSON and the inputs. In lock-step nothing follows a request, so one read often does."""
    data = _read()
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
    return os.read(CHANNEL, READ_BYTES) or os._exit(0)


def _write(data: bytes) -> None:
    written = os.write(CHANNEL, data)
    while written < len(data):
        written += os.write(CHANNEL, memoryview(data)[written:])
