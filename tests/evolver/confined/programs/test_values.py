import collections
import contextlib
import io
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from evolver.confined.programs import values
from sandbox.worker import wire

KEYS = st.none() | st.booleans() | st.integers() | st.text() | st.binary() | st.fractions()
NUMBERS = st.floats(allow_nan=False) | st.complex_numbers(allow_nan=False)
PLAIN = st.recursive(
    KEYS | NUMBERS | st.frozensets(KEYS),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(KEYS, inner),
    max_leaves=8,
)
JSON = st.recursive(
    st.none() | st.integers(-3, 9) | st.sampled_from(["array", "O", "f", "x", "0x1"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.fixed_dictionaries({"is": st.sampled_from([*values._BUILDERS, "task"]), "of": inner})
    ),
    max_leaves=8,
)


class NoReferences:
    def refer(self, value):
        raise values.CannotCross(type(value).__name__)


CODEC = values.Codec(NoReferences(), ())


def crossed(value):
    frame = io.BytesIO(b"".join(wire.encode({"value": CODEC.pack(value)})))
    return CODEC.unpack(wire.read(frame.readinto, limit=1 << 20)[0]["value"])


@settings(max_examples=50)
@given(PLAIN)
def test_plain_data_arrives_equal_and_of_its_type(value):
    assert (crossed(value), type(crossed(value))) == (value, type(value))


@given(
    arrays.arrays(
        arrays.boolean_dtypes() | arrays.integer_dtypes() | arrays.floating_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_arrays_arrive_equal(array):
    np.testing.assert_array_equal(crossed(array), array)
    assert crossed(array).shape == array.shape


@pytest.mark.parametrize(
    "value",
    [
        np.float32(1.5),
        np.str_("a"),
        10**5000,
        Decimal("1.1"),
        Fraction(1, 3),
        range(3),
        collections.Counter("aab"),
        collections.deque([1]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_values_keep_their_type(value):
    assert crossed(value) == value
    assert type(crossed(value)) is type(value)


def test_a_named_tuple_keeps_its_names():
    assert crossed(collections.namedtuple("Point", "x y")(1, 2)).y == 2


@given(JSON)
def test_whatever_is_sent_becomes_a_known_type_or_an_exception(packed):
    built = None
    with contextlib.suppress(Exception):
        built = CODEC.unpack(packed)
    assert not callable(built)
