"""One walk over the LibCST tree that finds which variable each name means.

LibCST's own scope provider takes several passes, and resolves by assignment order where Python
resolves by scope.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, TypeVar

import libcst as cst
from libcst.helpers import get_full_name_for_node

from sandbox.gate.advice import IMPORTABLE, advised
from sandbox.gate.rejection import quoted
from sandbox.gate.syntax import Refusal, children
from sandbox.worker.vocabulary import MODULES

Function = cst.FunctionDef | cst.Lambda
_CONSTANTS = {"True", "False", "None"}
_TARGET_FIELDS = {"target", "name"}
_OUTER_FIELDS = {"params", "iter", "target"}
_UNPACKING = {cst.Tuple, cst.List, cst.Element, cst.StarredElement}
_SPECIAL = {
    *(cst.Attribute, cst.FunctionDef, cst.Lambda, cst.Global, cst.Nonlocal),
    *(cst.Import, cst.ImportFrom, cst.ListComp, cst.SetComp, cst.DictComp, cst.GeneratorExp),
}

Kind = TypeVar("Kind", bound=cst.CSTNode)


@dataclass(eq=False)
class Variable:
    spelling: str
    is_global: bool
    reads: list[cst.Name] = field(default_factory=list)
    writes: list[cst.CSTNode] = field(default_factory=list)
    imported: set[str] = field(default_factory=set)  # dotted paths


@dataclass(eq=False)
class _Scope:
    outer: "_Scope | None"
    is_comprehension: bool = False
    bound: set[str] = field(default_factory=set)
    declared: dict[str, type] = field(default_factory=dict)  # cst.Global or cst.Nonlocal


class Scopes:
    """A module's nodes, their parents and their variables. Refuses syntax that is not allowed."""

    def __init__(self, module: cst.Module) -> None:
        self.nodes: list[cst.CSTNode] = []
        self.parent: dict[cst.CSTNode, cst.CSTNode] = {}
        self.variable: dict[cst.CSTNode, Variable] = {}
        self.at_top_level: set[cst.CSTNode] = set()  # names evaluated outside any function
        self._by_type: dict[type, list[Any]] = defaultdict(list)
        self._top = _Scope(None)
        self._mentions: list[tuple[cst.CSTNode, str, _Scope, bool]] = []
        self._imports: dict[cst.CSTNode, str] = {}
        self._walk(module, self._top)
        self._resolve()

    def of_type(self, *kinds: type[Kind]) -> list[Kind]:
        return [node for kind in kinds for node in self._by_type[kind]]

    def function_around(self, node: cst.CSTNode) -> Function | None:
        holder = self.parent.get(node)
        while holder is not None and not isinstance(holder, Function):
            holder = self.parent.get(holder)
        return holder

    def _walk(self, node: cst.CSTNode, scope: _Scope, *, is_target: bool = False) -> None:
        # Types are compared, since `isinstance` is slow on LibCST's abstract classes.
        self.nodes.append(node)
        self._by_type[type(node)].append(node)
        if type(node) is cst.Name:
            if node.value not in _CONSTANTS:
                self._mention(node, node.value, scope, is_write=is_target)
            return
        inner = self._enter(node, scope, is_target) if type(node) in _SPECIAL else scope
        unpacks = is_target and type(node) in _UNPACKING
        for name, child in children(node):
            self.parent[child] = node
            home = self._scope_of(node, name, scope, inner) if name in _OUTER_FIELDS else inner
            self._walk(child, home, is_target=unpacks or name in _TARGET_FIELDS)

    def _enter(self, node: cst.CSTNode, scope: _Scope, is_target: bool) -> _Scope:
        """The scope within one of the `_SPECIAL` nodes."""
        if isinstance(node, cst.Attribute):
            if is_target:
                reason = "an attribute cannot be assigned or deleted; use a variable, or reshape"
                raise Refusal(node, reason)
        elif isinstance(node, Function):
            return self._enter_function(node, scope)
        elif isinstance(node, cst.BaseComp):
            return _Scope(scope, is_comprehension=True)
        elif isinstance(node, cst.Global | cst.Nonlocal):
            scope.declared.update({item.name.value: type(node) for item in node.names})
        elif isinstance(node, cst.Import | cst.ImportFrom):
            self._import(node, scope)
        return scope

    def _scope_of(self, node: cst.CSTNode, name: str, scope: _Scope, inner: _Scope) -> _Scope:
        """Defaults, a comprehension's first iterable and `:=` targets belong further out."""
        if name == "params":
            return scope
        if name == "iter" and isinstance(self.parent[node], cst.BaseComp):
            return scope.outer or scope
        if name == "target" and isinstance(node, cst.NamedExpr):
            while inner.is_comprehension and inner.outer:
                inner = inner.outer
        return inner

    def _enter_function(self, node: Function, scope: _Scope) -> _Scope:
        if node.params.star_kwarg:
            raise Refusal(node, "a ** parameter is not allowed; name each parameter")
        if isinstance(node, cst.FunctionDef):
            self.parent[node.name] = node
            self._mention(node.name, node.name.value, scope, is_write=True)
        inner = _Scope(scope)
        for parameter in parameters(node):
            self.parent[parameter.name] = parameter
            self._mention(parameter.name, parameter.name.value, inner, is_write=True)
        return inner

    def _import(self, node: cst.Import | cst.ImportFrom, scope: _Scope) -> None:
        prefix = ""
        if isinstance(node, cst.ImportFrom):
            module = get_full_name_for_node(node.module) if node.module else None
            prefix = _allowed_module(node, "." * len(node.relative) + (module or "")) + "."
        if isinstance(node.names, cst.ImportStar):
            raise Refusal(node, "import * is not allowed; name what you import")
        for alias in node.names:
            path = prefix + alias.evaluated_name
            if prefix:
                check_member(node, prefix[:-1], alias.evaluated_name)
            else:
                _allowed_module(node, path)
            spelling = alias.evaluated_alias or alias.evaluated_name.partition(".")[0]
            self._imports[alias] = path if prefix or alias.asname else spelling
            self._mention(alias, spelling, scope, is_write=True)

    def _mention(self, node: cst.CSTNode, spelling: str, scope: _Scope, *, is_write: bool) -> None:
        self._mentions.append((node, spelling, scope, is_write))
        if is_write:
            scope.bound.add(spelling)

    def _resolve(self) -> None:
        variables: dict[_Scope, dict[str, Variable]] = defaultdict(dict)
        for node, spelling, scope, is_write in self._mentions:
            home = self._home(spelling, scope)
            if spelling not in variables[home]:
                variables[home][spelling] = Variable(spelling, home is self._top)
            variable = self.variable[node] = variables[home][spelling]
            if node in self._imports:
                variable.imported.add(self._imports[node])
            elif is_write:
                variable.writes.append(node)
            elif isinstance(node, cst.Name):
                variable.reads.append(node)
            while scope.is_comprehension and scope.outer:
                scope = scope.outer
            if scope is self._top:
                self.at_top_level.add(node)

    def _home(self, spelling: str, scope: _Scope) -> _Scope:
        while scope.outer and scope.declared.get(spelling) is not cst.Global:
            if spelling in scope.bound and spelling not in scope.declared:
                return scope
            scope = scope.outer
        return self._top


def parameters(function: Function) -> list[cst.Param]:
    params = function.params
    rest = [params.star_arg] if isinstance(params.star_arg, cst.Param) else []
    return [*params.posonly_params, *params.params, *rest, *params.kwonly_params]


def check_member(node: cst.CSTNode, module: str, name: str) -> None:
    if name not in MODULES[module]:
        path = f"{module}.{name}"
        reason = f"{quoted(path)} is not available"
        raise Refusal(node, advised(reason, path, MODULES[module], f"{module}."))


def _allowed_module(node: cst.CSTNode, path: str) -> str:
    if path not in MODULES:
        reason = f"{quoted(path)} cannot be imported"
        raise Refusal(node, advised(reason, path, otherwise=f"use {IMPORTABLE}"))
    return path
