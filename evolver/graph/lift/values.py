"""Stand-ins for a program's arrays: arithmetic on them adds nodes to a graph."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import partial, reduce
from typing import Any

import numpy as np

from evolver.core.operations import STREAM, UFUNCS, Shape
from evolver.graph.rewrite.builder import Builder

MAX_VALUES = 20_000
MAX_NUMBERS = 1_000_000  # in all of those values together
MAX_LENGTH = 64
MAX_POWER = 8

# A Traced array, a Python number, None, a slice, a function, or a tuple or list of values.
Value = Any


class NotLiftable(Exception):
    """The source does something that a graph cannot. The message says what."""


class Kind(IntEnum):
    """A graph holds only floats, but numpy treats the other two kinds differently."""

    BOOLEAN = 0
    INTEGER = 1
    FLOAT = 2


def _gives_floats(function: np.ufunc) -> bool:
    with np.errstate(all="ignore"):
        return bool(function(*[np.ones((1, 1), int)] * function.nin).dtype.kind == "f")


_GIVE_FLOATS = {"inverse", "math.interp", *(UFUNCS[one] for one in UFUNCS if _gives_floats(one))}
# On booleans numpy gives these another meaning, or none.
_NOT_FOR_BOOLEANS = {"add", "subtract", "negative", "matmul", *_GIVE_FLOATS}


class Traced:
    """One numpy object. Names that alias it share the instance, and so see writes to it."""

    def __init__(self, wire: int, shape: Shape, kind: Kind = Kind.FLOAT) -> None:
        self._wire: int | None = wire
        self.shape = shape
        self.kind = kind
        # A numpy scalar is immutable, but a 0-d array is not.
        self.mutable = bool(shape)
        self.frozen = False
        self._sharing = [self]

    @property
    def wire(self) -> int:
        if self._wire is None:
            raise NotLiftable("an array is read after a write through another view of it")
        return self._wire

    def view_of(self, base: "Traced") -> "Traced":
        if self.mutable and self._sharing is not base._sharing:
            # The smaller group moves, or a long chain of views would take quadratic time.
            moving, staying = sorted((self._sharing, base._sharing), key=len)
            for member in moving:
                member._sharing = staying
            staying += moving
        return self

    def write(self, value: "Traced") -> None:
        if not self.mutable or value.shape != self.shape:
            raise NotLiftable(f"shape {value.shape} cannot be written into shape {self.shape}")
        if self.kind != Kind.FLOAT:
            raise NotLiftable("a write into an array of integers would be truncated")
        if any(member.frozen for member in self._sharing):
            raise NotLiftable("an array that is looped over, or outlives the call, is written to")
        if self._wire is None:
            raise NotLiftable("an array is written to after a write through another view of it")
        wire = value.wire
        for member in self._sharing:
            member._wire = None
        self._wire, self._sharing = wire, [self]


def is_number(value: Value) -> bool:
    return isinstance(value, (int, float))


def length(value: Value) -> int:
    if type(value) is not int or not 0 < value <= MAX_LENGTH:
        raise NotLiftable(f"a length must be a fixed whole number from 1 to {MAX_LENGTH}")
    return value


class Tracer:
    """Arithmetic on values, recorded in a graph.

    Unless it `keeps_powers`, a small power is written out as a product, which any task can mutate.
    """

    def __init__(
        self, inputs: Sequence[Shape], *, keeps_powers: bool = False, keeps_quotients: bool = False
    ) -> None:
        self._keeps_powers = keeps_powers
        self._input_count = len(inputs)
        self.builder = Builder(inputs, keeps_quotients=keeps_quotients)
        self.arrays: list[Traced] = []
        self._numbers = 0

    def arguments(self) -> list[Traced]:
        return [self.wrap(wire) for wire in range(self._input_count)]

    def wrap(self, wire: int, kind: Kind = Kind.FLOAT) -> Traced:
        shape = self.builder.shape(wire)
        self._numbers += abs(math.prod(shape))
        has_room = len(self.arrays) <= MAX_VALUES and self._numbers <= MAX_NUMBERS
        if not has_room or (shape and max(shape) > MAX_LENGTH):
            raise NotLiftable("the program is too large for a graph")
        self.arrays.append(Traced(wire, shape, kind))
        return self.arrays[-1]

    def constant(self, value: Any, kind: Kind = Kind.FLOAT) -> Traced:
        array = np.asarray(value, dtype=np.float64)
        if array.ndim > 2 or not array.size or not np.isfinite(array).all():
            raise NotLiftable("a constant must be a finite scalar, vector or matrix")
        return self.wrap(self.builder.constant(array), kind)

    def array(self, value: Value, depth: int = 2) -> Traced:
        """What np.asarray would give."""
        if isinstance(value, Traced):
            return value
        if is_number(value):
            kinds = {bool: Kind.BOOLEAN, int: Kind.INTEGER}
            return self.constant(value, kinds.get(type(value), Kind.FLOAT))
        if isinstance(value, tuple | list) and depth:
            length(len(value))
            return self.stack([self.array(item, depth - 1) for item in value])
        raise NotLiftable("a scalar, vector or matrix is needed here")

    def apply(self, op: str, *values: Value, position: int = 0) -> Traced:
        args = [value if type(value) is Traced else self.array(value) for value in values]
        kind = max([arg.kind for arg in (args[1:] if op == "select" else args)])
        if kind == Kind.BOOLEAN and op in _NOT_FOR_BOOLEANS:
            raise NotLiftable(f"{op} of booleans has no graph operation")
        if op == "less":
            kind = Kind.BOOLEAN
        elif op == "sum":
            kind = max(kind, Kind.INTEGER)
        elif op in _GIVE_FLOATS:
            kind = Kind.FLOAT
        wire = self.builder.apply(op, *[arg.wire for arg in args], position=position)
        return self.wrap(wire, kind)

    def items(self, value: Value) -> list[Value]:
        """What iterating over the value would give."""
        if isinstance(value, tuple | list):
            return list(value)
        array = self.array(value)
        return [self.item(array, position) for position in range(self.count(array))]

    def item(self, array: Traced, position: int) -> Traced:
        return self.apply("index", array, position=position).view_of(array)

    def count(self, array: Traced) -> int:
        if array.shape in ((), STREAM):
            raise NotLiftable("this needs an array of fixed length")
        return array.shape[0]

    def stack(self, parts: Sequence[Traced]) -> Traced:
        """A vector of scalars, or a matrix of rows."""
        length(len(parts))
        shape = parts[0].shape
        if any(part.shape != shape for part in parts) or len(shape) > 1 or shape == STREAM:
            raise NotLiftable("an array must be made of scalars, or of rows of one fixed length")
        kind = max(part.kind for part in parts)
        known = [self.builder.known(part.wire) for part in parts]
        if all(value is not None for value in known):
            return self.constant(known, kind)
        if shape:
            units = map(self.constant, np.eye(len(parts)))
            rows = [self.apply("outer", *pair) for pair in zip(units, parts, strict=True)]
            whole = reduce(partial(self.apply, "add"), rows)
        elif len(parts) == 1:
            whole = self.apply("multiply", parts[0], [1.0])
        else:
            whole = reduce(partial(self.apply, "concatenate"), parts)
        return self.wrap(whole.wire, kind)

    def spread(self, value: Value, like: Traced) -> Traced:
        """The value broadcast to the shape of `like`."""
        array = self.array(value)
        if array.shape == like.shape:
            return array
        zeros = self.apply("multiply", like, 0.0) if like.shape == STREAM else None
        return self.apply("add", zeros or self.constant(np.zeros(like.shape)), array)

    def truth(self, value: Value) -> Traced:
        array = self.array(value)
        if array.kind == Kind.BOOLEAN:
            return array
        return self.apply("less", 0.0, self.apply("abs", array))

    def negation(self, value: Value) -> Traced:
        return self.wrap(self.apply("subtract", 1.0, self.truth(value)).wire, Kind.BOOLEAN)

    def select(self, condition: Value, a: Value, b: Value) -> Traced:
        return self.apply("select", self.truth(condition), a, b)

    def floor_divide(self, a: Value, b: Value) -> Traced:
        """As Python has it: 1 // 0.1 is 9, though 1 / 0.1 rounds to 10."""
        multiple = self.apply("subtract", a, self.apply("math.mod", a, b))
        nearly_whole = self.apply("divide", multiple, b)
        return self.apply("math.floor", self.apply("add", nearly_whole, 0.5))

    def power(self, base: Value, exponent: Value) -> Traced:
        if isinstance(exponent, Traced) and not exponent.shape:
            known = self.builder.known(exponent.wire)
            exponent = exponent if known is None else float(known)
        if not is_number(exponent) or not math.isfinite(exponent):
            raise NotLiftable("an exponent must be a fixed number")
        array = self.array(base)
        is_product = abs(exponent) <= MAX_POWER and not 2 * exponent % 1
        if not is_product or (self._keeps_powers and exponent not in (0, 0.5, 1, 2)):
            numbers = (float(exponent),)
            return self.wrap(self.builder.apply("math.power", array.wire, numbers=numbers))
        if exponent < 0:
            return self.apply("divide", 1.0, self.power(array, -exponent))
        factors = [array] * math.floor(exponent)
        if exponent % 1:
            factors.append(self.apply("sqrt", array))
        if not factors:
            return self.spread(1.0, array)
        product = reduce(partial(self.apply, "multiply"), factors)
        kind = Kind.FLOAT if isinstance(exponent, float) else max(product.kind, Kind.INTEGER)
        return self.wrap(product.wire, kind)
