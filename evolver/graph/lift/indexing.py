"""Reading and writing parts of an array, and changing its shape."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from evolver.core.operations import STREAM
from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value, Writes


def is_mask(key: Value) -> bool:
    return isinstance(key, Traced) and key.kind == Kind.BOOLEAN


class _Slice(Traced):
    """Part of another array. A write to either shows in both."""

    def __init__(self, tracer: Tracer, base: Traced, keys: tuple[Value, ...], part: Traced) -> None:
        super().__init__(part.wire, part.shape, base.kind, tracer)
        self._base, self._keys, self._base_wire = base, keys, base.wire

    @property
    def owner(self) -> Traced:
        return self._base.owner

    def wire_after(self, writes: Writes) -> int:
        self._tracer.spend(1)
        if (wire := self._base.wire_after(writes)) == self._base_wire:
            return self.first_wire
        return _part(self._tracer, self._tracer.wrap(wire), self._keys).wire

    def write(self, value: Traced) -> None:
        write(self._tracer, self._base, self._keys, value)


class Numbering:
    """Numbers the elements of arrays from 1, so that numpy itself can say where each one goes."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._kind = tracer, Kind.BOOLEAN
        self._places: list[tuple[Traced, int | None]] = [(tracer.constant(0.0), None)]
        self._rows: dict[tuple[int, ...], Traced] = {}

    def of(self, value: Value) -> Any:
        array, first = self._tracer.array(value), len(self._places)
        self._kind = max(self._kind, array.kind)
        for row in _rows(self._tracer, array) if array.shape else []:
            count, start = self._tracer.count(row), len(self._places)
            self._rows[tuple(range(start, start + count))] = row
            self._places += [(row, position) for position in range(count)]
        self._places += [] if array.shape else [(array, None)]
        return np.arange(first, len(self._places)).reshape(array.shape)

    def array(self, numbers: Any) -> Traced:
        """The array that has these elements. Number 0 is a zero."""
        if numbers.ndim > 2:
            raise NotLiftable("a graph has no arrays of more than two axes")
        if not numbers.ndim:
            whole, position = self._places[numbers]
            result = whole if position is None else self._tracer.item(whole, position)
        elif numbers.ndim == 1 and tuple(numbers) in self._rows:
            result = self._rows[tuple(numbers)]
        else:
            result = self._tracer.stack([self.array(one) for one in numbers])
        return self._tracer.wrap(result.wire, self._kind)


def read(tracer: Tracer, array: Traced, key: Value) -> Traced:
    keys = _fixed_keys(tracer, key)
    part = _part(tracer, array, keys)
    if part.shape and not any(isinstance(one, np.ndarray) for one in keys):
        return _Slice(tracer, array, keys, part)
    return tracer.wrap(part.wire, array.kind)


def _part(tracer: Tracer, array: Traced, keys: tuple[Value, ...]) -> Traced:
    if any(one is ... or isinstance(one, np.ndarray) for one in keys):
        numbering = Numbering(tracer)
        return numbering.array(numbering.of(array)[keys])
    result = array = tracer.wrap(array.wire, array.kind)  # The steps are no views of the original.
    match [key for key in keys if key is not None], len(array.shape):
        case [], _:
            pass
        case [first], 1 | 2:
            result = _along_first_axis(tracer, array, first)
        case [first, second], 2:
            rows = _along_first_axis(tracer, array, first)
            result = transposed(tracer, _along_first_axis(tracer, transposed(tracer, rows), second))
        case _:
            what = f"shape {array.shape}" if array.shape else "a single number"
            raise NotLiftable(f"there are too many indices for {what}")
    return reshaped(tracer, result, np.empty(array.shape)[keys].shape) if None in keys else result


def write(tracer: Tracer, array: Traced, key: Value, value: Value) -> None:
    if is_mask(key):
        array.write(through_mask(tracer, array, key, value, value))
        return
    keys = _fixed_keys(tracer, key)
    if all(isinstance(key, slice) and key == slice(None) for key in keys):
        array.write(tracer.spread(value, array))
        return
    numbering = Numbering(tracer)
    numbers, given = numbering.of(array), numbering.of(value)
    shape = np.shape(numbers[keys])
    try:
        numbers[keys] = np.broadcast_to(given, shape)
    except ValueError:
        raise NotLiftable(f"shape {given.shape} cannot be written into shape {shape}") from None
    array.write(numbering.array(numbers))


def rearranging(function: Callable[..., Any], depth: int = 0) -> Callable[..., Traced]:
    """A function of numpy that only moves the elements of arrays, which lie `depth` lists deep."""

    def lifted(tracer: Tracer, first: Value, *options: Value, **named: Value) -> Traced:
        numbering = Numbering(tracer)

        def numbered(value: Value, depth: int) -> Any:
            if depth and isinstance(value, tuple | list):
                return [numbered(one, depth - 1) for one in value]
            return numbering.of(value)

        counts = [_fixed(tracer, one) for one in (*options, *named.values())]
        if not named.keys() <= {"axis", "k", "shift"}:
            raise TypeError("only the order of the elements may change")
        given = numbered(first, depth)
        if function in (np.tile, np.repeat, np.diag):
            sizes = [abs(int(n)) + 1 for one in counts if one is not None for n in np.ravel(one)]
            tracer.spend(given.size * math.prod(sizes) ** (2 if function is np.diag else 1))
        moved = function(
            given, *counts[: len(options)], **dict(zip(named, counts[len(options) :], strict=True))
        )
        result = numbering.array(moved)
        is_view = isinstance(first, Traced) and np.may_share_memory(moved, given)
        return result.view_of(first) if is_view else result

    return lifted


def through_mask(tracer: Tracer, array: Value, mask: Traced, operand: Value, new: Value) -> Traced:
    """The array with `new` where the mask holds. `operand` is the assignment's right side."""
    if mask.shape != tracer.array(array).shape or tracer.array(operand).shape:
        raise NotLiftable("only a scalar can be written through a mask")
    return tracer.select(mask, new, array)


def transposed(tracer: Tracer, value: Value) -> Traced:
    array = tracer.array(value)
    return tracer.apply("transpose", array).view_of(array) if len(array.shape) == 2 else array


def reshaped(tracer: Tracer, value: Value, *lengths: Value) -> Traced:
    array = tracer.array(value)
    wanted = lengths[0] if len(lengths) == 1 else lengths
    if array.shape == STREAM and wanted in (-1, STREAM):
        return array
    shape = np.empty(array.shape).reshape(wanted).shape
    if shape == array.shape:
        return array
    if len(shape) > 2:
        raise NotLiftable("a graph has no arrays of more than two axes")
    if len(array.shape) == 1 and len(shape) == 2 and 1 in shape:
        result = tracer.apply("outer", *((array, [1.0]) if shape[1] == 1 else ([1.0], array)))
    elif len(array.shape) == 2 and len(shape) == 1 and 1 in array.shape:
        result = tracer.item(array if array.shape[0] == 1 else transposed(tracer, array), 0)
    else:
        numbering = Numbering(tracer)
        result = numbering.array(numbering.of(array).reshape(shape))
    return tracer.wrap(result.wire, array.kind).view_of(array)


def plain_key(tracer: Tracer, key: Value) -> Value:
    """A whole number or a slice, as Python's own."""
    if isinstance(key, slice):
        return slice(*(plain_key(tracer, one) for one in (key.start, key.stop, key.step)))
    if key is None or type(key) is int:
        return key
    return int(_fixed(tracer, key))


def _fixed(tracer: Tracer, value: Value) -> Any:
    if value is None or type(value) is int:
        return value
    array = tracer.array(value)
    known = tracer.builder.known(array.wire)
    if known is None or array.kind != Kind.INTEGER:
        raise NotLiftable("an index must be a fixed whole number, or a list or slice of them")
    return known.astype(int) if known.ndim else int(known)


def _fixed_keys(tracer: Tracer, key: Value) -> tuple[Value, ...]:
    return tuple(
        one if one is ... else (plain_key if isinstance(one, slice) else _fixed)(tracer, one)
        for one in (key if isinstance(key, tuple) else (key,))
    )


def _along_first_axis(tracer: Tracer, array: Traced, key: Value) -> Traced:
    if key == slice(None):
        return array
    count = tracer.count(array)
    if isinstance(key, int) and not -count <= key < count:
        raise NotLiftable(f"index {key} is out of range for a length of {count}")
    chosen = range(count)[key]
    if isinstance(chosen, int):
        return tracer.item(array, chosen)
    if len(array.shape) == 1:
        return tracer.stack([tracer.item(array, position) for position in chosen])
    return tracer.apply("matmul", tracer.constant(np.eye(count)[key]), array)


def _rows(tracer: Tracer, array: Traced) -> list[Traced]:
    if len(array.shape) == 1:
        return [array]
    return [tracer.apply("index", array, position=at) for at in range(array.shape[0])]
