import io
import json
import random

import numpy as np
import pytest

from sandbox.worker import wire
from tests.support.wire_fuzzer import damaged_frame, frame, random_message, read, survives


def packed(message):
    return b"".join(wire.encode(message))


def plain(value):
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list) else value


def test_random_messages_come_back_the_same():
    rng = random.Random(0)
    for _ in range(500):
        message = random_message(rng)
        assert plain(read(packed(message))) == plain(message)


def test_arrays_arrive_aligned_and_writable():
    message = read(packed({"odd": b"abc", "array": np.arange(5.0)[::2]}))
    assert message["array"].flags.aligned and message["array"].flags.writeable


def test_numpy_scalars_travel_as_numbers():
    numbers = {"i": np.int32(3), "f": np.float32(0.5), "d": np.float64("inf"), "b": np.True_}
    assert read(packed(numbers)) == {"i": 3, "f": 0.5, "d": float("inf"), "b": True}


def test_a_message_may_arrive_a_byte_at_a_time():
    stream = io.BytesIO(packed({"x": np.ones(2)}) + packed({"y": 1}))
    first, second = (wire.read(lambda into: stream.readinto(into[:1]), limit=99)[0] for _ in "12")
    assert (first["x"].tolist(), second) == ([1, 1], {"y": 1})


def test_a_frame_cut_anywhere_is_never_taken_for_a_message():
    data = packed({"x": np.ones(3), "y": b"abc"})
    for end in range(len(data)):
        with pytest.raises(EOFError):
            read(data[:end])


@pytest.mark.parametrize(
    "value", [np.array([None]), np.array(["a"]), {1, 2}, object(), {wire.MARKER: ["bytes", [0], 0]}]
)
def test_what_is_not_plain_data_is_not_sent(value):
    with pytest.raises(wire.WireError):
        wire.encode({"x": value})


@pytest.mark.parametrize(
    "attachments",
    [
        [["|O", [1], 0]],
        [["<U2", [1], 0]],
        [["<f8", [-1], 0]],
        [["bytes", [99], 0]],
        [["bytes", [16], 0], ["bytes", [16], 0]],
    ],
    ids=["objects", "strings", "negative", "too long", "overlapping"],
)
def test_a_forged_attachment_is_refused(attachments):
    text = json.dumps({"x": [{wire.MARKER: each} for each in attachments]}).encode()
    with pytest.raises(wire.WireError):
        read(frame(text, bytes(32)))


@pytest.mark.parametrize(
    "data",
    [
        wire.HEADER.pack(wire.MAGIC, 2, 2**62),
        wire.HEADER.pack(b"SBX2", 2, 0) + b"{}",
        frame(b"[]"),
        frame(b"[" * 100_000),
    ],
    ids=["oversized", "another version", "not an object", "deep"],
)
def test_a_bad_frame_is_refused(data):
    with pytest.raises(wire.WireError):
        read(data)


def test_fuzzed_frames_are_read_or_refused_and_nothing_else():
    rng = random.Random(0)
    assert {survives(damaged_frame(rng)) for _ in range(5000)} == {True, False}
