"""What restricted code calls in place of `a.b`, `a[i]`, `a[i] = x` and `import`.

Each guard is an allow-list by type: a value of any other type can be passed on, never opened.
"""

import functools
import importlib
import itertools
import random
from typing import Any

import numpy as np

from sandbox.worker import vocabulary
from sandbox.worker.namespace import Joiner, Namespace, curated_modules

_SERIES = tuple(
    getattr(np.polynomial, name)
    for name in vocabulary.MODULES["numpy.polynomial"]
    if name[0].isupper()
)
_ATTRIBUTES: tuple[tuple[tuple[type, ...], frozenset[str]], ...] = (
    ((Namespace,), frozenset().union(*vocabulary.MODULES.values())),
    ((np.matrix,), vocabulary.MATRIX),
    ((np.ma.MaskedArray,), vocabulary.MASKED_ARRAY),
    ((np.ndarray, np.number, np.bool_), vocabulary.ARRAY),
    ((np.broadcast, np.dtype, np.flatiter), vocabulary.words("copy itemsize ndim shape size")),
    (_SERIES, vocabulary.SERIES),
    ((np.poly1d,), vocabulary.POLY1D),
    ((int, float, complex), vocabulary.NUMBER),
    ((list, dict, set, frozenset, range, slice), vocabulary.COLLECTION),
    ((tuple,), vocabulary.COLLECTION | vocabulary.DECOMPOSITION),
    ((np.ufunc, *map(type, (np.ma.add, np.ma.maximum))), vocabulary.UFUNC),
    ((np.finfo, np.iinfo), vocabulary.NUMBER_LIMITS),
    ((np.random.Generator,), vocabulary.GENERATOR),
    ((np.random.RandomState,), vocabulary.RANDOM_STATE | {"seed"}),
    ((random.Random,), vocabulary.RANDOM | {"seed"}),
)
_CLASS_METHODS: dict[type, frozenset[str]] = {
    **dict.fromkeys(_SERIES, vocabulary.words("basis cast fit fromroots identity interpolate")),
    itertools.chain: frozenset({"from_iterable"}),
}
_INDEX_TRICKS = (Joiner, *map(type, (np.mgrid, np.ogrid, np.s_)))
_WRITABLE = (np.ndarray, list, dict, np.flatiter, np.poly1d)
_READABLE = (*_WRITABLE, tuple, range, np.number, np.bool_, *_INDEX_TRICKS)


@functools.cache
def _attributes_of(kind: type) -> frozenset[str]:
    return next((names for kinds, names in _ATTRIBUTES if issubclass(kind, kinds)), frozenset())


def read_attribute(value: object, name: str) -> Any:
    kind: type = type(value)
    if name in _attributes_of(kind):
        return getattr(value, name)
    if isinstance(value, type) and name in _CLASS_METHODS.get(value, ()):
        return getattr(value, name)
    raise AttributeError(f"attribute {name!r} of {kind.__name__} is not available")


def read_item(value: Any, key: Any) -> Any:
    if isinstance(value, _READABLE):
        return value[key]  # type: ignore[index]
    raise TypeError(f"{type(value).__name__} cannot be indexed")


def writable(value: object) -> object:
    if isinstance(value, _WRITABLE):
        return value
    raise TypeError(f"{type(value).__name__} does not support item assignment")


def import_module(
    name: str,
    _globals: object = None,
    _locals: object = None,
    fromlist: object = None,
    level: int = 0,
) -> Namespace | None:
    if fromlist is not None and not fromlist:
        # No import statement passes an empty list. It is numpy's C code, importing its own parts
        # while a candidate's frame is on top; it takes the module from sys.modules afterwards.
        importlib.import_module(name)
        return None
    modules = curated_modules()
    if level or name not in modules:
        raise ImportError(f"module {name!r} is not available")
    return modules[name if fromlist else name.partition(".")[0]]
