"""Walks a program's syntax tree with stand-ins for its arrays. None of the program is run."""

import ast
import builtins
import operator
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from types import MappingProxyType
from typing import cast

from evolver.graph.lift import functions, indexing
from evolver.graph.lift.branches import Branches, Raised, Returned, Unusable
from evolver.graph.lift.operators import operate
from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value

MAX_STEPS = 20_000
MAX_CALL_DEPTH = 12
# Wrong shapes, indices and arguments raise here much as they would in the program.
ERRORS = (NotLiftable, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)

Scope = ChainMap[str, Value]


@dataclass(frozen=True, eq=False)
class Definition:
    """A function of the program. Calling it inlines its body."""

    name: str
    parameters: Sequence[str]
    body: Sequence[ast.stmt]
    defaults: Mapping[str, Value]
    scope: Scope


class Interpreter:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._operate = partial(operate, tracer)
        self._branches = Branches(tracer)
        self._steps = self._depth = 0
        self.line = 0
        self.last_locals: dict[str, Value] = {}  # of the function that returned last

    def load(
        self, module: ast.Module, provided: dict[str, Value], free: Mapping[str, Traced]
    ) -> Scope:
        """The file's top-level names. Each of `free` takes over after its name's last change."""
        scope: Scope = ChainMap({}, provided, functions.BUILTINS)
        last = {name: one for one in module.body for name in assigned_names(one)} if free else {}
        if missing := free.keys() - last.keys():
            raise NotLiftable(f"{min(missing)!r} is not set at the top of the file", 1)
        arguments = len(self._tracer.arrays)
        for statement in module.body:
            self._load(statement, scope)
            for name in free:
                if last[name] is statement:
                    free[name].frozen = True
                    scope[name] = self._in_place_of(scope.get(name), free[name])
        # A write would carry over to the next call, and a graph has no hidden state.
        for array in self._tracer.arrays[arguments:]:
            array.frozen = True
        self._branches.freeze_lists()
        return scope

    def _load(self, statement: ast.stmt, scope: Scope) -> None:
        """Outside a search, a definition such as a type's alias fails only if it is used."""
        try:
            self._run([statement], scope)
        except ERRORS as error:
            names = _defined_names(statement)
            if self._tracer.is_candidate or not names:
                raise
            line = getattr(error, "line", None) or self.line
            scope.update(dict.fromkeys(names, Unusable(str(error), line)))

    def _in_place_of(self, old: Value, new: Traced) -> Value:
        if isinstance(old, tuple | list):
            return type(old)(map(self._in_place_of, old, self._tracer.items(new)))
        return new

    def call(self, function: Value, args: Sequence[Value], keywords: Mapping[str, Value]) -> Value:
        if isinstance(function, Definition):
            return self._inline(function, args, keywords)
        if not callable(function):
            raise NotLiftable("something that is not a function is called")
        return function(self._tracer, *args, **keywords)

    def _inline(
        self, function: Definition, args: Sequence[Value], keywords: Mapping[str, Value]
    ) -> Value:
        names = function.parameters
        given = {**function.defaults, **dict(zip(names, args, strict=False)), **keywords}
        if len(args) > len(names) or given.keys() != set(names):
            raise NotLiftable(f"the call does not match {function.name}({', '.join(names)})")
        if self._depth == MAX_CALL_DEPTH:
            raise NotLiftable("calls are nested too deeply")
        self._depth += 1
        try:
            scope = function.scope.new_child(given)
            result = self._branches.result(partial(self._run, function.body, scope))
        except Raised:
            if not self._tracer.conditions:
                raise NotLiftable(f"{function.name} always raises an error") from None
            raise
        finally:
            self._depth -= 1
        self.last_locals = {name: one for name, one in given.items() if name not in names}
        return result

    def _visit(self, node: ast.stmt | ast.expr) -> None:
        self.line = node.lineno
        self._steps += 1
        if self._steps > self._tracer.room * MAX_STEPS:
            raise NotLiftable("the program takes too many steps to unroll")

    def _run(self, statements: Sequence[ast.stmt], scope: Scope) -> None:
        for statement in statements:
            self._visit(statement)
            self._statement(statement, scope)

    def _statement(self, node: ast.stmt, scope: Scope) -> None:
        evaluate = partial(self._evaluate, scope)
        match node:
            case ast.Assign(targets, source):
                value = evaluate(source)
                for target in targets:
                    self._assign(target, value, scope)
            case ast.AnnAssign(target, _, source) if source is not None:
                self._assign(target, evaluate(source), scope)
            case ast.AugAssign():
                self._update(node, scope)
            case ast.Return(source) if self._depth:
                raise Returned(evaluate(source), node.lineno)
            case ast.Raise() if self._depth and not self._tracer.is_candidate:
                raise Raised
            case ast.Expr(ast.Call(ast.Name("print"))) if not self._tracer.is_candidate:
                pass
            case ast.Expr(source):
                evaluate(source)
            case ast.Pass() | ast.AnnAssign() | ast.Assert():
                pass
            case ast.FunctionDef(name, arguments, body, decorator_list=[]):
                scope[name] = self._define(name, arguments, body, scope)
            case ast.For(target, source, body, orelse=[]):
                for item in self._loop_items(evaluate(source)):
                    self._assign(target, item, scope)
                    self._run(body, scope)
            case ast.If(test, body, orelse):
                paths = (partial(self._run, one, scope) for one in (body, orelse))
                self._choose(scope, evaluate(test), *paths)
            case ast.Import(names):
                for alias in names:
                    path = alias.name if alias.asname else alias.name.partition(".")[0]
                    scope[alias.asname or path] = _imported(path)
            case ast.ImportFrom(module, [ast.alias("*")]):
                scope.update(_imported(str(module)))
            case ast.ImportFrom(module, names):
                for alias in names:
                    try:
                        scope[alias.asname or alias.name] = _imported(f"{module}.{alias.name}")
                    except NotLiftable as error:
                        if self._tracer.is_candidate:
                            raise
                        scope[alias.asname or alias.name] = Unusable(str(error))
            case ast.While():
                raise NotLiftable("While loops are not supported; use `for` over a fixed range")
            case ast.FunctionDef():
                raise NotLiftable("decorators are not supported")
            case _:
                raise NotLiftable(f"{type(node).__name__} statements are not supported")

    def _define(
        self, name: str, arguments: ast.arguments, body: list[ast.stmt], scope: Scope
    ) -> Definition:
        if arguments.vararg or arguments.kwarg:
            raise NotLiftable("a function may have only named parameters")
        plain = arguments.posonlyargs + arguments.args
        parameters = [arg.arg for arg in plain + arguments.kwonlyargs]
        optional = parameters[len(plain) - len(arguments.defaults) :]
        pairs = zip(optional, [*arguments.defaults, *arguments.kw_defaults], strict=True)
        defaults = {arg: self._evaluate(scope, default) for arg, default in pairs if default}
        return Definition(name, parameters, body, defaults, scope)

    def _loop_items(self, value: Value) -> list[Value]:
        if isinstance(value, Traced):
            # Its elements are read now, so a write during the loop would be missed.
            value.owner.frozen = True
        return self._tracer.items(value)

    def _truth(self, test: Value) -> bool | Traced:
        if not isinstance(test, Traced):
            return bool(test)
        if any(n != 1 for n in test.shape):
            raise NotLiftable(
                f"a test must be one number, not an array of shape {test.shape}; use np.where"
            )
        truth = self._tracer.truth(indexing.reshaped(self._tracer, test, ()))
        known = self._tracer.builder.known(truth.wire)
        return truth if known is None else bool(known)

    def _choose(
        self, scope: Scope, test: Value, first: Callable[[], Value], second: Callable[[], Value]
    ) -> Value:
        holds = self._truth(test)
        if isinstance(holds, bool):
            return first() if holds else second()
        return self._branches.fork(holds, first, second, cast(dict[str, Value], scope.maps[0]))

    def _connect(
        self, scope: Scope, op: ast.boolop, left: Value, rest: Callable[[], Value]
    ) -> Value:
        """`left and rest()`, or the same with `or`."""
        is_and = isinstance(op, ast.And)
        if not isinstance(left, Traced) or left.kind != Kind.BOOLEAN or left.shape:
            return self._choose(scope, left, *(rest, lambda: left)[:: 1 if is_and else -1])
        return self._choose(
            scope, left, *((rest, lambda: False) if is_and else (lambda: True, rest))
        )

    def _chain(self, scope: Scope, op: ast.boolop, items: Sequence[ast.expr]) -> Value:
        left = self._evaluate(scope, items[0])
        if len(items) == 1:
            return left
        return self._connect(scope, op, left, partial(self._chain, scope, op, items[1:]))

    def _compare(self, scope: Scope, left: Value, steps: list[tuple[ast.cmpop, ast.expr]]) -> Value:
        (op, node), *rest = steps
        right = self._evaluate(scope, node)
        holds = self._operate(op, left, right)
        if not rest:
            return holds
        return self._connect(scope, ast.And(), holds, partial(self._compare, scope, right, rest))

    def _assign(self, target: ast.expr, value: Value, scope: Scope) -> None:
        self._visit(target)
        match target:
            case ast.Name(name):
                scope[name] = value
            case ast.Starred(inner):
                self._assign(inner, value, scope)
            case ast.Tuple(parts) | ast.List(parts):
                items = self._tracer.items(value)
                for at, part in enumerate(parts):
                    if isinstance(part, ast.Starred) and len(items) >= len(parts) - 1:
                        rest = slice(at, at + len(items) - len(parts) + 1)
                        items[rest] = [items[rest]]
                if len(items) != len(parts):
                    raise NotLiftable(f"{len(items)} values are unpacked into {len(parts)} names")
                for part, item in zip(parts, items, strict=True):
                    self._assign(part, item, scope)
            case ast.Subscript():
                self._write(*self._place(target, scope), value)
            case _:
                raise NotLiftable("only names and array elements can be assigned")

    def _place(self, target: ast.Subscript, scope: Scope) -> tuple[Value, Value]:
        """What is written to, and where. `a[i][j]` is `a[i, j]`."""
        evaluate = partial(self._evaluate, scope)
        if not isinstance(target.value, ast.Subscript):
            return evaluate(target.value), evaluate(target.slice)
        owner, row, key = map(evaluate, (target.value.value, target.value.slice, target.slice))
        if isinstance(owner, Traced) and type(row) is int and isinstance(key, int | slice):
            return owner, (row, key)
        return self._subscript(owner, row), key

    def _write(self, array: Value, key: Value, value: Value) -> None:
        if isinstance(array, list) and type(key) is int:
            self._branches.changeable(array)[key] = value
        elif isinstance(array, Traced):
            indexing.write(self._tracer, array, key, value)
        else:
            raise NotLiftable("only arrays can be changed in place")

    def _update(self, node: ast.AugAssign, scope: Scope) -> None:
        tracer, evaluate = self._tracer, partial(self._evaluate, scope)
        if isinstance(node.target, ast.Subscript):
            array, key = self._place(node.target, scope)
            if indexing.is_mask(key):
                change = evaluate(node.value)
                new = self._operate(node.op, array, change)
                self._write(array, (), indexing.through_mask(tracer, array, key, change, new))
            else:
                old = self._subscript(array, key)
                new = self._operate(node.op, old, evaluate(node.value))
                if isinstance(array, list) and _is_mutable(old):
                    array, key = old, ()
                self._write(array, key, new)
            return
        old = evaluate(node.target)
        new = self._operate(node.op, old, evaluate(node.value))
        if _is_mutable(old):
            self._write(old, (), new)
        else:
            self._assign(node.target, new, scope)

    def _evaluate(self, scope: Scope, node: ast.expr | None) -> Value:
        if node is None:
            return None
        outer = self.line
        self._visit(node)
        value = (
            looked_up(scope, node.id) if isinstance(node, ast.Name) else self._value(scope, node)
        )
        self.line = outer  # An error leaves the line of the innermost expression.
        return value

    def _value(self, scope: Scope, node: ast.expr) -> Value:
        evaluate: Callable[[ast.expr | None], Value] = partial(self._evaluate, scope)
        match node:
            case ast.Constant(value):
                return value
            case ast.BinOp(left, op, right):
                result = self._operate(op, evaluate(left), evaluate(right))
                return self._branches.new_list(result) if isinstance(result, list) else result
            case ast.Tuple(items):
                return tuple(self._unpacked(items, scope))
            case ast.List(items):
                return self._branches.new_list(self._unpacked(items, scope))
            case ast.Dict(keys, items) if all(isinstance(key, ast.Constant) for key in keys):
                pairs = zip(map(evaluate, keys), map(evaluate, items), strict=True)
                return MappingProxyType(dict(pairs))
            case ast.Slice(lower, upper, step):
                return slice(evaluate(lower), evaluate(upper), evaluate(step))
            case ast.UnaryOp(ast.Not(), operand):
                holds = self._truth(evaluate(operand))
                return not holds if isinstance(holds, bool) else self._tracer.negation(holds)
            case ast.UnaryOp(unary, operand):
                return self._operate(unary, evaluate(operand))
            case ast.Compare(left, ops, others):
                return self._compare(scope, evaluate(left), list(zip(ops, others, strict=True)))
            case ast.BoolOp(connective, items):
                return self._chain(scope, connective, items)
            case ast.IfExp(test, body, orelse):
                paths = (partial(evaluate, one) for one in (body, orelse))
                return self._choose(scope, evaluate(test), *paths)
            case ast.Attribute(owner):
                return self._attribute(evaluate(owner), node)
            case ast.Subscript(owner, key):
                return self._subscript(evaluate(owner), evaluate(key))
            case ast.Call():
                return self._called(node, scope)
            case ast.Lambda(arguments, body):
                returned: ast.stmt = ast.copy_location(ast.Return(body), node)
                return self._define("lambda", arguments, [returned], scope)
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                return self._branches.new_list(self._collected(item, loops, scope.new_child()))
        raise NotLiftable(f"{_quoted(node)} is not supported")

    def _collected(
        self, item: ast.expr, loops: Sequence[ast.comprehension], scope: Scope
    ) -> list[Value]:
        if not loops:
            return [self._evaluate(scope, item)]
        results = []
        for value in self._loop_items(self._evaluate(scope, loops[0].iter)):
            self._assign(loops[0].target, value, scope)
            tests = loops[0].ifs
            holds = self._truth(self._chain(scope, ast.And(), tests)) if tests else True
            if isinstance(holds, Traced):
                raise NotLiftable("the length of a list depends on the data")
            results += self._collected(item, loops[1:], scope) if holds else []
        return results

    def _called(self, node: ast.Call, scope: Scope) -> Value:
        function, args = self._evaluate(scope, node.func), self._unpacked(node.args, scope)
        keywords = {one.arg or "": self._evaluate(scope, one.value) for one in node.keywords}
        if not callable(function):
            return self.call(function, args, keywords)
        try:
            result = self.call(function, args, keywords)
        except (TypeError, AttributeError):
            raise NotLiftable(f"{_quoted(node)} is not supported with these arguments") from None
        except ERRORS as error:
            raise NotLiftable(f"{_quoted(node.func)}: {error}") from None
        return self._branches.new_list(result) if isinstance(result, list) else result

    def _unpacked(self, nodes: Sequence[ast.expr], scope: Scope) -> list[Value]:
        values: list[Value] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                values += self._tracer.items(self._evaluate(scope, node.value))
                self._tracer.spend(len(values))
            else:
                values.append(self._evaluate(scope, node))
        return values

    def _attribute(self, owner: Value, node: ast.Attribute) -> Value:
        name = node.attr
        if isinstance(owner, list) and name == "append":
            return lambda _, item: self._branches.changeable(owner).append(item)
        if isinstance(owner, dict) and name in owner:
            return owner[name]
        if isinstance(owner, Traced):
            match name:
                case "T":
                    return indexing.transposed(self._tracer, owner)
                case "ndim":
                    return len(owner.shape)
                case "size":
                    return functions.size(self._tracer, owner)
                case "shape":
                    return functions.fixed_shape(self._tracer, owner)
                case "dtype" if owner.kind == Kind.FLOAT:
                    return "float64"
                case _ if name in functions.METHODS:
                    method = functions.METHODS[name]
                    return lambda tracer, *args, **named: method(tracer, owner, *args, **named)
        raise NotLiftable(f"{_quoted(node)} is not supported")

    def _subscript(self, owner: Value, key: Value) -> Value:
        if isinstance(owner, tuple | list):
            return owner[indexing.plain_key(self._tracer, key)]
        if isinstance(owner, MappingProxyType):
            if key not in owner:
                raise NotLiftable(f"the dictionary has no key {key!r}")
            return owner[key]
        if isinstance(owner, functions.Bracketed):
            return owner.function(self._tracer, key if isinstance(key, tuple) else (key,))
        return indexing.read(self._tracer, self._tracer.array(owner), key)


def looked_up(scope: Scope, name: str) -> Value:
    for names in scope.maps:
        if name in names:
            if isinstance(value := names[name], Unusable):
                raise NotLiftable(value.reason, value.line)
            return value
    if hasattr(builtins, name):
        raise NotLiftable(f"{name} is not supported")
    raise NotLiftable(f"the name {name!r} is not defined")


def assigned_names(statement: ast.AST) -> list[str]:
    """Those that a statement at the top of a file sets, or writes into."""
    match statement:
        case ast.FunctionDef() | ast.Lambda() | ast.comprehension():
            return []
        case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()])):
            return []
        case ast.Name(name, ast.Store()):
            return [name]
        case ast.Subscript(owner, _, ast.Store()):
            while isinstance(owner, ast.Subscript):
                owner = owner.value
            return [owner.id] if isinstance(owner, ast.Name) else []
    return [name for child in ast.iter_child_nodes(statement) for name in assigned_names(child)]


def _defined_names(statement: ast.stmt) -> list[str]:
    match statement:
        case ast.Import(names) | ast.ImportFrom(_, names):
            return [alias.asname or alias.name.partition(".")[0] for alias in names]
        case ast.FunctionDef(name) | ast.ClassDef(name):
            return [name]
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
            return [name]
    return []


def _imported(path: str) -> Value:
    try:
        return reduce(operator.getitem, path.split("."), cast(Value, functions.MODULES))
    except (KeyError, TypeError):
        raise NotLiftable(f"{path} is not supported") from None


def _is_mutable(value: Value) -> bool:
    return isinstance(value, list) or (isinstance(value, Traced) and value.mutable)


def _quoted(node: ast.expr) -> str:
    text = ast.unparse(node)
    return text if len(text) <= 60 else f"{text[:57]}..."
