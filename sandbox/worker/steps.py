"""The frames between a referee and a candidate's process.

A request is a header, an optional description (the ticket first, later the layout of a step
whenever it changes) and the raw inputs. A reply is `SUCCESS` and exactly the float64 values that
were asked for, or a failure's tag and its padded text. So the referee parses nothing that a
candidate wrote: only descriptions are marshalled, and they go from the trusted side to the other.
"""

import struct

from sandbox.verdict import Status

REQUESTS, REPLIES = 3, 4  # The descriptors that a candidate's process talks on.
REQUEST = struct.Struct("<QQ")  # bytes of description, bytes of inputs

TAG_BYTES = 8
DETAIL_BYTES = 400
FAILURE_BYTES = TAG_BYTES + DETAIL_BYTES
SUCCESS = b"ok".ljust(TAG_BYTES)
# A process can only own up to these. Time-outs and crashes are seen from outside.
FAILURES = {
    status.encode().ljust(TAG_BYTES): status
    for status in (Status.REJECTED, Status.ERROR, Status.INVALID, Status.MEMORY)
}


def failure_reply(status: Status, detail: str) -> bytes:
    text = detail[:DETAIL_BYTES].encode(errors="replace")[:DETAIL_BYTES]
    return status.encode().ljust(TAG_BYTES) + text.ljust(DETAIL_BYTES)


def readable(detail: bytes) -> str:
    """A candidate's words as one line, with nothing that a terminal would act on."""
    text = " ".join(detail.decode(errors="replace").split())
    return "".join(letter if letter.isprintable() else "?" for letter in text)
