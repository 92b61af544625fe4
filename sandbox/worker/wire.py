"""Messages between the host and a worker: JSON, with arrays and bytes carried raw behind it.

A frame is a header, the JSON text, then the attachments, each at an aligned offset. In the text
an attachment is `{"\\u0000": [dtype or "bytes", shape, offset]}`. Nothing is ever unpickled.
"""

import json
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Message = dict[str, Any]
ReadInto = Callable[[memoryview], int]

MAGIC = b"SBX1"  # The digit is the format's version.
HEADER = struct.Struct("<4sIQ")  # magic, bytes of text, bytes of attachments
MAX_TEXT_BYTES = 64 << 20
MAX_DIMENSIONS = 32
ALIGNMENT = 16
MARKER = "\0"
DTYPES = frozenset(np.dtype(code).str for code in "?bBhHiIqQefdFD")


class WireError(ValueError):
    """The bytes are not a message, or the value cannot be one."""


def encode(message: Message) -> list[bytes | memoryview]:
    """The frame, in parts, so that large arrays are not copied."""
    attachments: list[bytes | memoryview] = []
    size = count = 0

    def attach(value: object) -> object:
        nonlocal size, count
        if isinstance(value, np.bool_ | np.integer | np.float16 | np.float32):
            return value.item()
        kind, shape, content = _raw(value)
        offset, padding = size, -len(content) % ALIGNMENT
        attachments.extend((content, bytes(padding)))
        size += len(content) + padding
        count += 1
        return {MARKER: [kind, shape, offset]}

    text = json.dumps(message, default=attach, separators=(",", ":")).encode()
    if text.count(b'{"\\u0000":') != count:
        raise WireError(f"the key {MARKER!r} is reserved")
    if len(text) > MAX_TEXT_BYTES:
        raise WireError(f"a message may hold {MAX_TEXT_BYTES >> 20} MB of text; use arrays")
    return [HEADER.pack(MAGIC, len(text), size) + text, *filter(len, attachments)]


def read(read_into: ReadInto, *, limit: int) -> tuple[Message, int]:
    """The next message and its size in bytes. Raises `EOFError` if the stream ends first."""
    magic, text_size, attached_size = HEADER.unpack(read_exactly(read_into, HEADER.size).data)
    if magic != MAGIC:
        raise WireError("not the start of a message")
    size = text_size + attached_size
    if text_size > MAX_TEXT_BYTES or size > limit:
        raise WireError(f"a message of {size:,} bytes is over the limit of {limit:,}")
    text = read_exactly(read_into, text_size).tobytes()
    return _decode(text, read_exactly(read_into, attached_size)), size


def read_exactly(read_into: ReadInto, size: int) -> NDArray[np.uint8]:
    buffer = np.empty(size, np.uint8)
    missing = buffer.data
    while len(missing):
        count = read_into(missing)
        if not count:
            raise EOFError("the stream ended")
        missing = missing[count:]
    return buffer


def _raw(value: object) -> tuple[str, tuple[int, ...], bytes | memoryview]:
    if isinstance(value, bytes | bytearray):
        return "bytes", (len(value),), memoryview(value)
    if not isinstance(value, np.ndarray):
        raise WireError(f"a message cannot hold a {type(value).__name__}")
    if value.dtype.str not in DTYPES:
        raise WireError(f"a message cannot hold an array of {value.dtype}")
    flat = np.ascontiguousarray(value).reshape(-1)
    return value.dtype.str, value.shape, flat.view(np.uint8).data


def _decode(text: bytes, attached: NDArray[np.uint8]) -> Message:
    position = 0

    def detach(fields: Message) -> object:
        nonlocal position
        if len(fields) != 1 or MARKER not in fields:
            return fields
        kind, shape, offset = fields[MARKER]
        if kind != "bytes" and kind not in DTYPES:
            raise WireError("unknown type of attachment")
        if len(shape) > MAX_DIMENSIONS or not all(type(n) is int and 0 <= n < 2**48 for n in shape):
            raise WireError("bad shape")
        dtype = np.dtype(np.uint8 if kind == "bytes" else kind)
        end = position + math.prod(shape) * dtype.itemsize
        # In order and without overlap, so that a small frame cannot decode to a huge value.
        if offset != position or end > len(attached):
            raise WireError("an attachment is out of place")
        content = attached[position:end]
        position = end + -end % ALIGNMENT
        return content.tobytes() if kind == "bytes" else content.view(dtype).reshape(shape)

    try:
        message = json.loads(text.decode(), object_hook=detach)
    except (ValueError, TypeError, RecursionError) as error:
        raise WireError(f"malformed message: {error}") from None
    if not isinstance(message, dict):
        raise WireError("a message must be a JSON object")
    return message
