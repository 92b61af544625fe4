"""Stand-ins for a program's arrays: arithmetic on them adds nodes to a graph."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import partial, reduce
from typing import Any

import numpy as np

from evolver.core.graph import Node
from evolver.core.operations import STREAM, UFUNCS, Shape
from evolver.graph.rewrite.builder import Builder

MAX_VALUES = 20_000
MAX_NUMBERS = 1_000_000  # in all of those values together
MAX_LENGTH = 64
MAX_POWER = 8
_SMALLEST = float(np.finfo(np.float32).tiny)  # The kernel's numbers are float32.

# A Traced array, a Python number, None, a slice, a function, or a tuple or list of values.
Value = Any
# The wire of each array that was written to. It is None if that was through another view.
Writes = dict["Traced", int | None]


class NotLiftable(Exception):
    """The source does something that a graph cannot. The message says what."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line  # if it is not the one being read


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

    def __init__(self, wire: int, shape: Shape, kind: Kind, tracer: "Tracer") -> None:
        self.first_wire, self._tracer = wire, tracer
        self.shape = shape
        self.kind = kind
        # A numpy scalar is immutable, but a 0-d array is not.
        self.mutable = bool(shape)
        self.frozen = False
        self._sharing = [self]

    @property
    def wire(self) -> int:
        return self.wire_after(self._tracer.writes)

    def wire_after(self, writes: Writes) -> int:
        if (wire := writes.get(self, self.first_wire)) is None:
            raise NotLiftable(
                "an array is used after a write through another view of it; take a .copy()"
            )
        return wire

    @property
    def owner(self) -> "Traced":
        """The array that holds this one's numbers."""
        return self

    def __add__(self, other: Value) -> "Traced":
        return self._tracer.apply("add", self, other)

    def __sub__(self, other: Value) -> "Traced":
        return self._tracer.apply("subtract", self, other)

    def __mul__(self, other: Value) -> "Traced":
        return self._tracer.apply("multiply", self, other)

    def __truediv__(self, other: Value) -> "Traced":
        return self._tracer.apply("divide", self, other)

    def __neg__(self) -> "Traced":
        return self._tracer.apply("negative", self)

    def view_of(self, base: "Traced") -> "Traced":
        """After a write to either, the other may not be read."""
        base = base.owner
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
            raise NotLiftable(
                "an array that is looped over, or outlives the call, is written to; take a .copy()"
            )
        self.wire_after(self._tracer.writes)
        self._tracer.spend(len(self._sharing))
        self._tracer.writes.update({**dict.fromkeys(self._sharing), self: value.wire})


def is_number(value: Value) -> bool:
    return isinstance(value, (int, float))


def length(value: Value) -> int:
    if type(value) is not int or not 0 < value <= MAX_LENGTH:
        raise NotLiftable(f"a length must be a fixed whole number from 1 to {MAX_LENGTH}")
    return value


class Tracer:
    """Arithmetic on values, recorded in a graph.

    Unless it `keeps_powers`, a small power is written out as a product, which any task can mutate.
    Unless the source `is_candidate`, it has more room, and its tables need not be constants.
    """

    def __init__(
        self,
        inputs: Sequence[Shape],
        *,
        keeps_powers: bool = False,
        keeps_quotients: bool = False,
        is_candidate: bool = False,
    ) -> None:
        self._keeps_powers, self.is_candidate = keeps_powers, is_candidate
        self.room = 1 if is_candidate else 5
        self._input_count = len(inputs)
        self.builder = Builder(inputs, keeps_quotients=keeps_quotients)
        self.arrays: list[Traced] = []
        self.writes: Writes = {}
        # The code being read is reached if all of `conditions` hold, and not all of any departure.
        self.conditions: list[Traced] = []
        self.departures: list[tuple[Traced, ...]] = []
        self._rows: dict[int, list[int]] = {}  # of each matrix that was stacked
        self._numbers = 0

    def arguments(self) -> list[Traced]:
        return [self.wrap(wire) for wire in range(self._input_count)]

    def spend(self, numbers: int) -> None:
        self._numbers += numbers
        if len(self.arrays) > self.room * MAX_VALUES or self._numbers > self.room * MAX_NUMBERS:
            raise NotLiftable("the program is too large for a graph")

    def wrap(self, wire: int, kind: Kind = Kind.FLOAT) -> Traced:
        shape = self.builder.shape(wire)
        self.spend(abs(math.prod(shape)))
        if shape and max(shape) > MAX_LENGTH:
            raise NotLiftable(f"an array of shape {shape} has an axis of over {MAX_LENGTH}")
        self.arrays.append(Traced(wire, shape, kind, self))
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
        if op == "inverse" and (self.conditions or self.departures) and len(args[0].shape) == 2:
            # A singular matrix raises an error, which no selection could take back.
            args = [self.select(self._is_reached(), args[0], self.identity(args[0].shape[0]))]
        if op == "index" and args[0].wire in self._rows:
            return self.wrap(self._rows[args[0].wire][position], kind)
        wire = self.builder.apply(op, *[arg.wire for arg in args], position=position)
        return self.wrap(wire, kind)

    def _is_reached(self) -> Traced:
        stayed = [self.negation(self.all_of(one)) for one in self.departures]
        return self.all_of([*self.conditions, *stayed])

    def all_of(self, tests: Sequence[Traced]) -> Traced:
        return reduce(partial(self.apply, "multiply"), tests)

    def identity(self, rows: int) -> Traced:
        return self.wrap(self.builder.add(Node("identity", (), (rows, rows))))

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
            shapes = " and ".join(map(str, dict.fromkeys(part.shape for part in parts)))
            raise NotLiftable(
                f"an array must be made of scalars, or of rows of one fixed length, not of {shapes}"
            )
        kind = max(part.kind for part in parts)
        known = [self.builder.known(part.wire) for part in parts]
        if all(value is not None for value in known):
            return self.constant(known, kind)
        if shape:
            units = map(self.constant, np.eye(len(parts)))
            rows = [self.apply("outer", *pair) for pair in zip(units, parts, strict=True)]
            whole = reduce(partial(self.apply, "add"), rows)
            self._rows.setdefault(whole.wire, [part.wire for part in parts])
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
        array = self.array(base)
        if not is_number(exponent) or not math.isfinite(exponent):
            return self._varying_power(array, self.array(exponent))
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

    def _varying_power(self, base: Traced, exponent: Traced) -> Traced:
        apply, select = self.apply, self.select
        size = apply("abs", base * 1.0)
        result = apply("exp", exponent * apply("log", size))
        known = self.builder.known(base.wire)
        if known is not None and (known > 0).all():
            return result
        # A negative base has a power only at whole exponents. Its logarithm supplies the NaN.
        parity = apply("math.mod", exponent, 2.0)
        sign = select(parity, select(parity - 1.0, apply("log", base), -1.0), 1.0)
        result = result * select(apply("less", base, 0.0), sign, 1.0)
        infinite = apply("divide", 1.0, size)
        vanishing = select(exponent - 1.0, 0.0, base)  # A first power keeps its slope.
        at_zero = select(exponent, select(apply("less", 0.0, exponent), vanishing, infinite), 1.0)
        # Not `select` on the base, which would take NaN for zero.
        return select(apply("less", size, _SMALLEST), at_zero, result)
