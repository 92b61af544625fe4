"""Turns a task's names, which can be any text, into Python names that do not collide."""

import ast
import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable, Sequence

from evolver.core.problem import Problem

_MAX_LENGTH = 24
_RESERVED = frozenset({"np", "numpy", "math", *keyword.kwlist, *vars(builtins)})


def identifier(text: str) -> str:
    """The plain ASCII name nearest to `text`, which hides nothing that a program may need."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", letters))[:_MAX_LENGTH] or "value"
    if name[0].isdigit():
        name = f"v{name}"
    return f"{name}_" if name in _RESERVED else name


class Names:
    """Hands out each name once."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)
        self._reached: dict[tuple[str, int], int] = {}  # or a long listing takes quadratic time

    def claim(self, wish: str) -> str:
        name = identifier(wish)
        if name in self._taken:
            return self.numbered(f"{name.rstrip('_')}_", start=2)
        self._taken.add(name)
        return name

    def numbered(self, stem: str, start: int = 1) -> str:
        number = self._reached.get((stem, start), start)
        while f"{stem}{number}" in self._taken:
            number += 1
        self._reached[stem, start] = number
        self._taken.add(f"{stem}{number}")
        return f"{stem}{number}"


def use_task_names(
    module: ast.Module, function: str, problem: Problem, inputs: Sequence[str]
) -> None:
    """Give a program in the gate's normal form the names that its task uses.

    The gate's names, f, i1.. and o1.., each mean one variable, so each can be swapped whole.
    `inputs` are the task's, in the order in which the program takes them.
    """
    wishes = {f"i{number}": name for number, name in enumerate(inputs, 1)}
    for number, name in enumerate(problem.outputs, 1):
        wishes[f"o{number}"] = f"new_{name}" if name in inputs else name
    wishes["f"] = function
    places = [
        (node, field)
        for node in ast.walk(module)
        for field in ("id", "arg", "name", "asname")
        if isinstance(getattr(node, field, None), str)
    ]
    spellings = {getattr(node, field) for node, field in places}
    names = Names((spellings - wishes.keys()) | {helper.name for helper in problem.helpers})
    new = {old: names.claim(wish) for old, wish in wishes.items()}
    for node, field in places:
        setattr(node, field, new.get(getattr(node, field), getattr(node, field)))
    for node in ast.walk(module):
        if isinstance(node, ast.Nonlocal | ast.Global):
            node.names = [new.get(name, name) for name in node.names]
