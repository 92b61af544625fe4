"""Gives an output a variable of its own where the author reused an input's."""

import ast
from collections.abc import Iterable, Mapping
from itertools import chain

from sandbox.gate.stripping import bound_names
from sandbox.gate.trees import walk

_RUNS_LATER = (ast.FunctionDef, ast.Lambda, ast.GeneratorExp)
_MAY_SHARE = {*_RUNS_LATER, ast.ExceptHandler, ast.Global, ast.Nonlocal}


def separate_from_inputs(entry: ast.FunctionDef, returned: Mapping[str, ast.Name]) -> None:
    """Turn `i1 = i2 @ i1; return i1` into `o1 = i2 @ i1; return o1`, in a renamed program.

    `returned` has the outputs that are spelt as an input, by the name that each should get.
    """
    if not returned:
        return
    statements = [walk(statement) for statement in entry.body]
    sharers = [node for nodes in statements for node in nodes if type(node) in _MAY_SHARE]
    for output, value in returned.items():
        if value.id not in returned and not _is_shared(sharers, value.id):
            _separate(statements, value, output)


def _separate(statements: list[list[ast.AST]], returned: ast.Name, output: str) -> None:
    """That is safe when the first assignment is unconditional."""
    name = returned.id
    place = next((n for n, nodes in enumerate(statements) if name in bound_names(nodes)), None)
    if place is None:
        return
    first = statements[place][0]
    if not isinstance(first, ast.Assign) or name in bound_names(walk(first.value)):
        return
    targets = _mentions(walk(*first.targets), name)
    if any(isinstance(node.ctx, ast.Load) for node in targets):
        return
    mentions = targets + _mentions(chain.from_iterable(statements[place + 1 :]), name)
    if returned in mentions:
        for mention in mentions:
            mention.id = output


def _is_shared(nodes: list[ast.AST], name: str) -> bool:
    """Whether a closure sees the variable, or `def`, `except ... as` or `nonlocal` names it."""
    return any(
        (isinstance(node, _RUNS_LATER) and _mentions(walk(node), name))
        or name in (getattr(node, "name", None), *getattr(node, "names", ()))
        for node in nodes
    )


def _mentions(nodes: Iterable[ast.AST], name: str) -> list[ast.Name]:
    return [node for node in nodes if isinstance(node, ast.Name) and node.id == name]
