"""Questions about a program's syntax tree that lifting and exporting share."""

import ast


def entry_function(module: ast.Module, inputs: int) -> ast.FunctionDef | None:
    """The last top-level function that takes `inputs` arguments and that no other one uses."""
    functions = [node for node in module.body if isinstance(node, ast.FunctionDef)]
    used = {
        name
        for function in functions
        for name in names_in(function) - {function.name, *local_names(function)}
    }
    for function in reversed(functions):
        most = len(function.args.posonlyargs + function.args.args)
        if most - len(function.args.defaults) <= inputs <= most and function.name not in used:
            return function
    return None


def names_in(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def local_names(function: ast.FunctionDef) -> list[str]:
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
    numbers = {name: number for number, name in enumerate(local_names(function))}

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
