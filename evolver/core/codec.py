"""Typed values as the plain data that passes into and out of the sandbox.

Plain data is what JSON holds, with arrays and bytes. It names no type: the reader declares one, and
the data must fit it. So a message can build only the dataclasses that its reader expects.
"""

import functools
import inspect
import typing
from abc import ABC
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from types import NoneType, UnionType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Reader = Callable[[Any], Any]

# Under this key, an heir of an abstract dataclass says which one it is.
_HEIR = "class"
# JSON does not tell 1.0 from 1, and to Python a bool is an int.
_SIMPLE: dict[Any, tuple[type, ...]] = {
    float: (float, int),
    **{kind: (kind,) for kind in (NoneType, bool, int, str, bytes)},
}


class Malformed(ValueError):
    """Plain data does not have the type that was declared for it."""


def to_plain(value: Any) -> Any:
    if type(value) in _SIMPLE:
        return value
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    if is_dataclass(value):
        plain = {one.name: to_plain(getattr(value, one.name)) for one in fields(value)}
        return plain | {_HEIR: type(value).__name__} if isinstance(value, ABC) else plain
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value


def from_plain(kind: Any, data: Any) -> Any:
    """`kind` is an annotation. Of a union, the first member that fits is taken."""
    return _reader(kind)(data)


def arguments_for(function: Callable[..., Any], data: Any) -> dict[str, Any]:
    """Named plain data, read as the function's annotations say."""
    kinds, arguments = _parameters(function), {}
    for name, item in _checked(data, dict).items():
        if name not in kinds:
            raise Malformed(f"{name!r:.40} is not expected")
        try:
            arguments[name] = from_plain(kinds[name], item)
        except Malformed as error:
            raise Malformed(f"{name}: {error}") from None
    return arguments


@functools.cache
def _parameters(function: Callable[..., Any]) -> dict[str, Any]:
    hints = typing.get_type_hints(function)
    return {name: hints.get(name, Any) for name in inspect.signature(function).parameters}


@functools.cache
def _reader(kind: Any) -> Reader:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return lambda data: data
    if kind in _SIMPLE:
        return lambda data: _checked(data, *_SIMPLE[kind])
    if origin is Literal:
        return functools.partial(_choice, {one: one for one in parts})
    if origin in (np.ndarray, NDArray):
        return functools.partial(_array, (*typing.get_args(parts[-1]), parts[-1])[0])
    if origin is None and issubclass(kind, Enum):
        return functools.partial(_choice, {one.value: one for one in kind})
    if is_dataclass(kind):
        return functools.partial(_record, kind)
    readers = [_reader(part) for part in parts if part is not ...]
    if origin in (UnionType, typing.Union):
        return functools.partial(_first_that_fits, readers)
    if origin in (dict, Mapping):
        key, item = readers
        return lambda data: {key(k): item(v) for k, v in _checked(data, dict).items()}
    if origin is tuple and ... not in parts:
        return functools.partial(_row, readers)
    if origin in (tuple, list, Sequence):
        collect = tuple if origin is tuple else list
        return lambda data: collect(map(readers[0], _checked(data, list)))
    raise TypeError(f"{kind} cannot be read from plain data")


def _checked(data: Any, *kinds: type) -> Any:
    if type(data) not in kinds:
        raise Malformed(f"expected {kinds[0].__name__}, not {type(data).__name__}")
    return data


def _choice(options: Mapping[str, Any], data: Any) -> Any:
    if _checked(data, str) not in options:
        raise Malformed(f"expected one of {', '.join(options)}")
    return options[data]


def _array(dtype: Any, data: Any) -> NDArray[Any]:
    """Arithmetic on an array with no axes gives a plain number, so that counts as one."""
    array = np.asarray(_checked(data, np.ndarray, float))
    if not np.can_cast(array.dtype, dtype):
        raise Malformed(f"expected an array of {dtype.__name__}, not of {array.dtype}")
    return array.astype(dtype, copy=False)


def _row(readers: Sequence[Reader], data: Any) -> tuple[Any, ...]:
    if len(_checked(data, list)) != len(readers):
        raise Malformed(f"expected {len(readers)} items, not {len(data)}")
    return tuple(read(item) for read, item in zip(readers, data, strict=True))


def _record(kind: Any, data: Any) -> Any:
    if issubclass(kind, ABC):
        data = dict(_checked(data, dict))
        kind = _choice({one.__name__: one for one in _heirs(kind)}, data.pop(_HEIR, None))
    try:
        return kind(**arguments_for(kind, data))
    except TypeError as error:  # A field is missing.
        raise Malformed(str(error)) from None


def _heirs(kind: type[Any]) -> Iterator[type]:
    yield kind
    for child in kind.__subclasses__():
        yield from _heirs(child)


def _first_that_fits(readers: Sequence[Reader], data: Any) -> Any:
    reasons = []
    for read in readers:
        try:
            return read(data)
        except Malformed as error:
            reasons.append(str(error))
    raise Malformed("; or ".join(reasons))
