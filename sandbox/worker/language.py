"""The language layer: turns source into a function, under RestrictedPython or without it."""

import builtins
import importlib
import operator
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from RestrictedPython import compile_restricted_exec

from sandbox.worker import guards
from sandbox.worker.namespace import curated_modules, seed_randomness
from sandbox.worker.policy import NumericalPolicy
from sandbox.worker.vocabulary import BUILTINS, PREDEFINED

FILENAME = "<candidate>"

# numpy and the compiler import these on first use, when files can no longer be opened.
_LAZY_IMPORTS = ("numpy.ma", "numpy.rec", "unicodedata")

_WARM_UP = """
import numpy as np
def f(a):
    b = np.linalg.inv(a) @ a.T + a.mean() + a.sum() + a.std() + a.clip(0, 1) + a.max() + a.min()
    b[0] += np.median(a) + np.percentile(a, 50) + np.unique(a)[0] + a.all() + a.any()
    return b + np.random.default_rng().normal()
"""


def preload() -> None:
    """Import and warm everything a candidate can reach. Call it before confining the process."""
    for name in _LAZY_IMPORTS:
        importlib.import_module(name)
    repr(load(_WARM_UP, "f", prelude="", restricted=True, seed=0)(np.eye(2)))


def load(
    source: str, entry: str, *, prelude: str, restricted: bool, seed: int
) -> Callable[..., Any]:
    """Run `source` and return its function `entry`. Call it only in a confined process.

    The functions that the trusted `prelude` defines are in scope. Raises SyntaxError when the
    language refuses the source, and whatever the source's top level raises.
    """
    # Showing a warning would open source files, and count against the output limit.
    warnings.simplefilter("ignore")
    if restricted:
        compiled = compile_restricted_exec(source, FILENAME, policy=NumericalPolicy)
        if compiled.errors:
            raise SyntaxError(compiled.errors[0])
        code, scope = compiled.code, _restricted_scope()
    else:
        code, scope = compile(source, FILENAME, "exec"), _plain_scope()
    scope.update(_helpers(prelude))
    seed_randomness(seed)
    exec(code, scope)
    function: Callable[..., Any] | None = scope.get(entry)
    if not callable(function):
        raise NameError(f"the program defines no function {entry!r}")
    return function


def _plain_scope() -> dict[str, Any]:
    modules = {name: importlib.import_module(path) for name, path in PREDEFINED.items()}
    return {"__name__": "candidate", **modules}


def _restricted_scope() -> dict[str, Any]:
    allowed = {name: getattr(builtins, name) for name in BUILTINS}
    return {
        "__builtins__": {**allowed, "__import__": guards.import_module},
        "_getattr_": guards.read_attribute,
        "_getitem_": guards.read_item,
        "_write_": guards.writable,
        "_apply_": operator.call,
        **{name: curated_modules()[path] for name, path in PREDEFINED.items()},
    }


def _helpers(prelude: str) -> dict[str, FunctionType]:
    """The prelude's own functions. They keep their globals, and the real modules, to themselves."""
    scope = _plain_scope()
    exec(prelude, scope)
    return {
        name: value
        for name, value in scope.items()
        if isinstance(value, FunctionType) and value.__globals__ is scope
    }
