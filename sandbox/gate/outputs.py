"""Gives an output a variable of its own where the author reused an input's."""

import ast

from sandbox.gate.stripping import bound_names

_RUNS_LATER = (ast.FunctionDef, ast.Lambda, ast.GeneratorExp)


def separate_from_input(entry: ast.FunctionDef, returned: ast.Name, output: str) -> None:
    """Turn `i1 = i2 @ i1; return i1` into `o1 = i2 @ i1; return o1`, in a renamed program.

    That is safe when the first assignment is unconditional and no closure sees the variable.
    """
    name = returned.id
    first = next((s for s in entry.body if name in bound_names(s)), None)
    if not isinstance(first, ast.Assign) or name in bound_names(first.value):
        return
    targets = [node for target in first.targets for node in _mentions(target, name)]
    if any(isinstance(node.ctx, ast.Load) for node in targets):
        return
    for node in (node for statement in entry.body for node in ast.walk(statement)):
        if isinstance(node, _RUNS_LATER) and _mentions(node, name):
            return
        if name in (getattr(node, "name", None), *getattr(node, "names", ())):
            return  # `def`, `except ... as` or `nonlocal`
    later = entry.body[entry.body.index(first) + 1 :]
    mentions = targets + [node for statement in later for node in _mentions(statement, name)]
    if returned in mentions:
        for mention in mentions:
            mention.id = output


def _mentions(tree: ast.AST, name: str) -> list[ast.Name]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id == name]
