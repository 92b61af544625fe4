"""Walks a program's syntax tree with stand-ins for its arrays. None of the program is run."""

import ast
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

from evolver.graph.lift import functions, indexing
from evolver.graph.lift.operators import operate
from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value, is_number

MAX_STEPS = 20_000
MAX_CALL_DEPTH = 12

Scope = ChainMap[str, Value]


@dataclass(frozen=True, eq=False)
class Definition:
    """A function of the program. Calling it inlines its body."""

    arguments: ast.arguments
    body: Sequence[ast.stmt]
    defaults: Mapping[str, Value]
    scope: Scope


class _Return(Exception):
    def __init__(self, value: Value) -> None:
        self.value = value


class Interpreter:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._operate = partial(operate, tracer)
        self._steps = self._depth = self._writes = 0
        self.line = 0

    def load(self, module: ast.Module, provided: dict[str, Value]) -> Scope:
        """The file's top-level names."""
        scope: Scope = ChainMap({}, provided, functions.BUILTINS)
        self._run(module.body, scope)
        for array in self._tracer.arrays:
            # A write would carry over to the next call, and a graph has no hidden state.
            array.frozen = True
        return scope

    def call(self, function: Value, args: Sequence[Value], keywords: Mapping[str, Value]) -> Value:
        if isinstance(function, Definition):
            return self._inline(function, args, keywords)
        if not callable(function):
            raise NotLiftable("something that is not a function is called")
        return function(self._tracer, *args, **keywords)

    def _inline(
        self, function: Definition, args: Sequence[Value], keywords: Mapping[str, Value]
    ) -> Value:
        names = [arg.arg for arg in function.arguments.posonlyargs + function.arguments.args]
        given = {**function.defaults, **dict(zip(names, args, strict=False)), **keywords}
        if len(args) > len(names) or given.keys() != set(names):
            raise NotLiftable("a call does not match its function's parameters")
        if self._depth == MAX_CALL_DEPTH:
            raise NotLiftable("calls are nested too deeply")
        self._depth += 1
        try:
            self._run(function.body, function.scope.new_child(given))
        except _Return as returned:
            return returned.value
        finally:
            self._depth -= 1
        return None

    def _visit(self, node: ast.stmt | ast.expr) -> None:
        self.line = node.lineno
        self._steps += 1
        if self._steps > MAX_STEPS:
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
                raise _Return(evaluate(source))
            case ast.Expr(source):
                evaluate(source)
            case ast.Pass() | ast.AnnAssign() | ast.Assert():
                pass
            case ast.FunctionDef(name, arguments, body, decorator_list=[]):
                scope[name] = self._define(arguments, body, scope)
            case ast.For(target, source, body, orelse=[]):
                for item in self._loop_items(evaluate(source)):
                    self._assign(target, item, scope)
                    self._run(body, scope)
            case ast.If(test, body, orelse):
                holds = self._decided(evaluate(test))
                if holds is None:
                    raise NotLiftable("an if statement depends on the data")
                self._run(body if holds else orelse, scope)
            case ast.Import(names):
                for alias in names:
                    path = alias.name if alias.asname else alias.name.partition(".")[0]
                    scope[alias.asname or path] = self._imported(path)
            case ast.ImportFrom(module, names):
                for alias in names:
                    scope[alias.asname or alias.name] = self._imported(f"{module}.{alias.name}")
            case _:
                raise NotLiftable(f"{type(node).__name__} statements are not straight-line code")

    def _imported(self, path: str) -> Value:
        return reduce(self._attribute, path.split("."), functions.MODULES)

    def _define(self, arguments: ast.arguments, body: list[ast.stmt], scope: Scope) -> Definition:
        if arguments.vararg or arguments.kwarg or arguments.kwonlyargs:
            raise NotLiftable("a function may have only plain parameters")
        parameters = arguments.posonlyargs + arguments.args
        optional = parameters[len(parameters) - len(arguments.defaults) :]
        pairs = zip(optional, arguments.defaults, strict=True)
        defaults = {arg.arg: self._evaluate(scope, default) for arg, default in pairs}
        return Definition(arguments, body, defaults, scope)

    def _loop_items(self, value: Value) -> list[Value]:
        if isinstance(value, Traced):
            # Its elements are read now, so a write during the loop would be missed.
            value.frozen = True
        return self._tracer.items(value)

    def _decided(self, test: Value) -> bool | None:
        if is_number(test):
            return bool(test)
        known = self._tracer.builder.known(self._tracer.array(test).wire)
        return None if known is None else bool(known)

    def _assign(self, target: ast.expr, value: Value, scope: Scope) -> None:
        self._visit(target)
        match target:
            case ast.Name(name):
                scope[name] = value
            case ast.Tuple(parts) | ast.List(parts):
                for part, item in zip(parts, self._tracer.items(value), strict=True):
                    self._assign(part, item, scope)
            case ast.Subscript(owner, key):
                self._write(self._evaluate(scope, owner), self._evaluate(scope, key), value)
            case _:
                raise NotLiftable("only names and array elements can be assigned")

    def _write(self, array: Value, key: Value, value: Value) -> None:
        if not isinstance(array, Traced):
            raise NotLiftable("only arrays can be changed in place")
        self._writes += 1
        indexing.write(self._tracer, array, key, value)

    def _update(self, node: ast.AugAssign, scope: Scope) -> None:
        tracer, evaluate = self._tracer, partial(self._evaluate, scope)
        if isinstance(node.target, ast.Subscript):
            array, key = evaluate(node.target.value), evaluate(node.target.slice)
            if indexing.is_mask(key):
                change = evaluate(node.value)
                new = self._operate(node.op, array, change)
                self._write(array, (), indexing.through_mask(tracer, array, key, change, new))
            else:
                old = self._subscript(array, key)
                self._write(array, key, self._operate(node.op, old, evaluate(node.value)))
            return
        old = evaluate(node.target)
        new = self._operate(node.op, old, evaluate(node.value))
        if isinstance(old, list) or (isinstance(old, Traced) and old.mutable):
            self._write(old, (), new)
        else:
            self._assign(node.target, new, scope)

    def _evaluate(self, scope: Scope, node: ast.expr | None) -> Value:
        if node is None:
            return None
        self._visit(node)
        if isinstance(node, ast.Name):
            return _looked_up(scope, node.id)
        evaluate: Callable[[ast.expr | None], Value] = partial(self._evaluate, scope)
        match node:
            case ast.Constant(value):
                return value
            case ast.BinOp(left, op, right):
                return self._operate(op, evaluate(left), evaluate(right))
            case ast.Tuple(items):
                return tuple(map(evaluate, items))
            case ast.List(items):
                return list(map(evaluate, items))
            case ast.Slice(lower, upper, step):
                return slice(evaluate(lower), evaluate(upper), evaluate(step))
            case ast.UnaryOp(unary, operand):
                return self._operate(unary, evaluate(operand))
            case ast.Compare(left, [comparison], [right]):
                return self._operate(comparison, evaluate(left), evaluate(right))
            case ast.BoolOp(connective, items):
                return reduce(partial(self._operate, connective), self._branches(items, scope))
            case ast.IfExp(test, body, orelse):
                condition = evaluate(test)
                if (holds := self._decided(condition)) is not None:
                    return evaluate(body if holds else orelse)
                return self._either(condition, *self._branches([body, orelse], scope))
            case ast.Attribute(owner, name):
                return self._attribute(evaluate(owner), name)
            case ast.Subscript(owner, key):
                return self._subscript(evaluate(owner), evaluate(key))
            case ast.Call(function, args, keywords):
                callee, values = evaluate(function), self._arguments(args, scope)
                return self.call(callee, values, {k.arg or "": evaluate(k.value) for k in keywords})
            case ast.Lambda(arguments, body):
                return self._define(arguments, [ast.copy_location(ast.Return(body), node)], scope)
            case ast.ListComp(item, [ast.comprehension(target, source, ifs=[])]):
                inner, results = scope.new_child(), []
                for value in self._loop_items(evaluate(source)):
                    self._assign(target, value, inner)
                    results.append(self._evaluate(inner, item))
                return results
        raise NotLiftable(f"this {type(node).__name__} expression has no graph operation")

    def _arguments(self, nodes: Sequence[ast.expr], scope: Scope) -> list[Value]:
        values: list[Value] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                values += self._tracer.items(self._evaluate(scope, node.value))
            else:
                values.append(self._evaluate(scope, node))
        return values

    def _branches(self, nodes: Sequence[ast.expr], scope: Scope) -> list[Value]:
        """Values of which Python would work out only some, and a graph works out all."""
        writes = self._writes
        values = [self._evaluate(scope, node) for node in nodes]
        if self._writes != writes:
            raise NotLiftable("a write depends on the data")
        return values

    def _either(self, condition: Value, a: Value, b: Value) -> Traced:
        a, b = self._tracer.array(a), self._tracer.array(b)
        if self._tracer.array(condition).shape or a.shape != b.shape:
            raise NotLiftable("a conditional expression needs a scalar test and equal shapes")
        return self._tracer.select(condition, a, b).view_of(a).view_of(b)

    def _attribute(self, owner: Value, name: str) -> Value:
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
        raise NotLiftable(f"{name!r} has no graph operation")

    def _subscript(self, owner: Value, key: Value) -> Value:
        if isinstance(owner, tuple | list):
            return owner[key]
        return indexing.read(self._tracer, self._tracer.array(owner), key)


def _looked_up(scope: Scope, name: str) -> Value:
    for names in scope.maps:
        if name in names:
            return names[name]
    raise NotLiftable(f"{name!r} has no graph operation")
