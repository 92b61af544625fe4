"""The language layer: turns source into a function, under RestrictedPython or without it."""

import builtins
import importlib
import operator
import warnings
from collections.abc import Callable
from types import CodeType, FunctionType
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
    """Compile `source`, run it and return its function `entry`; see the two steps below."""
    code = compile_source(source, restricted=restricted)
    return run(code, entry, prelude=prelude, restricted=restricted, seed=seed)


def compile_source(source: str, *, restricted: bool) -> CodeType:
    """Executes nothing. Raises SyntaxError when the language refuses the source."""
    # A warning would open source files to show itself, and count against the output limit.
    with warnings.catch_warnings(action="ignore"):
        if not restricted:
            return compile(source, FILENAME, "exec")
        compiled = compile_restricted_exec(source, FILENAME, policy=NumericalPolicy)
    if compiled.errors:
        raise SyntaxError(compiled.errors[0])
    code: CodeType = compiled.code
    return code


def run(
    code: CodeType, entry: str, *, prelude: str, restricted: bool, seed: int
) -> Callable[..., Any]:
    """Execute compiled source and return its function `entry`. Only for a confined process.

    The functions that the trusted `prelude` defines are in scope.
    """
    warnings.simplefilter("ignore")
    scope = _restricted_scope() if restricted else _plain_scope()
    if prelude:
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
