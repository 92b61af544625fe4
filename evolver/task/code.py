"""The trusted Python files of a task. Candidates never come through here."""

import ast
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evolver.core.problem import Stage
from evolver.errors import InputError

MAX_CODE_BYTES = 1_000_000


@dataclass(frozen=True)
class Code:
    path: Path
    source: str

    def functions(self) -> list[ast.FunctionDef]:
        try:
            module = ast.parse(self.source)
        except SyntaxError as error:
            raise InputError(f"{self.path}:{error.lineno}: {error.msg}.") from None
        return [node for node in module.body if isinstance(node, ast.FunctionDef)]

    def definition(self, name: str) -> ast.FunctionDef:
        for function in reversed(self.functions()):
            if function.name == name:
                return function
        raise InputError(f"{self.path} must define a function called {name!r}.")

    def as_stage(self) -> Stage:
        """Fixed code reads the variables that it names as parameters, and sets those it returns."""
        functions = self.functions()
        if len(functions) != 1:
            raise InputError(f"{self.path} must define one function, not {len(functions)}.")
        last = functions[0].body[-1]
        value = last.value if isinstance(last, ast.Return) else None
        returned = value.elts if isinstance(value, ast.Tuple) else [value]
        outputs = tuple(node.id for node in returned if isinstance(node, ast.Name))
        if not outputs or len(outputs) != len(returned):
            message = "fixed code must end by returning variables by name, as in 'return x, P'"
            raise InputError(f"{self.path}:{last.lineno}: {message}.")
        return Stage(self.source, tuple(arg.arg for arg in functions[0].args.args), outputs)

    def load(self, name: str, prelude: str = "") -> Callable[..., Any]:
        """Run `prelude` and then the file in this process, and return its function `name`."""
        self.definition(name)
        namespace: dict[str, Any] = {"__name__": "__task__", "__file__": str(self.path)}
        with self.blamed():
            exec(prelude, namespace)
            exec(compile(self.source, self.path, "exec"), namespace)
        function: Callable[..., Any] = namespace[name]
        return function

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an exception into one message with the line of this file that raised it."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f":{frame.lineno}" for frame in frames if frame.filename == str(self.path)]
            place = f"{self.path}{lines[-1] if lines else ''}"
            raise InputError(f"{place}: {type(error).__name__}: {error}") from error
