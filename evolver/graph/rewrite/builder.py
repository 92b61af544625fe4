"""Builds a graph step by step, leaving out steps that repeat, cancel or are constant.

The rules are those of algebra. They can change rounding, and can remove an overflow or a
singular inverse, so the loss of a rebuilt graph is always measured again.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from evolver.core.graph import Graph, Node, compute
from evolver.core.operations import OPERATIONS, STREAM, Numbers, Shape, result_shape

_result_shape = functools.lru_cache(maxsize=1024)(result_shape)


class ShapeMismatch(ValueError):
    """An operation was given arguments that it cannot take."""


class Builder:
    """Each method returns a wire that holds the value asked for, which may be an earlier one."""

    def __init__(self, inputs: Iterable[Shape]) -> None:
        self._inputs = tuple(inputs)
        self._nodes: list[Node] = []
        self._wires: dict[Node, int] = {}
        self._known: dict[int, Numbers] = {}
        # The size of the steps behind each known value, which writing it out must not exceed.
        self._costs: dict[int, int] = {}

    def graph(self, outputs: Iterable[int | None]) -> Graph:
        return Graph(self._inputs, tuple(self._nodes), tuple(outputs)).pruned()

    def shape(self, wire: int) -> Shape:
        first = len(self._inputs)
        return self._nodes[wire - first].shape if wire >= first else self._inputs[wire]

    def known(self, wire: int) -> Numbers | None:
        """The wire's value, if it is the same for all inputs."""
        return self._known.get(wire)

    def constant(self, value: ArrayLike) -> int:
        array = np.asarray(value, dtype=np.float64)
        return self.add(Node("constant", (), array.shape, tuple(array.ravel().tolist())))

    def apply(self, op: str, *args: int, numbers: tuple[float, ...] = (), position: int = 0) -> int:
        shapes = tuple([self.shape(arg) for arg in args])
        shape = _result_shape(op, shapes)
        if shape is None:
            raise ShapeMismatch(f"{op} cannot take shapes {' and '.join(map(str, shapes))}")
        return self.add(Node(op, args, shape, numbers, position))

    def include(self, graph: Graph, inputs: Sequence[int]) -> list[int | None]:
        """The outputs of another graph, which is given these wires."""
        wires, graph = list(inputs), graph.pruned()
        for node in graph.nodes:
            wires.append(self.add(replace(node, args=tuple(wires[arg] for arg in node.args))))
        return [None if wire is None else wires[wire] for wire in graph.outputs]

    def add(self, node: Node) -> int:
        if node in self._wires:
            return self._wires[node]
        value = self._value(node)
        cost = max(1, len(node.numbers)) + sum(self._costs.get(arg, 0) for arg in node.args)
        wire = self._shortcut(node)
        if wire is None or self.shape(wire) != node.shape:
            foldable = node.args and (not node.shape or all(a in self._costs for a in node.args))
            if value is not None and foldable and value.size <= cost:
                wire = self.constant(value)
            else:
                wire = len(self._inputs) + len(self._nodes)
                self._nodes.append(node)
                if value is not None:
                    self._known[wire], self._costs[wire] = value, cost
        self._wires[node] = wire
        if node.op in OPERATIONS and OPERATIONS[node.op].commutative:
            self._wires[replace(node, args=node.args[::-1])] = wire
        return wire

    def node(self, wire: int) -> Node | None:
        """None for an input."""
        first = len(self._inputs)
        return self._nodes[wire - first] if wire >= first else None

    def _made_by(self, op: str, wire: int) -> Node | None:
        node = self.node(wire)
        return node if node and node.op == op else None

    def _operands(self, op: str, wire: int) -> tuple[int, ...]:
        node = self._made_by(op, wire)
        return node.args if node else ()

    def _is_all(self, number: float, wire: int) -> bool:
        return wire in self._known and bool((self._known[wire] == number).all())

    def _is_identity(self, wire: int) -> bool:
        value = self._known.get(wire)
        return value is not None and value.ndim == 2 and np.array_equal(value, np.eye(len(value)))

    def _scalar(self, wire: int) -> float | None:
        value = self._known.get(wire)
        return float(value) if value is not None and value.ndim == 0 else None

    def _value(self, node: Node) -> Numbers | None:
        if node.op not in OPERATIONS or node.shape == STREAM:
            return None
        if all(arg in self._known for arg in node.args):
            try:
                value = compute(node, [self._known[arg] for arg in node.args])
            except np.linalg.LinAlgError:
                return None
            return value if np.isfinite(value).all() else None
        match node.op, node.args:
            case "subtract" | "less", (a, b) if a == b:
                return np.zeros(node.shape)
            case "scale", _ if node.numbers == (0.0,):
                return np.zeros(node.shape)
            case "math.power", _ if node.numbers == (0.0,):
                return np.ones(node.shape)
            case "multiply" | "matmul" | "outer", args if any(self._is_all(0, a) for a in args):
                return np.zeros(node.shape)
            case "matmul", (a, b):
                if self._operands("inverse", a) == (b,) or self._operands("inverse", b) == (a,):
                    return np.eye(node.shape[0])
        return None

    def _shortcut(self, node: Node) -> int | None:
        """A cheaper way to the node's value. The caller checks that no broadcast is lost."""
        match node.op, node.args:
            case "assign", (a,):
                return a
            case "math.power", (a,) if node.numbers == (1.0,):
                return a
            case "transpose" | "negative" | "inverse", (a,) if inner := self._operands(node.op, a):
                return inner[0]
            case "abs" | "vector.unit", (a,) if self._made_by(node.op, a):
                return a
            case "diag", (a,) if inner := self._operands("diag", a):
                return inner[0] if len(node.shape) == 1 else None
            case "minimum" | "maximum", (a, b) if a == b:
                return a
            case "negative", (a,) if self._made_by("scale", a):
                return self._scaled(-1.0, a)
            case "negative", (a,) if inner := self._operands("subtract", a):
                return self.apply("subtract", *inner[::-1])
            case "scale", (a,):
                return self._rescaled(node.numbers[0], a)
            case "add", (a, b):
                return _first(self._sum(a, b), self._sum(b, a), self._like_terms(a, 1, b))
            case "subtract", (a, b):
                return _first(self._difference(a, b), self._like_terms(a, -1, b))
            case "multiply", (a, b):
                return _first(self._product(a, b), self._product(b, a))
            case "divide", (a, b) if divisor := self._scalar(b):
                return self._scaled(1 / divisor, a)
            case "matmul", (a, b):
                return b if self._is_identity(a) else a if self._is_identity(b) else None
            case "select", (condition, a, b):
                return self._selection(condition, a, b)
            case "index", (a,) if parts := self._operands("concatenate", a):
                return self._element(parts, node.position)
        return None

    def _scaled(self, factor: float, a: int) -> int | None:
        return self.apply("scale", a, numbers=(factor,)) if np.isfinite(factor) else None

    def _rescaled(self, factor: float, a: int) -> int | None:
        if factor == 1:
            return a
        if inner := self._made_by("scale", a):
            return self._scaled(factor * inner.numbers[0], inner.args[0])
        if inner := self._made_by("negative", a):
            return self._scaled(-factor, inner.args[0])
        return None

    def _sum(self, a: int, b: int) -> int | None:
        if self._is_all(0, b):
            return a
        if negated := self._operands("negative", b):
            return self.apply("subtract", a, negated[0])
        difference = self._operands("subtract", a)
        return difference[0] if difference[1:] == (b,) else None

    def _difference(self, a: int, b: int) -> int | None:
        if self._is_all(0, b):
            return a
        if self._is_all(0, a):
            return self.apply("negative", b)
        if negated := self._operands("negative", b):
            return self.apply("add", a, negated[0])
        if b in (terms := self._operands("add", a)):
            return terms[1 - terms.index(b)]
        difference = self._operands("subtract", b)
        return difference[1] if difference[:1] == (a,) else None

    def _like_terms(self, a: int, sign: int, b: int) -> int | None:
        """One multiple for two of the same value. a + a stays, as the task may not allow scale."""
        (left, of_left), (right, of_right) = (
            (node.numbers[0], node.args[0]) if (node := self._made_by("scale", w)) else (1.0, w)
            for w in (a, b)
        )
        alike = a != b and of_left == of_right
        return self._scaled(left + sign * right, of_left) if alike else None

    def _product(self, a: int, b: int) -> int | None:
        if self._is_all(1, b):
            return a
        factor = self._scalar(b)
        return None if factor is None else self._scaled(factor, a)

    def _selection(self, condition: int, a: int, b: int) -> int | None:
        if a == b:
            return a
        if (value := self.known(condition)) is not None:
            return a if (value > 0).all() else b if (value <= 0).all() else None
        if compared := self._operands("less", condition):
            if self._is_all(1, a) and self._is_all(0, b):
                return condition
            if self._is_all(0, compared[0]):
                return self.apply("select", compared[1], a, b)
        negation = self._operands("subtract", condition)
        if negation and self._is_all(1, negation[0]) and self._made_by("less", negation[1]):
            return self.apply("select", negation[1], b, a)
        return None

    def _element(self, parts: Sequence[int], position: int) -> int:
        left, right = parts
        split = sum(self.shape(left)) or 1
        part, position = (left, position) if position < split else (right, position - split)
        return self.apply("index", part, position=position) if self.shape(part) else part


def _first(*wires: int | None) -> int | None:
    return next((wire for wire in wires if wire is not None), None)
