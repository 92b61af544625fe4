"""The records that a translation works in."""

from enum import IntEnum

import numpy as np

from evolver.confined.kernel.vm.layout import MAX_DIMENSION, Step


class Operation(IntEnum):
    """One vector operation of the processor, on the values `a`, `b` and `c`."""

    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    LESSER = 4  # a if a < b, else b
    GREATER = 5  # a if a > b, else b
    AND = 6
    OR = 7
    COMPARE = 8  # a < b, into MASK
    BLEND = 9  # b where c, which is MASK, is set, else a
    SQRT = 10  # This and the next three take b alone.
    NEAREST = 11
    TO_INTEGER = 12
    FROM_INTEGER = 13
    MULTIPLY_ADD = 14  # a * b + c
    COPY = 15  # c
    STORE = 16  # writes a to the next place of the step's trace


# A value is named by the register that holds it when it is in memory. The translator's own come
# first: a recipe's temporary values, these three, and its constants. The machine's follow.
TEMPORARIES = 2048
NOTHING, MASK, ERROR, ZERO = range(TEMPORARIES, TEMPORARIES + 4)
OWN_VALUES = TEMPORARIES + 128
MAX_VALUES = OWN_VALUES + 8192

MAX_OPERATIONS = 4096  # in a translation. In longer programs, loops hide the interpreter's cost.
MAX_RECIPE_OPERATIONS = 32768  # in all recipes together

# A recipe names a value by its origin and an offset.
OWN, TO, A, B, C = range(5)
RECIPE_OPERATION = np.dtype(
    [("operation", "u2"), ("origin", "u1", (4,)), ("offset", "u2", (4,))], align=True
)

# `value` is the result, a, b and c. `next_use` has the next operation that reads each.
PLANNED = np.dtype([("value", "u2", (4,)), ("next_use", "u2", (4,)), ("operation", "u4")])
AFTER_THE_STEP, NEVER = 0xFFFE, 0xFFFF

IN_MEMORY = 0xFF
VALUE = np.dtype(
    [
        ("same_as", "u2"),  # A gathered value is only another name.
        ("next_use", "u2"),
        ("register", "u1"),  # of the processor, or IN_MEMORY
        ("is_pinned", "u1"),  # it keeps that register from step to step
        ("is_unsaved", "u1"),  # its register is newer than its place in memory
    ],
    align=True,
)

# An operation's bytes up to its operands, with every register 0, and its last byte or -1.
ENCODING = np.dtype([("bytes", "u8"), ("last", "i8")])

CACHE_ENTRIES = 256
# Code is written from the start again once this much is full.
CODE_BYTES = 2**17
# An operation takes at most two spills, two loads and itself, in two halves of 11 bytes.
MOST_BYTES = (MAX_OPERATIONS + 128) * 5 * 2 * 11

_SIZES = (MAX_DIMENSION + 1,) * 3
TRANSLATOR = np.dtype(
    [
        # The processor.
        ("halves", "i8"),  # instructions for each operation: 2 where a register has 8 lanes
        ("operands_at", "i8"),  # the place of the byte that names an instruction's registers
        ("register_count", "i8"),
        ("most_pinned", "i8"),
        ("mask_register", "i8"),
        ("encoding", ENCODING, (len(Operation), 2)),
        # Where the recipe for each step, n, m and k begins and ends.
        ("recipe", "u2", (len(Step), *_SIZES, 2)),
        ("recipe_operations", RECIPE_OPERATION, (MAX_RECIPE_OPERATIONS,)),
        ("own_values", "i8"),  # their address
        # The code, and the programs that are in it.
        ("code", "i8"),
        ("position", "i8"),
        ("keys", "u8", (CACHE_ENTRIES,)),
        ("addresses", "i8", (CACHE_ENTRIES,)),
        # The translation under way.
        ("plan", PLANNED, (MAX_OPERATIONS,)),
        ("plan_length", "i8"),
        ("origins", "i8", (5,)),  # the first value of each, for the recipe in hand
        ("values", VALUE, (MAX_VALUES,)),
        ("holds", "u2", (32,)),  # the value in each register
        ("free", "i8"),  # a bit for each register
        ("pinned", "i8"),  # The registers from 0 up to this one are.
        ("traced", "i8"),
        ("first_input", "i8"),  # The values that are read from the data,
        ("input_count", "i8"),  # and how many they are.
    ],
    align=True,
)
