"""Gives an output a variable of its own where the author reused an input's."""

import ast

from sandbox.gate.stripping import bound_names

_DEFERRED = (ast.FunctionDef, ast.Lambda, ast.GeneratorExp, ast.ListComp, ast.SetComp, ast.DictComp)


def separate_from_input(entry: ast.FunctionDef, name: str) -> None:
    """In `x = F @ x; return x`, make the assigned `x` a new variable.

    That is safe when the first assignment is unconditional and no inner scope sees the name.
    """
    first = next((s for s in entry.body if name in bound_names(s)), None)
    if not isinstance(first, ast.Assign) or name in bound_names(first.value):
        return
    targets = [node for target in first.targets for node in _mentions(target, name)]
    if any(isinstance(node.ctx, ast.Load) for node in targets):
        return
    later = entry.body[entry.body.index(first) + 1 :]
    for node in (node for statement in entry.body for node in ast.walk(statement)):
        if isinstance(node, _DEFERRED) and _mentions(node, name):
            return
        if isinstance(node, ast.Nonlocal | ast.Import | ast.ImportFrom):
            return
        if isinstance(node, ast.FunctionDef | ast.ExceptHandler) and node.name == name:
            return
    taken = bound_names(entry) | {n.id for n in ast.walk(entry) if isinstance(n, ast.Name)}
    fresh = name + "_"
    while fresh in taken:
        fresh += "_"
    for mention in targets + [node for statement in later for node in _mentions(statement, name)]:
        mention.id = fresh


def _mentions(tree: ast.AST, name: str) -> list[ast.Name]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id == name]
