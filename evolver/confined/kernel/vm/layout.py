"""The memory layouts and codes that the compiled functions share with their Python callers."""

from enum import IntEnum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evolver.core.metrics import METRICS
from evolver.core.operations import PRIMITIVES

LANES = 16  # float32 values in a register: one for each trajectory of a block
REGISTER_BYTES = 4 * LANES

# Without state, no step waits for another. A task of scalars alone then has several banks of
# registers, and each instruction is done for as many steps at once.
BANKS = 4
BANK_REGISTERS = 2048 + 16  # not a multiple of 4 KB, or the banks would meet in the cache

MAX_DIMENSION = 12
MAX_ROWS = 192  # inputs, nodes and outputs of one graph
MAX_NUMBERS = 16  # in one constant
MAX_HELPERS = 8
MAX_VARIABLES = 64
MAX_KINDS = 2 + MAX_DIMENSION + MAX_DIMENSION**2
MAX_INSTRUCTIONS = 4096

# An operation's code is its place in PRIMITIVES. The task's helpers follow.
CODES = {name: code for code, name in enumerate(PRIMITIVES)}
FIRST_HELPER = len(CODES)
MAX_OPERATIONS = FIRST_HELPER + MAX_HELPERS
NO_KIND = -1

# A genome is an array of rows: the inputs, the nodes, then one assignment for each output.
# A row's kind is the place of its shape in the vocabulary.
ROW = np.dtype(
    [
        ("op", "i2"),
        ("kind", "i2"),
        ("args", "i2", (3,)),
        ("position", "i2"),
        ("live", "i4"),
        ("numbers", "f4", (MAX_NUMBERS,)),
    ]
)
Genome = NDArray[Any]
Record = Any


class Step(IntEnum):
    """What an instruction does. Its operands are runs of registers, row by row."""

    # Element by element. Those before KEEP are named after their operations.
    ADD = 0
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    LESS = auto()
    SELECT = auto()
    NEGATIVE = auto()
    ABS = auto()
    SQRT = auto()
    TANH = auto()
    SIN = auto()
    COS = auto()
    EXP = auto()
    LOG = auto()
    POWER = auto()
    ARCSIN = auto()
    ARCTAN = auto()
    ARCTAN2 = auto()
    FLOOR = auto()
    MOD = auto()
    KEEP = auto()  # a copy, which fails where it is not finite
    FILL = auto()  # the truth, or where that is NaN the estimate, which then has no error
    vars().update((f"{name.upper()}_ERROR", auto()) for name in METRICS)  # each adds a penalty
    WEIGH = auto()  # adds the step's error to the segment's
    # On whole arrays.
    GATHER = auto()
    SUM = auto()
    DIAGONAL = auto()
    MATMUL = auto()
    INVERT = auto()
    CROSS = auto()
    NORM = auto()
    UNIT = auto()
    ROTATE = auto()


LAST_ELEMENTWISE = Step.WEIGH.value
ELEMENTWISE = {
    name: Step[plain]
    for name in PRIMITIVES
    if Step.__members__.get(plain := name.removeprefix("math.").upper(), Step.KEEP) < Step.KEEP
} | {"scale": Step.MULTIPLY}
ERROR_STEPS = {name: Step[f"{name.upper()}_ERROR"] for name in METRICS}

# `to`, `a`, `b` and `c` are registers, in bytes; for GATHER, `b` and `c` are the strides of the
# source. The result has `n` x `m` elements, and a product sums `k` terms for each. `form` names
# the interpreter's code for this step and these sizes.
INSTRUCTION = np.dtype(
    [(name, "u4") for name in ("to", "a", "b", "c")]
    + [(name, "u1") for name in ("form", "step", "n", "m", "k")]
    # Without a name, numpy would spell out each instruction's padding at every call from Python.
    + [("padding", "u1", (3,))],
    align=True,
)
LARGE = 5  # Sizes from here on share their forms.

# What the fixed code, the candidate and the helpers are in a machine's list of parts.
BEFORE, CANDIDATE, AFTER, FIRST_HELPER_PART = range(4)
MAX_PARTS = FIRST_HELPER_PART + MAX_HELPERS

# All that compiled code knows of a task. One record travels as one pointer, where a tuple of
# arrays would be copied at every call.
MACHINE = np.dtype(
    [
        ("random", "u8"),
        ("work", "i8"),  # a clock that is the same on every computer
        ("deadline", "i8"),  # on that clock, of the walk under way
        # The vocabulary.
        ("kind_count", "i8"),
        ("rank", "i2", (MAX_KINDS,)),
        ("height", "i2", (MAX_KINDS,)),  # a vector is one row
        ("width", "i2", (MAX_KINDS,)),
        ("usable", "u1", (MAX_KINDS,)),  # mutation may make values of this kind
        ("storable", "u1", (MAX_KINDS,)),  # a constant may be of this kind
        ("operation_count", "i8"),
        ("arity", "i2", (MAX_OPERATIONS,)),
        ("commutative", "u1", (MAX_OPERATIONS,)),
        ("enabled", "u1", (MAX_OPERATIONS,)),
        ("step", "i2", (MAX_OPERATIONS,)),  # of element-wise operations, else -1
        ("form", "u1", (len(Step), LARGE + 1, LARGE + 1, LARGE + 1)),  # by step, n, m and k
        ("effort", "u1", (len(Step),)),  # vector operations for each of the n x m x k
        ("result", "i2", (MAX_OPERATIONS, MAX_KINDS, MAX_KINDS)),
        ("third", "i2", (MAX_OPERATIONS,)),  # the kind of a helper's third argument
        ("menu", "i2", (MAX_OPERATIONS * 4,)),
        ("menu_length", "i8"),
        # The parts, and the variables that each reads and assigns.
        ("parts", ROW, (MAX_PARTS, MAX_ROWS)),
        ("part_rows", "i8", (MAX_PARTS,)),
        ("inputs", "i8", (MAX_PARTS,)),
        ("outputs", "i8", (MAX_PARTS,)),
        ("reads", "i2", (FIRST_HELPER_PART, MAX_VARIABLES)),
        ("assigns", "i2", (FIRST_HELPER_PART, MAX_VARIABLES)),
        ("input_kind", "i2", (MAX_VARIABLES,)),
        ("output_kind", "i2", (MAX_VARIABLES,)),  # NO_KIND: unchecked
        ("feeds", "i2", (MAX_VARIABLES,)),  # the one input that an output is needed for, or -1
        ("variable_count", "i8"),
        ("home", "i4", (MAX_VARIABLES,)),
        ("length", "i4", (MAX_VARIABLES,)),
        ("is_state", "u1", (MAX_VARIABLES,)),
        ("is_steady", "u1", (MAX_VARIABLES,)),  # the same at every step of a trajectory
        ("scored", "i8"),
        ("error_step", "i8"),
        ("threshold", "f8"),  # the metric's, or 0
        ("has_plain_misses", "i8"),  # none wraps, and none has a unit of its own
        ("periods", "f4", (MAX_DIMENSION**2,)),  # of each scored number, or 0
        ("error_units", "f4", (MAX_DIMENSION**2,)),
        ("has_gaps", "i8"),  # in the truth
        ("smallest_term", "f8"),  # that mutation adds
        # Registers: those set at a trajectory's start, those set at each step, the step's weight,
        # the segment's summed error, a bank's own error, then free ones.
        ("registers", "i8"),
        ("register_count", "i8"),
        ("has_banks", "i8"),
        ("start_count", "i8"),
        ("step_count", "i8"),
        ("truth", "i8"),
        ("errors", "i8"),
        ("referee", "i8"),  # the address of a task's compiled referee, or 0
        ("case_weight", "f8"),
        ("exchange", "i8"),  # the address of room for a referee's questions and their answers
        ("translator", "i8"),  # the address of its record, or 0 where there is none
        # The assembled program: instructions for each step, and those for a trajectory's start.
        ("free", "i8"),
        ("estimate", "i8"),  # with a referee, all the outputs
        ("estimate_length", "i8"),
        ("step_effort", "i8"),
        ("is_in_banks", "i8"),  # the task has them, and every instruction is element-wise
        ("steps_run", "i8"),
        ("is_promoted", "i8"),  # it has run for long enough to be worth translating
        ("native", "i8"),  # the address of its translation, or 0
        ("code_length", "i8", (2,)),
        ("code", INSTRUCTION, (2, MAX_INSTRUCTIONS)),
        # Scratch space.
        ("summed_error", "f8"),
        ("summed_weight", "f8"),
        ("value", "i4", (MAX_VARIABLES,)),
        ("steady", "u1", (MAX_VARIABLES,)),
        ("place", "u4", (2, MAX_ROWS)),
        ("hoisted", "u1", (2, MAX_ROWS)),
        ("marks", "u8", (MAX_ROWS,)),
        ("live_rows", "i2", (MAX_ROWS,)),
        ("live_count", "i8"),
        ("key", "u8"),  # of the genome that was tidied last
        ("next_row", "i8"),  # the first free one of the open draft
        ("moved", "i2", (MAX_ROWS,)),
        ("stack", "i2", (MAX_ROWS,)),
    ],
    align=True,
)
EACH_STEP, AT_START = range(2)

# Data after which a race may end. `start_at` is 0 where it goes on from the last segment.
SEGMENT = np.dtype(
    [
        ("start_at", "i8"),
        ("steps_at", "i8"),
        ("steps", "i8"),
        ("weight", "f8"),
        ("noise", "f8"),  # relative sampling error of the loss up to here
        ("scale", "f8"),  # divides the loss of a referee's case
        ("is_slow", "i4"),  # the loss up to here may be far below the whole loss
        ("forgets", "i4"),  # the earlier segments were probes, and do not count
    ]
)

# What a search job counts.
# COMPLETED: those of the scored that ran on all of their batch.
SCORED, INVALID, CACHED, COMPLETED = range(4)
