"""Builds a graph step by step, leaving out steps that repeat, cancel or are constant.

The rules are those of algebra. They can change rounding, and can remove an overflow or a
singular inverse, so the loss of a rebuilt graph is always measured again.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evolver.core.graph import Graph, Node, compute
from evolver.core.operations import OPERATIONS, STREAM, Numbers, Shape, result_shape

# A wire; an operation with its arguments' formulas, as in ("add", a, ("negative", b)); ("scale", a,
# factor); ("constant", values); or what builds the value, given the place of each wire.
Formula = int | tuple[Any, ...] | Callable[["Builder", Sequence[int]], int]
# What to build in place of some wires.
Edit = Mapping[int, Formula]

_IN_PLACE = range(sys.maxsize)  # No wire has moved.
_result_shape = functools.lru_cache(maxsize=1024)(result_shape)


class ShapeMismatch(ValueError):
    """An operation was given arguments that it cannot take."""


def made_by(graph: "Graph | Builder", wire: int) -> tuple[Any, ...]:
    """The operation behind a wire, then its arguments and numbers. It is empty for an input."""
    if wire < len(graph.inputs):
        return ()
    node = graph.nodes[wire - len(graph.inputs)]
    return node.op, *node.args, *node.numbers


class Builder:
    """Each method returns a wire that holds the value asked for, which may be an earlier one.

    Unless it `keeps_quotients`, a division by a number becomes a product with its inverse.
    """

    def __init__(self, inputs: Iterable[Shape], *, keeps_quotients: bool = False) -> None:
        self._keeps_quotients = keeps_quotients
        self.inputs = tuple(inputs)
        self.nodes: list[Node] = []
        self._wires: dict[Node, int] = {}
        self._known: dict[int, Numbers] = {}
        # The size of the steps behind each known value, which writing it out must not exceed.
        self._costs: dict[int, int] = {}

    def graph(self, outputs: Iterable[int | None]) -> Graph:
        return Graph(self.inputs, tuple(self.nodes), tuple(outputs)).pruned()

    def shape(self, wire: int) -> Shape:
        first = len(self.inputs)
        return self.nodes[wire - first].shape if wire >= first else self.inputs[wire]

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

    def build(self, formula: Formula, moved: Sequence[int]) -> int:
        """`moved` has the place here of each wire that the formula names."""
        match formula:
            case "constant", values:
                return self.constant(values)
            case "scale", part, factor:
                return self.apply("scale", self.build(part, moved), numbers=(factor,))
            case tuple():
                return self.apply(formula[0], *(self.build(part, moved) for part in formula[1:]))
        return formula(self, moved) if callable(formula) else moved[formula]

    def include(self, graph: Graph, inputs: Sequence[int]) -> list[int | None]:
        """The outputs of another graph, which is given these wires."""
        return self.include_edited(graph.pruned(), inputs, {})

    def include_edited(self, graph: Graph, inputs: Iterable[int], edit: Edit) -> list[int | None]:
        moved = list(inputs)
        for wire, node in enumerate(graph.nodes, len(moved)):
            if wire in edit:
                moved.append(self.build(edit[wire], moved))
                if self.shape(moved[wire]) != node.shape:
                    raise ShapeMismatch("the edit changes a value's shape")
            else:
                args = tuple(moved[arg] for arg in node.args)
                moved.append(self.add(Node(node.op, args, node.shape, node.numbers, node.position)))
        return [None if wire is None else moved[wire] for wire in graph.outputs]

    def add(self, node: Node) -> int:
        if node in self._wires:
            return self._wires[node]
        value = self._value(node)
        cost = max(1, len(node.numbers)) + sum(self._costs.get(arg, 0) for arg in node.args)
        shortcut = next(self._shortcuts(node), None)
        wire = None if shortcut is None else self.build(shortcut, _IN_PLACE)
        if wire is None or self.shape(wire) != node.shape:
            foldable = node.args and (not node.shape or all(a in self._costs for a in node.args))
            if value is not None and foldable and value.size <= cost:
                wire = self.constant(value)
            else:
                wire = len(self.inputs) + len(self.nodes)
                self.nodes.append(node)
                if value is not None:
                    self._known[wire], self._costs[wire] = value, cost
        self._wires[node] = wire
        if node.op in OPERATIONS and OPERATIONS[node.op].commutative:
            self._wires[replace(node, args=node.args[::-1])] = wire
        return wire

    def node(self, wire: int) -> Node | None:
        """None for an input."""
        first = len(self.inputs)
        return self.nodes[wire - first] if wire >= first else None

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
                if made_by(self, a) == ("inverse", b) or made_by(self, b) == ("inverse", a):
                    return np.eye(node.shape[0])
        return None

    def _shortcuts(self, node: Node) -> Iterator[Formula]:
        """Cheaper ways to the node's value. The caller checks that no broadcast is lost."""
        match node.op, node.args:
            case "index", (a,):
                yield from self._element(a, node.position)
            case _, (a,):
                yield from self._unary(node, a)
            case "minimum" | "maximum", (a, b) if a == b:
                yield a
            case "add", (a, b):
                yield from self._sum(a, b)
                yield from self._sum(b, a)
                yield from self._like_terms(a, 1, b)
            case "subtract", (a, b):
                yield from self._difference(a, b)
                yield from self._like_terms(a, -1, b)
            case "multiply", (a, b):
                yield from self._product(a, b)
                yield from self._product(b, a)
            case "divide", (a, b) if not self._keeps_quotients and (divisor := self._scalar(b)):
                yield from _scaled(a, 1 / divisor)
            case "matmul", (a, b) if self._is_identity(a):
                yield b
            case "matmul", (a, b) if self._is_identity(b):
                yield a
            case "select", (condition, a, b):
                yield from self._selection(condition, a, b)

    def _unary(self, node: Node, a: int) -> Iterator[Formula]:
        match node.op, made_by(self, a):
            case "assign", _:
                yield a
            case "math.power" | "scale", _ if node.numbers == (1.0,):
                yield a
            case "transpose" | "negative" | "inverse", (op, inner) if op == node.op:
                yield inner
            case "abs" | "vector.unit", (op, _) if op == node.op:
                yield a
            case "diag", ("diag", inner) if len(node.shape) == 1:
                yield inner
            case "negative", ("subtract", left, right):
                yield "subtract", right, left
            case "negative", ("scale", _, _):
                yield "scale", a, -1.0
            case "scale", ("scale", inner, factor):
                yield from _scaled(inner, node.numbers[0] * factor)
            case "scale", ("negative", inner):
                yield from _scaled(inner, -node.numbers[0])

    def _sum(self, a: int, b: int) -> Iterator[Formula]:
        match made_by(self, a), made_by(self, b):
            case _ if self._is_all(0, b):
                yield a
            case _, ("negative", inner):
                yield "subtract", a, inner
            case ("subtract", left, right), _ if right == b:
                yield left

    def _difference(self, a: int, b: int) -> Iterator[Formula]:
        match made_by(self, a), made_by(self, b):
            case _ if self._is_all(0, b):
                yield a
            case _ if self._is_all(0, a):
                yield "negative", b
            case _, ("negative", inner):
                yield "add", a, inner
            case ("add", left, right), _ if b in (left, right):
                yield right if left == b else left
            case _, ("subtract", left, right) if left == a:
                yield right

    def _like_terms(self, a: int, sign: int, b: int) -> Iterator[Formula]:
        """One multiple for two of the same value. a + a stays, as the task may not allow scale."""
        (of_left, left), (of_right, right) = (
            step[1:] if (step := made_by(self, wire))[:1] == ("scale",) else (wire, 1.0)
            for wire in (a, b)
        )
        if a != b and of_left == of_right:
            yield from _scaled(of_left, left + sign * right)

    def _product(self, a: int, b: int) -> Iterator[Formula]:
        if self._is_all(1, b):
            yield a
        elif (factor := self._scalar(b)) is not None:
            yield from _scaled(a, factor)

    def _selection(self, condition: int, a: int, b: int) -> Iterator[Formula]:
        match made_by(self, condition):
            case _ if a == b:
                yield a
            case _ if (value := self.known(condition)) is not None:
                if (value > 0).all():
                    yield a
                elif (value <= 0).all():
                    yield b
            case "less", _, _ if self._is_all(1, a) and self._is_all(0, b):
                yield condition
            case "less", left, right if self._is_all(0, left):
                yield "select", right, a, b
            case "subtract", left, right if self._is_all(1, left):
                if made_by(self, right)[:1] == ("less",):
                    yield "select", right, b, a

    def _element(self, whole: int, position: int) -> Iterator[Formula]:
        match made_by(self, whole):
            case "concatenate", left, right:
                split = sum(self.shape(left)) or 1
                part, at = (left, position) if position < split else (right, position - split)
                yield self.apply("index", part, position=at) if self.shape(part) else part


def _scaled(a: int, factor: float) -> Iterator[Formula]:
    if math.isfinite(factor):
        yield "scale", a, factor
