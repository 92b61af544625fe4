"""Follows each string to every place it can reach, to be sure its spelling does not matter."""

import enum

import libcst as cst

from sandbox.gate.references import References
from sandbox.gate.scopes import Function, parameters
from sandbox.gate.syntax import Refusal

_KEY_METHODS = {"get", "pop", "setdefault"}
_OPTION_METHODS = {
    "argsort",
    "astype",
    "choose",
    "copy",
    "flatten",
    "put",
    "ravel",
    "searchsorted",
    "take",
}
_DTYPE_MAKERS = {
    f"numpy.{name}" for name in ("dtype", "min_scalar_type", "promote_types", "result_type")
}
_EQUALITY = (cst.Equal, cst.NotEqual, cst.Is, cst.IsNot)
_MEMBERSHIP = (cst.In, cst.NotIn)


class _Holds(enum.Enum):
    """How the value being followed holds a string."""

    ITSELF = enum.auto()
    AS_ITEMS = enum.auto()  # a list, tuple or key view
    AS_KEYS = enum.auto()  # a dict
    AS_PAIRS = enum.auto()  # a dict's items()


_Place = tuple[cst.CSTNode, _Holds]


class StringFlow:
    """Follows values that hold strings, and refuses any use that could tell their spelling."""

    def __init__(self, references: References) -> None:
        self._references = references
        self._scopes = references.scopes
        self._sources: dict[_Place, list[_Place]] = {}
        self._pending: list[_Place] = []
        self._passed: list[_Place] = []
        self._has_keys = False
        self._has_loose_dtype = any(
            _is_dtype(node) and not self._is_used_up(node) for node in self._scopes.nodes
        ) or not _DTYPE_MAKERS.isdisjoint(references.paths.values())
        self.reaches_library: set[cst.CSTNode] = set()

    def start(self, node: cst.CSTNode, holds: _Holds = _Holds.ITSELF) -> None:
        if (node, holds) not in self._sources:
            self._sources[node, holds] = []
            self._pending.append((node, holds))

    def finish(self) -> None:
        while self._pending:
            place = self._pending.pop()
            onward = self._onward(*place)
            if onward is None:
                raise Refusal(
                    place[0],
                    "a string may only be a numpy option, a dict key or compared; use a number"
                    if place[1] is not _Holds.AS_KEYS
                    else "a dict with string keys may only be indexed, looped over or passed on",
                )
            for target in onward:
                self.start(*target)
                self._sources[target].append(place)
        self.reaches_library = self._origins(self._passed)

    def _is_used_up(self, node: cst.CSTNode) -> bool:
        """Whether the value goes straight into a comparison or a library call."""
        parent = self._scopes.parent[node]
        call = self._scopes.parent[parent]
        if isinstance(parent, cst.Arg) and isinstance(call, cst.Call):
            return self._references.is_library(call.func)
        return isinstance(parent, cst.Comparison | cst.ComparisonTarget)

    def _origins(self, places: list[_Place]) -> set[cst.CSTNode]:
        seen = set(places)
        while places:
            new = set(self._sources[places.pop()]) - seen
            seen |= new
            places += new
        return {node for node, _ in seen}

    def _onward(self, node: cst.CSTNode, holds: _Holds) -> list[_Place] | None:
        """Where the value goes next; None if this use is not known to be safe."""
        parent = self._scopes.parent[node]
        is_string = holds is _Holds.ITSELF
        match parent:
            case cst.Expr():
                return []
            case cst.Assign(targets=targets):
                return self._stored([target.target for target in targets], holds)
            case cst.Param(name=name):
                return self._stored([name], holds)
            case cst.IfExp(test=test) if test is not node:
                return [(parent, holds)]
            case cst.If() | cst.IfExp() | cst.UnaryOperation(operator=cst.Not()) if not is_string:
                return []
            case cst.BooleanOperation() if not is_string:
                return [(parent, holds)]
            case cst.Subscript(slice=[cst.SubscriptElement(slice=index)]) if (
                holds is _Holds.AS_ITEMS
            ):
                return [(parent, _Holds.ITSELF if isinstance(index, cst.Index) else holds)]
            case cst.Return() | cst.Lambda():
                function = self._scopes.function_around(node)
                calls = self._references.calls(function) if function else None
                return [(call, holds) for call in calls] if calls else None
            case cst.Comparison() | cst.ComparisonTarget():
                return self._in_comparison(node, holds)
            case cst.Arg(star=""):
                return self._as_argument(parent, holds)
            case cst.For() | cst.CompFor() if not is_string:
                return self._looped(parent.target, holds)
            case cst.Element() if is_string:
                return self._as_element(self._scopes.parent[parent])
            case cst.Index() if is_string:
                return self._as_key()
            case cst.DictElement(key=key) | cst.DictComp(key=key) if is_string and key is node:
                return self._as_key()
            case cst.Subscript() | cst.StarredDictElement() if holds is _Holds.AS_KEYS:
                return []
            case cst.Attribute(attr=cst.Name(value=method)) if holds is _Holds.AS_KEYS:
                return self._dict_method(parent, method)
        return None

    def _stored(self, targets: list[cst.BaseExpression], holds: _Holds) -> list[_Place] | None:
        variables = [self._scopes.variable.get(target) for target in targets]
        reads = [read for variable in variables if variable for read in variable.reads]
        updated = any(
            isinstance(self._scopes.parent[write], cst.AugAssign)
            for variable in variables
            if variable
            for write in variable.writes
        )
        return None if updated or None in variables else [(read, holds) for read in reads]

    def _looped(self, target: cst.BaseExpression, holds: _Holds) -> list[_Place] | None:
        if holds is not _Holds.AS_PAIRS:
            return self._stored([target], _Holds.ITSELF)
        if isinstance(target, cst.Tuple) and isinstance(target.elements[0], cst.Element):
            return self._stored([target.elements[0].value], _Holds.ITSELF)
        return None

    def _as_element(self, display: cst.CSTNode) -> list[_Place] | None:
        # The order of a set depends on spelling, so one may only be searched.
        searched = isinstance(self._scopes.parent[display], cst.ComparisonTarget)
        return (
            None if isinstance(display, cst.Set) and not searched else [(display, _Holds.AS_ITEMS)]
        )

    def _as_key(self) -> list[_Place]:
        """Any dict may now hold the string, so all of them are followed."""
        if self._has_keys:
            return []
        self._has_keys = True
        for node in self._scopes.nodes:
            parent = self._scopes.parent.get(node)
            if isinstance(node, cst.Dict | cst.DictComp):
                self.start(node, _Holds.AS_KEYS)
            elif self._references.builtin(node) == "dict":
                self.start(parent if isinstance(parent, cst.Call) else node, _Holds.AS_KEYS)
        return []

    def _dict_method(self, attribute: cst.Attribute, method: str) -> list[_Place] | None:
        call = self._scopes.parent[attribute]
        if not isinstance(call, cst.Call):
            return None
        if method in _KEY_METHODS or method in ("values", "update", "clear"):
            return []
        holds = {"keys": _Holds.AS_ITEMS, "items": _Holds.AS_PAIRS, "copy": _Holds.AS_KEYS}
        return [(call, holds[method])] if method in holds else None

    def _in_comparison(self, node: cst.CSTNode, holds: _Holds) -> list[_Place] | None:
        comparison = self._scopes.parent[node]
        if isinstance(comparison, cst.ComparisonTarget):
            comparison = self._scopes.parent[comparison]
        comparison = cst.ensure_type(comparison, cst.Comparison)
        operator, right = comparison.comparisons[0].operator, comparison.comparisons[0].comparator
        searches = isinstance(operator, _MEMBERSHIP)
        if len(comparison.comparisons) > 1 or not (searches or isinstance(operator, _EQUALITY)):
            return None
        if searches and node is right and holds is _Holds.ITSELF:
            return None
        # A dtype equals its own name, so there the spelling matters.
        if self._has_loose_dtype or _is_dtype(comparison.left) or _is_dtype(right):
            self._passed.append((node, holds))
        return []

    def _as_argument(self, argument: cst.Arg, holds: _Holds) -> list[_Place] | None:
        call = cst.ensure_type(self._scopes.parent[argument], cst.Call)
        if function := self._references.function(call.func):
            parameter = _receiver(function, call, argument)
            return self._stored([parameter.name], holds) if parameter else None
        method = call.func.attr.value if isinstance(call.func, cst.Attribute) else None
        builtin = self._references.builtin(call.func)
        if holds is not _Holds.ITSELF:
            copies = holds is _Holds.AS_KEYS and (method == "update" or builtin == "dict")
            return [] if copies or builtin in ("len", "isinstance") else None
        if method in _KEY_METHODS:
            return self._as_key() if call.args[0] is argument else None
        takes_options = (
            call.func in self._references.paths
            or builtin == "float"
            or method in _OPTION_METHODS
            or (method and argument.keyword)
        )
        if not takes_options:
            return None
        self._passed.append((argument.value, holds))
        return []


def _is_dtype(node: cst.CSTNode) -> bool:
    return isinstance(node, cst.Attribute) and node.attr.value == "dtype"


def _receiver(function: Function, call: cst.Call, argument: cst.Arg) -> cst.Param | None:
    if argument.keyword:
        name = argument.keyword.value
        return next((p for p in parameters(function) if p.name.value == name), None)
    positional = [*function.params.posonly_params, *function.params.params]
    index = call.args.index(argument)
    if index >= len(positional) or any(earlier.star for earlier in call.args[:index]):
        return None
    return positional[index]
