"""Plain data, as it crosses between a program and its evaluator. Nothing is ever pickled.

A value becomes JSON, with arrays attached raw. What JSON lacks is `{"is": kind, "of": parts}`.
Unpacking builds only the types that are named here, so no received value has behaviour of its own.
"""

import dataclasses
import functools
import importlib
from collections import Counter, OrderedDict, deque, namedtuple
from collections.abc import Callable, Collection, ItemsView, KeysView, ValuesView
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from sandbox.worker.wire import DTYPES

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset, "deque": deque}
_MAPPINGS: dict[str, Any] = {"Counter": Counter, "OrderedDict": OrderedDict, "dict": dict}
_ITEM_TYPES = {"U": np.str_, "S": np.bytes_, "O": np.object_}
# With a method of such a name, an object could pass for plain data and lie: `np.sum` calls `sum`.
PLAIN_METHODS = frozenset(
    name for kind in (np.ndarray, list, dict, set, str, int, float) for name in dir(kind)
)


class CannotCross(Exception):
    """The value is not plain data. The message names it."""


class References(Protocol):
    """What one side does about values that are not plain data."""

    def refer(self, value: object) -> Any:
        """JSON that stands for `value`. Raises CannotCross."""

    def resolve(self, reference: Any) -> object:
        """What the other side's `refer` stands for."""


class Fields(dict[str, Any]):
    """A dict whose keys are attributes too, as in the results of scipy's optimisers."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self or callable(self[name]):
            raise AttributeError(name)
        return self[name]


class Codec:
    """`shared` names the task's modules that both sides have. Their enums and records cross."""

    def __init__(self, references: References, shared: Collection[str]) -> None:
        self._references = references
        self._shared = shared

    def pack(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, float, str) or (kind is int and abs(value) < 2**63):
            return value
        if issubclass(kind, list):
            return [self.pack(item) for item in value]
        name, parts = self._task_value(value) or self._parts(value)
        return {"is": name, "of": parts}

    def unpack(self, packed: Any) -> Any:
        """Raises any exception if `packed` is not what `pack` makes."""
        if type(packed) is list:
            return [self.unpack(item) for item in packed]
        if type(packed) is not dict:
            return packed
        kind, parts = packed["is"], packed["of"]
        if kind == "reference":
            return self._references.resolve(parts)
        if kind == "task":
            return self._of_task(*self.unpack(parts))
        return _BUILDERS[kind](*self.unpack(parts))

    def _parts(self, value: Any) -> tuple[str, Any]:
        kind, pack = type(value), self.pack
        is_tensor = hasattr(kind, "__dlpack__") and hasattr(kind, "__array__")  # as in jax, torch
        if is_tensor or issubclass(kind, np.generic):
            name, array = "array" if is_tensor else "scalar", np.asarray(value)
            if array.dtype.kind in _ITEM_TYPES:
                items = pack(array.reshape(-1).tolist())
                return "items", [name, array.dtype.kind, array.shape, items]
            return name, [_numeric(array)]
        for base, parts in _ATOMS.items():
            if issubclass(kind, base):
                return base.__name__, parts(value)
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return "namedtuple", [kind.__name__, value._fields, pack(list(value))]
        for name, base in _COLLECTIONS.items():
            if issubclass(kind, base):
                return name, [pack(list(value))]
        if issubclass(kind, KeysView | ValuesView | ItemsView):
            return "tuple", [pack(list(value))]
        for name, base in _MAPPINGS.items():
            if issubclass(kind, base):
                name = "fields" if hasattr(kind, "__getattr__") else name
                return name, [pack(list(value)), pack(list(value.values()))]
        if kind is SimpleNamespace:
            return "namespace", [pack(vars(value))]
        return "reference", self._references.refer(value)

    def _task_value(self, value: Any) -> tuple[str, Any] | None:
        kind = type(value)
        if kind.__module__ not in self._shared:
            return None
        if isinstance(value, Enum):
            return "task", [kind.__module__, kind.__qualname__, value.name]
        if dataclasses.is_dataclass(kind):
            return "task", [kind.__module__, kind.__qualname__, self.pack(fields_of(value))]
        return None

    def _of_task(self, module: str, name: str, content: Any) -> object:
        if module not in self._shared:
            raise ValueError(f"the module {module!r} is not shared")
        kind: Any = importlib.import_module(module)
        for part in name.split("."):
            kind = vars(kind)[part]
        if kind.__module__ != module:
            raise ValueError(f"{name!r} is not defined in {module!r}")
        if issubclass(kind, Enum):
            return kind[content]
        record = object.__new__(kind)
        for field in dataclasses.fields(kind):
            object.__setattr__(record, field.name, content[field.name])
        return record


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _numeric(array: Any) -> Any:
    widest = {"f": np.float64, "c": np.complex128}.get(array.dtype.kind)
    for dtype in (array.dtype.newbyteorder("="), *([np.dtype(widest)] if widest else [])):
        if dtype.str in DTYPES:
            return array.astype(dtype, copy=False)
    raise CannotCross(f"an array of {array.dtype}")


def _array(array: Any) -> Any:
    # A bool of 2 would be neither True nor False.
    return np.asarray(array.view(np.uint8) != 0) if array.dtype.kind == "b" else np.asarray(array)


def _items(name: str, kind: str, shape: list[int], items: list[Any]) -> Any:
    flat: Any = np.fromiter(items, object, len(items)).astype(_ITEM_TYPES[kind])
    return flat[0] if name == "scalar" else flat.reshape(shape)


@functools.lru_cache(maxsize=256)
def _record_type(name: str, fields: tuple[str, ...]) -> Any:
    return namedtuple(name if name.isidentifier() else "Record", fields, rename=True)


def _honest(fields: dict[str, Any]) -> dict[str, Any]:
    for name, value in fields.items():
        if name.startswith("__") or (name in PLAIN_METHODS and callable(value)):
            raise ValueError(f"a record cannot have the method {name!r}")
    return fields


def _mapping(kind: Any) -> Callable[[list[Any], list[Any]], object]:
    return lambda keys, values: kind(dict(zip(keys, values, strict=True)))


_ATOMS: dict[type, Callable[[Any], list[Any]]] = {
    int: lambda value: [hex(value)],
    float: lambda value: [float.__float__(value)],
    str: lambda value: [str.__str__(value)],
    complex: lambda value: [value.real, value.imag],
    bytes: lambda value: [bytes(value)],
    bytearray: lambda value: [bytes(value)],
    Fraction: lambda value: [hex(value.numerator), hex(value.denominator)],
    Decimal: lambda value: [str(value)],
    range: lambda value: [value.start, value.stop, value.step],
    slice: lambda value: [value.start, value.stop, value.step],
    PurePath: lambda value: [str(value)],
}
_BUILDERS: dict[str, Callable[..., object]] = {
    "int": lambda digits: int(digits, 16),
    "float": float,
    "str": str,
    "complex": complex,
    "bytes": bytes.__bytes__,
    "bytearray": lambda content: bytearray(bytes.__bytes__(content)),
    "Fraction": lambda above, below: Fraction(int(above, 16), int(below, 16)),
    "Decimal": Decimal,
    "range": range,
    "slice": slice,
    "PurePath": PurePath,
    "array": _array,
    "scalar": lambda array: _array(array).reshape(())[()],
    "items": _items,
    "namedtuple": lambda name, fields, items: _record_type(name, tuple(fields))(
        *_honest(dict(zip(fields, items, strict=True))).values()
    ),
    "namespace": lambda fields: SimpleNamespace(**_honest(fields)),
    **_COLLECTIONS,
    **{name: _mapping(kind) for name, kind in (_MAPPINGS | {"fields": Fields}).items()},
}
