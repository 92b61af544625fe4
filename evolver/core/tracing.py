"""Writes a graph by running the numpy code of an operation's record on wires."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from evolver.core.graph import Graph, Node, compute
from evolver.core.operations import OPERATIONS, PRIMITIVES, STREAM, Numbers, Shape, result_shape

# np.where takes a condition that is never negative here, so it is the same as `select`.
_BY_FUNCTION = {one.function: op for op, one in OPERATIONS.items()} | {np.where: "select"}


class Wire(NDArrayOperatorsMixin):
    """A value of the graph that a trace is writing. `known` is that of a fixed constant."""

    def __init__(self, trace: "Trace", number: int, shape: Shape) -> None:
        self.trace, self.number, self.shape = trace, number, shape
        self.known: Numbers | None = None

    @property
    def T(self) -> "Wire":
        return self.trace.apply("transpose", self)

    def __getitem__(self, position: int) -> "Wire":
        return self.trace.apply("index", self, position=position)

    def __array_ufunc__(self, function: np.ufunc, method: str, *args: Any, **_: Any) -> "Wire":
        if function is np.greater:
            return self.trace.apply("less", *reversed(args))
        if function is np.power:
            return self.trace.apply("math.power", args[0], numbers=(args[1],))
        return self.trace.apply(_BY_FUNCTION[function], *args)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, args: Any, options: Any
    ) -> "Wire":
        if function is np.hstack:
            return self.trace.apply("concatenate", *args[0])
        if function is not np.zeros_like:
            return self.trace.apply(_BY_FUNCTION[function], *args)
        if self.shape == STREAM:  # No constant has this shape, and NaN is not below itself either.
            return self.trace.apply("less", self, self)
        return self.trace.constant(np.zeros(self.shape))


class Trace:
    """Writes each node once, and works out the scalars that follow from fixed constants."""

    def __init__(self, inputs: Iterable[Shape]) -> None:
        self.inputs = [Wire(self, number, shape) for number, shape in enumerate(inputs)]
        self.nodes: list[Node] = []
        self._wires: dict[Node, Wire] = {}

    def graph(self, outputs: Iterable[Wire | None]) -> Graph:
        numbers = tuple(None if wire is None else wire.number for wire in outputs)
        return Graph(tuple(wire.shape for wire in self.inputs), tuple(self.nodes), numbers)

    def constant(self, value: Any) -> Wire:
        array = np.asarray(value, dtype=np.float64)
        return self.add(Node("constant", (), array.shape, tuple(array.ravel().tolist())), [])

    def apply(
        self, op: str, *values: Any, numbers: tuple[float, ...] = (), position: int = 0
    ) -> Wire:
        args = [one if isinstance(one, Wire) else self.constant(one) for one in values]
        if op == "multiply":
            for factor, other in (args, args[::-1]):
                if factor.known is not None and not factor.shape:
                    return self.apply("scale", other, numbers=(float(factor.known),))
        if op in ("scale", "math.power") and numbers == (1,):
            return args[0]
        shape = result_shape(op, [arg.shape for arg in args])
        if shape is None:
            raise ValueError(f"{op} cannot take the shapes {[arg.shape for arg in args]}")
        return self.add(Node(op, (), shape, numbers, position), args)

    def add(self, node: Node, args: Sequence[Wire]) -> Wire:
        """The node's value for these arguments, in place of its own."""
        known = [arg.known for arg in args if arg.known is not None]
        is_fixed = node.op in OPERATIONS and 0 < len(args) == len(known) and not node.shape
        if is_fixed and np.isfinite(value := compute(node, known)):
            return self.constant(value)
        node = _reading(node, args)
        if node not in self._wires:
            wire = self._wires[node] = self.append(node, args)
            wire.known = compute(node, []) if node.op == "constant" else None
        return self._wires[node]

    def include(self, graph: Graph, args: Sequence[Wire]) -> list[Any]:
        """The outputs of another graph, which is given these wires."""
        wires = list(args)
        for node in graph.nodes:
            wires.append(self.add(node, [wires[arg] for arg in node.args]))
        return [None if wire is None else wires[wire] for wire in graph.outputs]

    def append(self, node: Node, args: Sequence[Wire]) -> Wire:
        """A node that nothing else shares or relies on, so that its numbers may be changed."""
        self.nodes.append(_reading(node, args))
        return Wire(self, len(self.inputs) + len(self.nodes) - 1, node.shape)


@lru_cache(maxsize=256)
def expansion(op: str, shapes: tuple[Shape, ...]) -> Graph:
    """The graph of primitives that an operation stands for, with arguments of these shapes."""
    trace, expand = Trace(shapes), OPERATIONS[op].expansion
    assert expand is not None
    return trace.graph([expand(*trace.inputs)])


def expanded(graph: Graph) -> Graph:
    """The same computation in primitives and helpers alone."""
    if not any(map(has_expansion, graph.nodes)):
        return graph
    trace = Trace(graph.inputs)
    wires = list(trace.inputs)
    for node in graph.nodes:
        args = [wires[arg] for arg in node.args]
        expand = OPERATIONS[node.op].expansion if has_expansion(node) else None
        wires.append(expand(*args) if expand else trace.add(node, args))
    return trace.graph(None if wire is None else wires[wire] for wire in graph.outputs).pruned()


def has_expansion(node: Node) -> bool:
    return node.op in OPERATIONS and node.op not in PRIMITIVES


def _reading(node: Node, args: Sequence[Wire]) -> Node:
    wires = tuple(arg.number for arg in args)
    return Node(node.op, wires, node.shape, node.numbers, node.position)
