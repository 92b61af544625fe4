"""The curated stand-ins for numpy, math and random. A candidate never holds a real module."""

import functools
import pkgutil
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from sandbox.worker.vocabulary import BIT_GENERATORS, MODULES


class Namespace:
    """The allowed members of one module.

    It has no `__name__`, so `from a import b` cannot fall back on `sys.modules`.
    """

    def __init__(self, members: dict[str, object]) -> None:
        vars(self).update(members)


class Joiner:
    """`np.r_` or `np.c_` without string keys, which numpy looks up in its caller's frame."""

    def __init__(self, joiner: Any) -> None:
        self._joiner = joiner

    def __getitem__(self, key: object) -> Any:
        if isinstance(key, str):
            raise TypeError("np.r_ and np.c_ take arrays, numbers and slices")
        return self._joiner[key]


class _MatchesArrays(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, np.ndarray)


class _ArrayType(metaclass=_MatchesArrays):
    """`np.ndarray` for `isinstance` alone: the real constructor lays arrays over raw memory."""

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("np.ndarray cannot be called; use np.array or np.zeros")


def seed_randomness(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)


def _always_seeded(make: Callable[[Any], object]) -> Callable[..., object]:
    """Take a missing seed from the seeded stream, where `make` would ask the operating system."""

    def seeded(seed: object = None) -> object:
        return make(random.getrandbits(32) if seed is None else seed)

    return seeded


def _needing_a_seed(make: Callable[[Any], object]) -> Callable[..., object]:
    def seeded(seed: object = None) -> object:
        if seed is None:
            raise TypeError("a bit generator needs a seed; or use np.random.default_rng()")
        return make(seed)

    return seeded


def _pad(array: Any, pad_width: Any, mode: Any = "constant", **options: Any) -> Any:
    if mode == "empty":
        raise ValueError("np.pad cannot leave its padding uninitialised")
    return np.pad(array, pad_width, mode, **options)


def _replacements() -> dict[str, object]:
    return {
        # The real ones expose whatever the memory held before, and make scores unrepeatable.
        "numpy.empty": np.zeros,
        "numpy.empty_like": np.zeros_like,
        "numpy.pad": _pad,
        "numpy.ndarray": _ArrayType,
        "numpy.r_": Joiner(np.r_),
        "numpy.c_": Joiner(np.c_),
        "numpy.random.seed": _always_seeded(np.random.seed),
        "numpy.random.default_rng": _always_seeded(np.random.default_rng),
        "numpy.random.RandomState": _always_seeded(np.random.RandomState),
        "random.seed": _always_seeded(random.seed),
        "random.Random": _always_seeded(random.Random),
        **{
            f"numpy.random.{name}": _needing_a_seed(getattr(np.random, name))
            for name in BIT_GENERATORS
        },
    }


@functools.cache
def curated_modules() -> dict[str, Namespace]:
    """Every allowed module's stand-in, by its dotted name."""
    replacements = _replacements()
    curated: dict[str, Namespace] = {}
    for path in sorted(MODULES, reverse=True):  # a submodule before its parent
        module = pkgutil.resolve_name(path)
        members = {
            name: replacements.get(f"{path}.{name}", getattr(module, name))
            for name in MODULES[path]
            if hasattr(module, name)
        }
        curated[path] = replacements[path] = Namespace(members)
    return curated
