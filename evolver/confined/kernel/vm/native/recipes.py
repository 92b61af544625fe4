"""Learns the vector operations of a step by running the interpreter's own source on symbols.

So a step is defined once, and its translation rounds exactly as the interpreter does.
"""

import sys
from functools import cache
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from evolver.confined.kernel.vm import lanes, steps
from evolver.confined.kernel.vm.layout import LAST_ELEMENTWISE, REGISTER_BYTES, Step
from evolver.confined.kernel.vm.native import tables
from evolver.confined.kernel.vm.native.tables import OWN, TO, A, B, C, Operation

_SPAN = 2**20  # between the made-up addresses of a step's operands
_MANTISSA = 2.0**23
_EXPONENT_BIAS = 127


class Symbol(NamedTuple):
    """A value of a recipe. Arithmetic on it is noted in the recipe that is being learnt."""

    origin: int
    offset: int

    def __add__(self, other: Any) -> Any:
        return _TRACER.apply(Operation.ADD, self, other)

    def __sub__(self, other: Any) -> Any:
        return _TRACER.apply(Operation.SUBTRACT, self, other)

    def __mul__(self, other: Any) -> Any:
        return _TRACER.apply(Operation.MULTIPLY, self, other)

    def __truediv__(self, other: Any) -> Any:
        return _TRACER.apply(Operation.DIVIDE, self, other)


_NOTHING, _MASK, _ERROR = (Symbol(OWN, one) for one in (tables.NOTHING, tables.MASK, tables.ERROR))

# Each line is an operation, its result, a, b and c.
Recipe = list[tuple[Operation, Symbol, Symbol, Symbol, Symbol]]


class _Tracer:
    """Has a method for each function of `lanes` that a step uses."""

    def __init__(self) -> None:
        self.constants = {0: Symbol(OWN, tables.ZERO)}  # by their bits
        self.begin()

    def begin(self) -> None:
        self._lines: Recipe = []
        self._known: dict[tuple[Any, ...], Symbol] = {}
        self._memory: dict[Symbol, Symbol] = {}
        self._compared: tuple[Symbol, ...] = ()

    def finish(self, error: Symbol) -> Recipe | None:
        """The recipe, in which each result is made in its own place. None if it is too long."""
        if len(self._lines) > tables.TEMPORARIES:
            return None
        results = {place: value for place, value in self._memory.items() if place.origin == TO}
        if error != _ERROR:
            results[_ERROR] = error
        names: dict[Symbol, Symbol] = {}
        for place, value in results.items():
            if value.origin == OWN and value.offset < tables.TEMPORARIES and value not in names:
                names[value] = place
            else:
                self._lines.append((Operation.COPY, place, _NOTHING, _NOTHING, value))
        return [
            (operation, names.get(to, to), names.get(a, a), names.get(b, b), names.get(c, c))
            for operation, to, a, b, c in self._lines
        ]

    def apply(self, operation: Operation, a: Symbol, b: Symbol, c: Symbol = _NOTHING) -> Symbol:
        key = operation, a, b, c, self._compared if c == _MASK else ()
        if key not in self._known:
            self._known[key] = Symbol(OWN, len(self._lines))
            self._lines.append((operation, self._known[key], a, b, c))
        return self._known[key]

    def _constant(self, bits: int) -> Symbol:
        return self.constants.setdefault(bits, Symbol(OWN, tables.ZERO + len(self.constants)))

    def load(self, address: int) -> Symbol:
        place = Symbol(*divmod(address // REGISTER_BYTES, _SPAN))
        return self._memory.get(place, place)

    def store(self, address: int, value: Symbol) -> None:
        self._memory[Symbol(*divmod(address // REGISTER_BYTES, _SPAN))] = value

    def splat(self, number: float) -> Symbol:
        return self._constant(int(np.float32(number).view(np.uint32)))

    def if_less(self, x: Symbol, y: Symbol, then: Symbol, otherwise: Symbol) -> Symbol:
        if (then, otherwise) == (x, y):
            return self.apply(Operation.LESSER, x, y)
        if (then, otherwise) == (y, x):
            return self.apply(Operation.GREATER, y, x)
        if self._compared != (x, y):
            self._lines.append((Operation.COMPARE, _MASK, x, y, _NOTHING))
            self._compared = x, y
        return self.apply(Operation.BLEND, otherwise, then, _MASK)

    def multiply_add(self, a: Symbol, b: Symbol, c: Symbol) -> Symbol:
        return self.apply(Operation.MULTIPLY_ADD, a, b, c)

    def absolute(self, x: Symbol) -> Symbol:
        return self.apply(Operation.AND, x, self._constant(0x7FFFFFFF))

    def square_root(self, x: Symbol) -> Symbol:
        return self.apply(Operation.SQRT, _NOTHING, x)

    def nearest(self, x: Symbol) -> Symbol:
        return self.apply(Operation.NEAREST, _NOTHING, x)

    def _both_ways(self, operation: Operation, x: Symbol, y: Symbol) -> Symbol:
        return self.apply(Operation.OR, self.apply(operation, x, y), self.apply(operation, y, x))

    def minimum(self, x: Symbol, y: Symbol) -> Symbol:
        return self._both_ways(Operation.LESSER, x, y)

    def maximum(self, x: Symbol, y: Symbol) -> Symbol:
        return self._both_ways(Operation.GREATER, x, y)

    # These two shift bits by multiplying, which is exact, and needs no further operations.
    def power_of_two(self, whole: Symbol) -> Symbol:
        bias = self.splat(_EXPONENT_BIAS * _MANTISSA)
        bits = self.multiply_add(whole, self.splat(_MANTISSA), bias)
        return self.apply(Operation.TO_INTEGER, _NOTHING, bits)

    def exponent(self, x: Symbol) -> Symbol:
        bits = self.apply(Operation.AND, x, self._constant(0x7F800000))
        shifted = self.apply(Operation.FROM_INTEGER, _NOTHING, bits)
        return self.multiply_add(shifted, self.splat(1 / _MANTISSA), self.splat(-_EXPONENT_BIAS))


_TRACER = _Tracer()


@cache
def _on_symbols(module: ModuleType) -> SimpleNamespace:
    """A module's compiled functions as plain Python, which call the tracer in place of `lanes`."""
    names = dict(vars(module))
    for name, value in vars(module).items():
        if value is getattr(lanes, name, None) and not name.startswith("_"):
            names[name] = getattr(_TRACER, name, value)
        elif isinstance(value, ModuleType) and value.__package__ == steps.__package__:
            names[name] = _on_symbols(value)
        elif function := getattr(value, "py_func", None):
            if function.__module__ == module.__name__:
                names[name] = FunctionType(function.__code__, names)
            else:
                names[name] = getattr(_on_symbols(sys.modules[function.__module__]), name)
    return SimpleNamespace(**names)


@cache
def recipe(step: Step, n: int, m: int, k: int) -> Recipe | None:
    """What a step does: to one element if it is element-wise, else to arrays of this extent."""
    _TRACER.begin()
    symbolic = _on_symbols(steps)
    places = tuple(origin * _SPAN * REGISTER_BYTES for origin in (TO, A, B, C))
    if step <= LAST_ELEMENTWISE:
        return _TRACER.finish(symbolic.on_element(step, places, _ERROR))
    return _TRACER.finish(symbolic.on_arrays(step, places, (n, m, k), _ERROR))


def constants() -> list[int]:
    """The bits of the constants of all recipes so far, from ZERO on."""
    return list(_TRACER.constants)
