"""Size-capped messages over a socket, and exceptions as text."""

import builtins
import socket
from typing import Any

from sandbox.worker import wire

MAX_MESSAGE_BYTES = 64 << 20
# Parsed, JSON can take twenty times its size. Arrays take only their own.
MAX_TEXT_BYTES = 16 << 20
MAX_DETAIL_CHARACTERS = 2000


def send(stream: socket.socket, message: wire.Message) -> None:
    stream.sendall(b"".join(wire.encode(message)), socket.MSG_NOSIGNAL)


def receive(stream: socket.socket) -> wire.Message:
    """Raises EOFError when the other side has gone, and WireError for what is not a message."""
    try:
        header = stream.recv(wire.HEADER.size, socket.MSG_PEEK | socket.MSG_WAITALL)
        if len(header) == wire.HEADER.size:
            magic, text_bytes, _ = wire.HEADER.unpack(header)
            if magic == wire.MAGIC and text_bytes > MAX_TEXT_BYTES:
                limit = f"the limit of {MAX_TEXT_BYTES >> 20} MB for what is not an array"
                raise wire.WireError(f"a message of {text_bytes:,} bytes is over {limit}")
        return wire.read(stream.recv_into, limit=MAX_MESSAGE_BYTES)[0]
    except ConnectionError:
        raise EOFError from None


def described(error: BaseException) -> dict[str, Any]:
    """An exception's name, its nearest built-in type and its message."""
    base = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
    text = str(error)[:MAX_DETAIL_CHARACTERS]
    return {"name": type(error).__name__, "base": base.__name__, "text": text}


def rebuilt(description: dict[str, Any]) -> Exception:
    """An exception that `except` clauses take for the described one. It can never be an exit."""
    base = getattr(builtins, str(description["base"]), None)
    if not (isinstance(base, type) and issubclass(base, Exception)):
        base = RuntimeError
    if issubclass(base, UnicodeError | ExceptionGroup):  # Their constructors need more than text.
        base = ValueError
    name = str(description["name"])
    named = name != base.__name__ and name.isidentifier()
    kind = type(name, (base,), {}) if named else base
    error: Exception = kind(str(description["text"])[:MAX_DETAIL_CHARACTERS])
    return error
