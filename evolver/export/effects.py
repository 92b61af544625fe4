"""What a written program may do besides returning values, judged from its normal form.

Each answer errs towards yes, which costs the exported file a few lines and never its meaning.
"""

import ast
from collections.abc import Iterator

import numpy as np

from sandbox.worker.memory import names_process_state
from sandbox.worker.vocabulary import words

_WRITING_METHODS = words("""
    add append at byteswap clear difference_update discard extend fill insert intersection_update
    partition pop popitem put remove resize reverse setdefault sort update
""")
_WRITING_FUNCTIONS = words("copyto fill_diagonal place put put_along_axis putmask")
_WRITING_KEYWORDS = {None, *words("copy out overwrite_input")}
# How many arguments come before one that may be written to, where that is not two.
_INPUTS = {"clip": 3, "einsum": 32, "interp": 5, "linspace": 3, "nan_to_num": 1, "where": 3}
_ARRAY_MAKERS = words("""
    array asarray cos diag dot exp eye full identity inv kron linspace log ones outer sin sqrt zeros
""")
_OTHER_TYPES = words("""
    asmatrix astype dtype float128 float16 float32 half list longdouble matrix single tolist tuple
""")


def needs_own_inputs(module: ast.Module) -> bool:
    """Whether it may write to an input, or feed back something other than float64 arrays."""
    return _writes_in_place(module) or any(map(_is_other_type, _outside_arrays(module)))


def may_remember(module: ast.Module, helpers: str) -> bool:
    """Whether one call may change what a later call returns."""
    if names_process_state(ast.unparse(module) + helpers):
        return True
    lasting = list(_lasting_values(module))
    if not all(_is_data(value, lists=True) for _, value in lasting):
        return True
    if not _writes_in_place(module) and not _writes_in_place(ast.parse(helpers)):
        return False
    # Arithmetic makes a new array, but a new list still holds the old one's members.
    if not all(_is_data(value, lists=False) for _, value in lasting):
        return True
    arrays = {name for name, value in lasting if not _is_number(value)}
    nodes = [n for one in module.body if isinstance(one, ast.FunctionDef) for n in ast.walk(one)]
    operands = {
        _whole(part)
        for node in nodes
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare)
        for part in ast.iter_child_nodes(node)
    }
    return any(isinstance(n, ast.Name) and n.id in arrays and n not in operands for n in nodes)


def _writes_in_place(module: ast.Module) -> bool:
    called = {node.func: node for node in ast.walk(module) if isinstance(node, ast.Call)}
    for node in ast.walk(module):
        match node:
            case ast.AugAssign() | ast.Subscript(ctx=ast.Store() | ast.Del()):
                return True
            case ast.keyword(arg=name) if name in _WRITING_KEYWORDS:
                return True
            case ast.Attribute() if _may_write(node, called.get(node)):
                return True
    return False


def _may_write(attribute: ast.Attribute, call: ast.Call | None) -> bool:
    """numpy also takes `out` by position, and a function that is passed on may be given one."""
    name, owner = attribute.attr, ast.unparse(attribute.value)
    if owner == "np":
        function = getattr(np, name, None)
        if name in _WRITING_FUNCTIONS or not call:
            return callable(function) and not isinstance(function, type)
        inputs = function.nin if isinstance(function, np.ufunc) else _INPUTS.get(name, 2)
    elif name in _WRITING_METHODS:
        return True
    else:
        inputs = 32 if owner in ("math", "np.linalg") or name == "reshape" else 1 + (name == "clip")
    arguments = call.args if call else []
    return len(arguments) > inputs or any(isinstance(one, ast.Starred) for one in arguments)


def _outside_arrays(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes, but for lists and tuples that are only indices, numpy's arguments or results."""
    for child in ast.iter_child_nodes(node):
        match node, child:
            case (
                (ast.Call(func=ast.Attribute()), ast.List() | ast.Tuple() | ast.ListComp())
                | (ast.Return() | ast.Subscript(), ast.Tuple())
                | (ast.List(), ast.List())
            ):
                pass
            case _:
                yield child
        yield from _outside_arrays(child)


def _is_other_type(node: ast.AST) -> bool:
    match node:
        case ast.List(ctx=ast.Load()) | ast.Tuple(ctx=ast.Load()) | ast.ListComp():
            return True
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.keyword(arg=str(name)):
            return name in _OTHER_TYPES
    return False


def _lasting_values(module: ast.Module) -> Iterator[tuple[str, ast.AST]]:
    """What loading the program makes: each value with its name, or else a whole statement."""
    for statement in module.body:
        match statement:
            case ast.Import() | ast.ImportFrom():
                pass
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                yield name, value
            case ast.FunctionDef(args=signature, decorator_list=[]):
                ordered = reversed(signature.posonlyargs + signature.args)
                pairs = [
                    *zip(ordered, reversed(signature.defaults), strict=False),
                    *zip(signature.kwonlyargs, signature.kw_defaults, strict=True),
                ]
                yield from ((one.arg, default) for one, default in pairs if default)
            case _:
                yield "", statement


def _is_data(value: ast.AST, *, lists: bool) -> bool:
    """Whether it surely gives a number or an array or, with `lists`, a list of those."""
    match value:
        case ast.Constant() | ast.Attribute(attr="pi" | "e" | "inf"):
            return True
        case ast.Call(func=ast.Attribute(attr=name)):
            return name in _ARRAY_MAKERS
        case ast.BinOp() | ast.UnaryOp() | ast.List() | ast.Tuple():
            parts = [part for part in ast.iter_child_nodes(value) if isinstance(part, ast.expr)]
            is_arithmetic = isinstance(value, ast.BinOp | ast.UnaryOp)
            return (lists or is_arithmetic) and all(
                isinstance(_whole(part), ast.Name) or _is_data(part, lists=lists) for part in parts
            )
    return False


def _is_number(value: ast.AST) -> bool:
    return not any(isinstance(node, ast.Call | ast.Name) for node in ast.walk(value))


def _whole(node: ast.AST) -> ast.AST:
    """The array that `node` transposes or indexes."""
    while isinstance(node, ast.Subscript) or (isinstance(node, ast.Attribute) and node.attr == "T"):
        node = node.value
    return node
