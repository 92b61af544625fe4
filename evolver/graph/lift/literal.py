"""Lifts a program to the letter, so that running its graph can stand in for running its source.

Ordinary lifting simplifies, and forgives much that Python would not. Here every step is kept,
whether or not an output needs it, and whatever might raise or mean something else is refused. So
Python computes what the graph does, as long as every node is finite and rounding decides nothing.

Three things about a value are not known. A scalar may be Python's or numpy's, a scalar that is
`mutable` may be an array with no axes, and a value of kind INTEGER may be a float.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from evolver.core.graph import Graph, Node
from evolver.core.operations import Shape
from evolver.graph.lift import signatures
from evolver.graph.lift.interpreter import Definition, Interpreter
from evolver.graph.lift.signatures import form_of, is_scalar, one_of, require
from evolver.graph.lift.tracing import traced
from evolver.graph.lift.values import MAX_POWER, Array, Kind, Tracer, Value, is_number
from evolver.graph.rewrite.builder import Builder
from sandbox.gate.naming import ENTRY

# float64 holds every integer below this, and numpy's integers have not wrapped round yet.
_EXACT_INTEGERS = 2**53
_OVERFLOWS_FROM_THERE = 2.0**971
_GROW = {"add", "subtract", "multiply", "matmul", "outer", "sum", "vector.cross"}
_ARITHMETIC = {ast.Add, ast.Sub, ast.Mult, ast.Div, ast.MatMult}
_ON_BOOLEANS = (ast.And, ast.Or, ast.Not, ast.BitAnd, ast.BitOr, ast.Invert)
_LOOP_SOURCES = ("range", "zip", "enumerate")
_ARRAY_FACTS = ("T", "ndim", "size", "shape", "dtype")


@dataclass(frozen=True)
class Transcript:
    """A graph with its inactive nodes, and how much Python would do in one call."""

    graph: Graph
    syntax_steps: int
    calls: int


def transcribe(
    program: ast.Module,
    inputs: Sequence[Shape],
    outputs: Sequence[Shape | None],
    helpers: Mapping[str, ast.Module],
) -> Transcript:
    """All must be in the gate's normal form, where no name hides another. Raises `NotLiftable`."""
    interpreter = _Interpreter(_Tracer(inputs))

    def load() -> Value:
        # Helpers are inlined, since one may write to its argument.
        provided: dict[str, Value] = {}
        for name, helper in helpers.items():
            provided[name] = interpreter.load(helper, provided)[ENTRY]
        return interpreter.load(program, provided)[ENTRY]

    graph = traced(interpreter, load, outputs)
    return Transcript(graph, interpreter.steps, interpreter.calls)


class _Builder(Builder):
    """Keeps each node as it comes."""

    def add(self, node: Node) -> int:
        if node.op == "assign":
            return node.args[0]
        wire = len(self._inputs) + len(self._nodes)
        self._nodes.append(node)
        if node.op == "constant":
            self._known[wire] = np.array(node.numbers).reshape(node.shape)
        return wire

    def graph(self, outputs: Iterable[int | None]) -> Graph:
        return Graph(self._inputs, tuple(self._nodes), tuple(outputs))


class _Tracer(Tracer):
    def __init__(self, inputs: Sequence[Shape]) -> None:
        super().__init__(inputs)
        self.builder = _Builder(inputs)

    def array(self, value: Value, depth: int = 2) -> Array:
        require(type(value) is not int or abs(value) < _EXACT_INTEGERS, "a large integer")
        return super().array(value, depth)

    def apply(self, op: str, *values: Value, position: int = 0) -> Array:
        result = super().apply(op, *values, position=position)
        if result.kind == Kind.INTEGER and op in _GROW:
            self.builder.apply("scale", result.wire, numbers=(_OVERFLOWS_FROM_THERE,))
        return result

    def power(self, base: Value, exponent: Value) -> Array:
        require(type(exponent) in (int, float), "an exponent that is not a plain number")
        kind = form_of(self, base).kind
        is_plain = isinstance(exponent, float) or 0 < exponent <= MAX_POWER
        require(kind == Kind.FLOAT or (kind == Kind.INTEGER and is_plain), "this integer power")
        return super().power(base, exponent)


@dataclass(frozen=True)
class _Iterator:
    """What `range`, `zip` or `enumerate` gave. Only the very next step may loop over it."""

    items: tuple[Value, ...]
    made_at: int


class _Interpreter(Interpreter):
    modules = signatures.MODULES
    builtins = signatures.BUILTINS | {name: Interpreter.builtins[name] for name in _LOOP_SOURCES}
    calls = 0

    def call(self, function: Value, args: Sequence[Value], keywords: Mapping[str, Value]) -> Value:
        self.calls += 1
        if isinstance(function, Definition):
            parameters = function.arguments
            unfilled = (parameters.posonlyargs + parameters.args)[len(args) :]
            open_names = {one.arg for one in unfilled if one not in parameters.posonlyargs}
            require(keywords.keys() <= open_names, "a keyword that no open parameter has")
        elif any(function is self.builtins[name] for name in _LOOP_SOURCES):
            require(not keywords, "a keyword of range, zip or enumerate")
            if function is not self.builtins["range"]:
                args = [self._loop_items(arg) for arg in args]
            return _Iterator(function(self.tracer, *args), self.steps)
        return super().call(function, args, keywords)

    def _statement(self, node: ast.stmt, scope: Value) -> None:
        require(not isinstance(node, ast.Assert), "an assertion")
        require(not isinstance(getattr(node, "op", None), ast.MatMult), "the operator @=")
        super()._statement(node, scope)

    def _loop_items(self, value: Value) -> list[Value]:
        if isinstance(value, _Iterator):
            require(value.made_at == self.steps, "an iterator that is kept for later")
            return list(value.items)
        return super()._loop_items(value)

    def _decided(self, test: Value) -> bool | None:
        require(is_scalar(test), "a test that is not a scalar")
        return super()._decided(test)

    def _either(self, condition: Value, a: Value, b: Value) -> Array:
        require(all(is_number(one) or isinstance(one, Array) for one in (a, b)), "this choice")
        return one_of(self.tracer, super()._either(condition, a, b), (a, b))

    def _write(self, array: Value, key: Value, value: Value) -> None:
        keys = [one for one in (key if isinstance(key, tuple) else [key]) if one is not None]
        axes = len(array.shape) if isinstance(array, Array) else 0
        require(axes >= max(len(keys), 1), "this write")
        super()._write(array, key, value)

    def _operate(self, op: ast.AST, *operands: Value) -> Value:
        if type(op) in _ARITHMETIC and all(map(_is_float_array, operands)):
            return super()._operate(op, *operands)
        arrays = [one for one in operands if isinstance(one, Array)]
        if not arrays or isinstance(op, (ast.Is, ast.IsNot)):
            result = super()._operate(op, *operands)
            if isinstance(op, ast.Pow) and all(isinstance(one, int) for one in operands):
                require(isinstance(result, int) or operands[1] < 0, "a large integer")
            return result
        has_axes = any(one.shape for one in arrays)
        if not has_axes:
            require(all(map(is_scalar, operands)), "an operator on a scalar and a list")
        require(not isinstance(op, (ast.And, ast.Or) if has_axes else ast.Invert), "this logic")
        if all(one.kind == Kind.BOOLEAN for one in arrays) and not isinstance(op, _ON_BOOLEANS):
            kinds = {form_of(self.tracer, one).kind for one in operands}
            require(kinds != {Kind.BOOLEAN}, "arithmetic on booleans alone")
        return super()._operate(op, *operands)

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner, Array):
            require(bool(owner.shape), "an attribute of a scalar")
            if name not in _ARRAY_FACTS:
                require(name in signatures.METHODS, f"the method {name!r}")
                method = signatures.METHODS[name]
                return lambda tracer, *args, **named: method(tracer, owner, *args, **named)
        return super()._attribute(owner, name)

    def _subscript(self, owner: Value, key: Value) -> Value:
        require(not is_scalar(owner), "an index into a scalar")
        return super()._subscript(owner, key)


def _is_float_array(value: Value) -> bool:
    return type(value) is Array and value.kind is Kind.FLOAT
