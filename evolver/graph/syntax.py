"""Questions about a program's syntax tree that lifting, printing and exporting share."""

import ast
from collections.abc import Iterable, Mapping


def names_in(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def helpers_needed(called: Iterable[str], helpers: Mapping[str, str]) -> list[str]:
    """The definitions of the helpers among `called`, and of those that they call in turn."""
    needed: set[str] = set()
    pending = helpers.keys() & called
    while pending:
        needed |= pending
        used = {name for helper in pending for name in names_in(ast.parse(helpers[helper]))}
        pending = helpers.keys() & used - needed
    return [source.strip() for name, source in helpers.items() if name in needed]


def _local_names(function: ast.FunctionDef) -> list[str]:
    """Parameters and assigned names, in a fixed order that does not depend on their spelling."""
    names = []
    for node in ast.walk(function):
        if isinstance(node, ast.arg):
            names.append(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.append(node.id)
    return list(dict.fromkeys(names))


def outline(function: ast.FunctionDef) -> list[object]:
    """Equal for two functions that differ only in their own names, docstrings and annotations."""
    numbers = {name: number for number, name in enumerate(_local_names(function))}

    def describe(item: object) -> object:
        match item:
            case ast.Name(name) | ast.arg(name):
                return numbers.get(name, name)
            case ast.AST():
                return [type(item), *(describe(field) for _, field in ast.iter_fields(item))]
            case list():
                return [describe(part) for part in item]
        return repr(item)

    has_docstring = ast.get_docstring(function) is not None
    return [describe(function.args), describe(function.body[has_docstring:])]
