"""Walks Python's syntax trees several times faster than `ast.walk`, by passing over the leaves."""

import ast
import functools

# These hold a name, a number, an operator or a context, and never any code.
_LEAF_FIELDS = {"ctx", "op", "ops", "id", "attr", "arg", "kind", "type_comment"}


@functools.cache
def _fields(kind: type[ast.AST]) -> tuple[str, ...]:
    if kind is ast.Constant:
        return ()
    return tuple(field for field in kind._fields if field not in _LEAF_FIELDS)


def children(node: ast.AST) -> list[ast.AST]:
    """Those of `ast.iter_child_nodes`, without operators and contexts."""
    found: list[ast.AST] = []
    kind: type = type(node)
    for field in _fields(kind):
        value = getattr(node, field, None)
        if type(value) is list:
            found += [item for item in value if isinstance(item, ast.AST)]
        elif isinstance(value, ast.AST):
            found.append(value)
    return found


def walk(*trees: ast.AST) -> list[ast.AST]:
    """Every node, breadth first, without operators and contexts."""
    nodes = list(trees)
    for node in nodes:
        if type(node) is not ast.Name:
            nodes += children(node)
    return nodes
