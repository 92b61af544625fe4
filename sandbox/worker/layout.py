"""Where the values of a step lie in its request and its reply, on the referee's side."""

import itertools
import marshal
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sandbox.worker.steps import FAILURE_BYTES, REQUEST, TAG_BYTES

Shape = tuple[int, ...]
Outputs = list[NDArray[np.float64] | None]

FIRST_TOP_BYTE = TAG_BYTES + (7 if sys.byteorder == "little" else 0)

form_of = attrgetter("dtype", "shape")
to_bytes = np.ndarray.tobytes


class Layout:
    def __init__(self, inputs: Sequence[NDArray[Any]], shapes: Sequence[Shape | None]) -> None:
        self.forms, self.shapes = list(map(form_of, inputs)), tuple(shapes)
        if len(set(map(len, inputs))) > 1 or any(array.dtype.hasobject for array in inputs):
            raise ValueError("a step needs numeric inputs that all have the same number of rows")
        rows = len(inputs[0]) if inputs else 0
        wanted = [None if shape is None else tuple(map(int, shape)) for shape in shapes]
        counts = [0 if shape is None else rows * math.prod(shape) for shape in wanted]
        self._stacked = [None if shape is None else (rows, *shape) for shape in wanted]
        self._spans = list(itertools.pairwise(itertools.accumulate(counts, initial=0)))
        self.reply_size = TAG_BYTES + 8 * sum(counts)
        # The room to spare holds a failure, or shows that too much was sent.
        self.reply = bytearray(self.reply_size + FAILURE_BYTES)
        self.payload = memoryview(self.reply)[TAG_BYTES : self.reply_size]
        self._values = np.frombuffer(self.payload)
        self._top_bytes = slice(FIRST_TOP_BYTE, self.reply_size, 8)
        self.outputs = self.split(self._values)
        text = marshal.dumps((rows, [(dtype.str, shape) for dtype, shape in self.forms], wanted))
        size = sum(array.nbytes for array in inputs)
        self.announcement = REQUEST.pack(len(text), size) + text
        self.header = REQUEST.pack(0, size)

    def split(self, values: NDArray[np.float64]) -> Outputs:
        """Each output's part of the replies' values, which lie along the last axis."""
        return [
            None if shape is None else values[..., start:stop].reshape(values.shape[:-1] + shape)
            for shape, (start, stop) in zip(self._stacked, self._spans, strict=True)
        ]

    def is_finite(self) -> bool:
        # NaN and infinity start with one of two bytes, and looking costs less than a numpy call.
        tops = self.reply[self._top_bytes]
        return (0x7F not in tops and 0xFF not in tops) or bool(np.isfinite(self._values).all())

    def requests(
        self,
        count: int,
        inputs: Sequence[NDArray[Any]],
        series: Mapping[int, NDArray[Any]],
        feedback: Mapping[int, int],
    ) -> Iterator[bytes]:
        """The next `count` requests. Each is made on demand, from the reply then in the buffer."""
        columns: list[Iterable[bytes | memoryview]] = [itertools.repeat(self.header, count)]
        for index, (dtype, shape) in enumerate(self.forms):
            if index in series:
                if form_of(series[index]) != (dtype, (count, *shape)):
                    raise ValueError(f"the series of input {index} does not match its first value")
                columns.append(map(to_bytes, series[index]))
            elif index in feedback:
                if (np.float64, self._stacked[feedback[index]]) != (dtype, shape):
                    raise ValueError(f"output {feedback[index]} does not fit input {index}")
                start, stop = self._spans[feedback[index]]
                columns.append(itertools.repeat(self.payload[8 * start : 8 * stop]))
            else:
                columns.append(itertools.repeat(to_bytes(inputs[index])))
        return map(b"".join, zip(*columns, strict=False))
