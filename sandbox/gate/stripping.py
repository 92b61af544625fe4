"""Removes what a program says but does not compute: annotations, docstrings, prints, messages."""

import ast
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from sandbox.gate.trees import walk
from sandbox.worker.vocabulary import BUILTINS, words

_ANNOTATION_MODULES = {"__future__", "typing", "numpy.typing", "collections.abc"}
# Models import these out of habit. Any other is refused even if it is not used.
_HABITUAL_MODULES = words("""
    collections copy dataclasses functools matplotlib numba operator pandas scipy statistics time
    warnings
""")
_EXCEPTIONS = {name for name in BUILTINS if name[0].isupper()} | {"LinAlgError"}
_STRIPPED = {ast.Pass, ast.Expr, ast.Assert, ast.Raise}
_MAIN_TESTS = {"__name__ == '__main__'", "'__main__' == __name__"}


def strip(tree: ast.Module, nodes: list[ast.AST], entry: ast.FunctionDef | None = None) -> None:
    """`nodes` are all those of the tree."""
    _Stripper(nodes, entry).visit(tree)


def has_leftovers(nodes: list[ast.AST]) -> bool:
    """Whether a tree that was stripped and then renamed may have more to strip.

    An import may have left a `pass`, and a built-in's name may have become free.
    """
    return any(
        node.id == "dict" if type(node) is ast.Name else type(node) in _STRIPPED for node in nodes
    )


def drop_unused_imports(tree: ast.Module) -> None:
    habitual = [
        (node, alias)
        for node in tree.body
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
        if (getattr(node, "module", None) or alias.name).partition(".")[0] in _HABITUAL_MODULES
    ]
    if not habitual:
        return
    used = {node.id for node in walk(tree) if isinstance(node, ast.Name)} | {"*"}
    for node, alias in habitual:
        if (alias.asname or alias.name.partition(".")[0]) not in used:
            node.names.remove(alias)
            if not node.names:
                tree.body.remove(node)


def bound_names(nodes: Iterable[ast.AST]) -> set[str]:
    """Every name that these nodes assign, in any scope, other than by import."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.Name):
            if not isinstance(node.ctx, ast.Load):
                names.add(node.id)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, (ast.FunctionDef, ast.ExceptHandler)) and node.name:
            names.add(node.name)
    return names


class _Stripper(ast.NodeTransformer):
    def __init__(self, nodes: list[ast.AST], entry: ast.FunctionDef | None) -> None:
        self._nodes = nodes
        self._entry = entry
        # Most of a tree is expressions, and only `dict(...)` and `u"..."` change within one.
        self._enters_expressions = any(
            (type(node) is ast.Name and node.id == "dict")
            or (type(node) is ast.Constant and node.kind)
            for node in nodes
        )

    @cached_property
    def _bound(self) -> set[str]:
        return bound_names(self._nodes)

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, (ast.expr, ast.Assign, ast.Return)) and not self._enters_expressions:
            return node
        return super().visit(node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        had_finally = bool(getattr(node, "finalbody", None))
        super().generic_visit(node)
        if isinstance(node, ast.stmt | ast.ExceptHandler) and getattr(node, "body", None) == []:
            vars(node)["body"] = [ast.copy_location(ast.Pass(), node)]
        if isinstance(node, ast.Try) and had_finally and not (node.finalbody or node.handlers):
            node.finalbody = [ast.copy_location(ast.Pass(), node)]
        return node

    def visit_Pass(self, node: ast.Pass) -> None:
        return None

    def visit_Constant(self, node: ast.Constant) -> ast.Constant:
        node.kind = None
        return node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = None
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST | list[ast.AST]:
        node.returns = None
        self.generic_visit(node)
        if not node.decorator_list or node is self._entry:
            return node
        # Written as an assignment, it is plain to the later steps that the name is rebound.
        value: ast.expr = ast.Name(node.name, ast.Load())
        while node.decorator_list:
            decorator = node.decorator_list.pop()
            value = ast.copy_location(ast.Call(decorator, [value], []), decorator)
        return [
            node,
            ast.copy_location(ast.Assign([ast.Name(node.name, ast.Store())], value), value),
        ]

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        if node.value is None:
            return None
        return self.generic_visit(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_Import(self, node: ast.Import) -> ast.Import | None:
        node.names = [alias for alias in node.names if alias.name not in _ANNOTATION_MODULES]
        return node if node.names else None

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.ImportFrom | None:
        return None if node.module in _ANNOTATION_MODULES else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        is_main = (
            isinstance(node.test, ast.Compare)
            and isinstance(node.test.ops[0], ast.Eq)
            and ast.unparse(node.test) in _MAIN_TESTS
            and "__name__" not in self._bound
        )
        if is_main:
            node.body = []
        self.generic_visit(node)
        return node.orelse if is_main else node

    def visit_Expr(self, node: ast.Expr) -> ast.AST | list[ast.Expr] | None:
        if isinstance(node.value, ast.Constant):
            return None
        if isinstance(node.value, ast.Call) and self._is_builtin(node.value.func, "print"):
            effects = self._effects(*_arguments(node.value))
            return [ast.copy_location(ast.Expr(effect), node) for effect in effects]
        return self.generic_visit(node)

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        effects = list(self._effects(node.msg)) if node.msg else []
        node.test = self.visit(node.test)
        node.msg = ast.Tuple(effects, ast.Load()) if effects else None
        return node

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        match node.exc:
            case (
                ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), keywords=[]) as call
            ) if name in _EXCEPTIONS and name not in self._bound:
                call.args = list(self._effects(*call.args))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if self._is_builtin(node.func, "dict") and not node.args:
            # The keywords of `dict(a=1)` are strings in disguise.
            keys = [ast.Constant(k.arg) if k.arg else None for k in node.keywords]
            return ast.copy_location(ast.Dict([*keys], [k.value for k in node.keywords]), node)
        return node

    def _is_builtin(self, node: ast.expr, *names: str) -> bool:
        return isinstance(node, ast.Name) and node.id in names and node.id not in self._bound

    def _effects(self, *parts: ast.expr) -> Iterator[ast.expr]:
        """The parts of a message that must still run, since they may draw, mutate or raise."""
        for part in parts:
            match part:
                case ast.Constant() | ast.Name() | ast.Attribute(value=ast.Name()):
                    pass
                case ast.JoinedStr(values=inner) | ast.Tuple(elts=inner):
                    yield from self._effects(*inner)
                case ast.FormattedValue(value=value, format_spec=spec):
                    yield from self._effects(value, *([spec] if spec else []))
                case ast.BinOp(left=left, right=right) if self._is_text(part):
                    yield from self._effects(left, right)
                case ast.Call() if self._is_text(part):
                    yield from self._effects(*_arguments(part))
                case ast.Starred():
                    yield self.visit(ast.List([part], ast.Load()))
                case _:
                    yield self.visit(part)

    def _is_text(self, node: ast.expr) -> bool:
        match node:
            case ast.Constant(value=str()) | ast.JoinedStr():
                return True
            case ast.BinOp(left=left, right=right):
                return self._is_text(left) or self._is_text(right)
            case ast.Call(func=ast.Attribute(value=ast.Constant(value=str()), attr="format")):
                return True
            case ast.Call(func=function):
                return self._is_builtin(function, "str", "repr", "format", "type")
        return False


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]
