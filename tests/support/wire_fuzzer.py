"""Feeds damaged frames to the wire format's reader. For a longer run than the tests make:

python -m tests.support.wire_fuzzer SECONDS [SEED]
"""

import io
import json
import random
import sys
import time

import numpy as np

from sandbox.worker import wire

LIMIT = 1 << 20
ODD_VALUES = [None, True, -1, 0, 1, 16, 2**31, 2**47, 2**64, 0.5, float("nan"), "", "O", "V8"]
ODD_VALUES += ["bytes", "<f8", ">f8", "<U4", [], [[]], [-1], [1] * 70, [0, 2**47, 2**47], {}, [2]]


def random_value(rng, depth=0):
    kind = rng.randrange(5 if depth < 3 else 3)
    if kind == 0:
        return rng.choice([None, True, 3, -(2**70), 0.1, "", 'é"\\\0\ud800', '{"\\u0000":'])
    if kind == 1:
        return rng.randbytes(rng.randrange(40))
    if kind == 2:
        shape = [rng.randrange(4) for _ in range(rng.randrange(4))]
        values = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        return values.astype(rng.choice(sorted(wire.DTYPES))).T
    items = [random_value(rng, depth + 1) for _ in range(rng.randrange(4))]
    return items if kind == 3 else {f"k{index}": item for index, item in enumerate(items)}


def random_message(rng):
    return {"a": random_value(rng), "b": random_value(rng)}


def frame(text, attached=b""):
    return wire.HEADER.pack(wire.MAGIC, len(text), len(attached)) + text + attached


def damaged_frame(rng):
    if rng.random() < 0.4:  # Well-formed JSON that lies about its attachments.
        lies = [
            {wire.MARKER: [rng.choice([sound, rng.choice(ODD_VALUES)]) for sound in fields]}
            for fields in (["<f8", [2], 0], ["bytes", [3], 16], ["<f8"])[: rng.randint(1, 3)]
        ]
        return frame(json.dumps({"a": lies}).encode(), bytes(rng.randrange(48)))
    data = bytearray(b"".join(wire.encode(random_message(rng))))
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        patch = rng.choice([b"", rng.randbytes(1), b"9", b"-", b"[" * 2000, b"1" * 5000, b"\xff"])
        data[at : at + rng.choice([len(patch), 1, len(data)])] = patch
    return bytes(data)


def read(data):
    return wire.read(io.BytesIO(data).readinto, limit=LIMIT)[0]


def survives(data):
    """Whether the frame was read. Any failure but the two that callers expect gets out."""
    try:
        message = read(data)
    except (wire.WireError, EOFError):
        return False
    assert isinstance(message, dict)
    return True


def main(seconds, seed="0"):
    rng, outcomes, slowest = random.Random(seed), [0, 0], 0.0
    end = time.monotonic() + float(seconds)
    while (start := time.monotonic()) < end:
        outcomes[survives(damaged_frame(rng))] += 1
        slowest = max(slowest, time.monotonic() - start)
    print(f"{outcomes[0]} refused, {outcomes[1]} read, slowest {slowest * 1000:.0f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
