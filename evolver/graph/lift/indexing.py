"""Reading and writing parts of an array, and changing its shape."""

import math

import numpy as np

from evolver.core.operations import STREAM
from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value


def is_mask(key: Value) -> bool:
    return isinstance(key, Traced) and key.kind == Kind.BOOLEAN


def read(tracer: Tracer, array: Traced, key: Value) -> Traced:
    keys = _plain_keys(key)
    result = array
    match [key for key in keys if key is not None], len(array.shape):
        case [], _:
            pass
        case [first], 1 | 2:
            result = _along_first_axis(tracer, array, first)
        case [first, second], 2:
            rows = _along_first_axis(tracer, array, first)
            result = transposed(tracer, _along_first_axis(tracer, transposed(tracer, rows), second))
        case _:
            raise NotLiftable("an array has too many indices")
    if None in keys:
        result = reshaped(tracer, result, np.empty(array.shape)[keys].shape)
    return tracer.wrap(result.wire, array.kind).view_of(array)


def write(tracer: Tracer, array: Traced, key: Value, value: Value) -> None:
    if is_mask(key):
        array.write(through_mask(tracer, array, key, value, value))
        return
    keys = _plain_keys(key)
    if all(key == slice(None) for key in keys):
        array.write(tracer.spread(value, array))
        return
    # Numbering the elements shows where numpy would write, whatever the key.
    width = array.shape[-1] if len(array.shape) == 2 else tracer.count(array)
    places = np.arange(math.prod(array.shape)).reshape(array.shape)[keys]
    given = tracer.spread(value, tracer.constant(places))
    if given.shape != places.shape:
        raise NotLiftable(f"shape {given.shape} cannot be written into shape {places.shape}")
    elements = _elements(tracer, array)
    for place, element in zip(places.ravel(), _elements(tracer, given), strict=True):
        elements[place] = element
    rows = [elements[start : start + width] for start in range(0, len(elements), width)]
    array.write(tracer.array(rows if len(array.shape) == 2 else elements))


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
        elements = _elements(tracer, array)
        order = np.arange(len(elements)).reshape(shape).tolist()
        if len(shape) == 2:
            result = tracer.array([[elements[place] for place in row] for row in order])
        else:
            result = tracer.stack(elements) if shape else elements[0]
    return tracer.wrap(result.wire, array.kind).view_of(array)


def plain_key(key: Value) -> Value:
    numbers = (key.start, key.stop, key.step) if isinstance(key, slice) else (key,)
    if not all(number is None or type(number) is int for number in numbers):
        raise NotLiftable("an index must be a fixed whole number or slice")
    return key


def _plain_keys(key: Value) -> tuple[Value, ...]:
    return tuple(map(plain_key, key if isinstance(key, tuple) else (key,)))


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


def _elements(tracer: Tracer, array: Traced) -> list[Traced]:
    if not array.shape:
        return [array]
    return [element for item in tracer.items(array) for element in _elements(tracer, item)]
