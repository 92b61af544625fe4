"""A task's own trusted code, as the referee runs it inside the sandbox."""

import ast
import traceback
from collections.abc import Callable
from typing import Any


class TaskFault(Exception):
    """The task's code is wrong, which no candidate can be blamed for."""


def load_function(source: str, role: str, prelude: str, name: str = "") -> Callable[..., Any]:
    """The function `name`, or else the only one, with the task's helpers in scope."""
    namespace: dict[str, Any] = {"__name__": "__task__"}
    try:
        module = ast.parse(source)
        exec(prelude, namespace)
        exec(compile(module, role, "exec"), namespace)
    except Exception as error:
        raise fault(role, error) from None
    name = name or next(node.name for node in module.body if isinstance(node, ast.FunctionDef))
    function: Callable[..., Any] = namespace[name]
    return function


def fault(role: str, error: Exception) -> TaskFault:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == role]
    place = lines[-1] if lines else ""
    return TaskFault(f"The task's {role} failed{place}: {type(error).__name__}: {error}")
