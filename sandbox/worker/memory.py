"""Shows that a gated program remembers nothing from one call to the next.

Only such a program may answer for many trajectories in one process. The language layer leaves it
two places for a memory: state that belongs to the process, which the source must name in order to
use it, and the objects that exist once the source is loaded, which are compared after every call.
"""

import re
from collections.abc import Callable, Iterable
from operator import is_
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType, NoneType
from typing import Any

import numpy as np

from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker.language import FILENAME
from sandbox.worker.namespace import Namespace

# No final verdict: the launcher answers it by starting again, with a process for each trajectory.
REMEMBERS = Verdict(Status.INVALID, detail="keeps a memory between calls")
# With more than this to compare at every call, a process for each trajectory costs less.
MOST_WATCHED_BYTES = 1 << 18

# Rebound globals, random streams, the shared objects of `np.ma`, and settings such as `seterr`.
_PROCESS_STATE = re.compile(r"\b(global|random|ma)\b|\.set(?!default|diff|xor)")
_UNCHANGING = (
    *(NoneType, int, float, complex, str, bytes, range, type(...), np.number, np.bool_, np.dtype),
    *(np.finfo, np.iinfo, np.ufunc, type(np.sum), Namespace, ModuleType),
)


def names_process_state(normal_source: str) -> bool:
    return _PROCESS_STATE.search(normal_source) is not None


def watched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, made to fail with `REMEMBERS` at the first call that leaves a trace."""
    arrays, holders = _changeable(function)
    if not arrays and not holders:
        return function
    values = [(array, array.shape, array.tobytes()) for array in arrays]
    members = [(holder, _members(holder)) for holder in holders]

    def call(*arguments: Any) -> Any:
        result = function(*arguments)
        for array, shape, data in values:
            if array.tobytes() != data or array.shape != shape:
                raise CandidateFailure(REMEMBERS)
        for holder, before in members:
            now = _members(holder)
            if len(now) != len(before) or not all(map(is_, now, before)):
                raise CandidateFailure(REMEMBERS)
        return result

    return call


def _changeable(function: object) -> tuple[list[Any], list[Any]]:
    """The arrays, and the lists, dicts and closure cells, that a call can reach and outlive."""
    arrays, holders, size = [], [], 0
    seen: dict[int, object] = {}
    pending = [function]
    while pending:
        value = pending.pop()
        if id(value) in seen or isinstance(value, _UNCHANGING):
            continue
        seen[id(value)] = value
        if type(value) is np.ndarray and not value.dtype.hasobject:
            arrays.append(value)
            size += value.nbytes
        elif type(value) in (list, dict, CellType):
            holders.append(value)
            pending += (members := _members(value))
            size += 256 * len(members)  # Comparing one member takes as long as that many bytes.
        else:
            pending += _parts(value)
        if size > MOST_WATCHED_BYTES:
            raise CandidateFailure(REMEMBERS)
    return arrays, holders


def _parts(value: object) -> Iterable[object]:
    """What an object that cannot itself change refers to. An unknown kind may hide anything."""
    match value:
        case tuple() | frozenset():
            return value
        case slice():
            return value.start, value.stop, value.step
        case BuiltinFunctionType():
            return [value.__self__]
        case type() if value.__module__.partition(".")[0] in ("builtins", "numpy"):
            return []
        case FunctionType() if (value.__module__ or "").startswith("numpy"):
            return value.__closure__ or []
        case FunctionType():
            scope = value.__globals__ if value.__code__.co_filename == FILENAME else {}
            return [
                *(item for name, item in scope.items() if not name.startswith("_")),
                *(value.__defaults__ or ()),
                *(value.__kwdefaults__ or {}).values(),
                *(value.__closure__ or ()),
            ]
    raise CandidateFailure(REMEMBERS)


def _members(holder: Any) -> list[object]:
    if type(holder) is CellType:
        try:
            return [holder.cell_contents]
        except ValueError:
            return []
    return [*holder, *holder.values()] if type(holder) is dict else list(holder)
