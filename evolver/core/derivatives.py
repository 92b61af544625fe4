"""The derivative of a graph, as a graph. Each value carries its change along (forward mode)."""

from collections.abc import Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from evolver.core.graph import Graph, Node, Slot
from evolver.core.operations import ITSELF, OPERATIONS, PRIMITIVES, SCALAR, STREAM
from evolver.core.tracing import Trace, Wire, expansion

_NOTHING: Mapping[Any, Any] = MappingProxyType({})


class Derivative(NamedTuple):
    """`homes` has the places in `graph` of each number that it was taken by.

    The graph stays right when a number gets another value in all of its places.
    """

    graph: Graph
    homes: list[list[Slot]]


class _Dual(NamedTuple):
    value: Wire
    change: Wire | None = None  # None is zero.


def derivative(
    graph: Graph,
    inputs: Sequence[int] = (),
    numbers: Sequence[Slot] = (),
    helpers: Mapping[str, Graph] = _NOTHING,
) -> Derivative:
    """The graph's outputs, and then how each changes with these of its inputs and numbers.

    The new graph takes the old inputs, a change of each of `inputs`, and one of each of `numbers`.
    Helpers are inlined.
    """
    trace = Trace([*graph.inputs, *map(graph.shape, inputs), *[SCALAR] * len(numbers)])
    values, changes = trace.inputs[: len(graph.inputs)], iter(trace.inputs[len(graph.inputs) :])
    by_input = {wire: next(changes) for wire in inputs}
    args = [_Dual(value, by_input.get(value.number)) for value in values]
    walk = _Walk(trace, helpers)
    outputs = walk.through(graph, args, dict(zip(numbers, changes, strict=True)))
    results = [one and one.value for one in outputs] + [one and _change(one) for one in outputs]
    return Derivative(trace.graph(results), [walk.homes.get(place, []) for place in numbers])


def jacobian(graph: Graph, wire: int, helpers: Mapping[str, Graph] = _NOTHING) -> Graph:
    """For the same inputs, the slopes of each output by one input, which add its axis last."""
    shape = graph.inputs[wire]
    shapes = [shape + graph.shape(output) for output in graph.outputs if output is not None]
    if len(shape) > 1 or (shape and any(len(one) > 2 or STREAM[0] in one for one in shapes)):
        raise ValueError("a Jacobian is taken by a scalar, or of scalars and vectors by a vector")
    trace, columns = Trace(graph.inputs), []
    for direction in map(trace.constant, np.eye(shape[0]) if shape else [1.0]):
        args = [_Dual(one, direction if one.number == wire else None) for one in trace.inputs]
        outputs = _Walk(trace, helpers).through(graph, args)
        columns.append([one and _column(_change(one), direction) for one in outputs])
    totals = (parts[0] and reduce(np.add, parts) for parts in zip(*columns, strict=True))
    return trace.graph(totals).pruned()


def _change(dual: _Dual) -> Any:
    return dual.change or np.zeros_like(dual.value)


def _column(change: Any, direction: Any) -> Any:
    return np.outer(change, direction) if change.shape and direction.shape else change * direction


class _Walk:
    def __init__(self, trace: Trace, helpers: Mapping[str, Graph]) -> None:
        self._trace, self._helpers = trace, helpers
        self.homes: dict[Slot, list[Slot]] = {}

    def through(
        self, graph: Graph, args: Sequence[_Dual], changes: Mapping[Slot, Wire] = _NOTHING
    ) -> list[_Dual | None]:
        """The graph's outputs. `changes` are those of its numbers."""
        duals, active = dict(enumerate(args)), graph.active_wires()
        for index, node in enumerate(graph.nodes):
            if (wire := len(args) + index) in active:
                places = ((index, at) for at in range(len(node.numbers)))
                free = {place: changes[place] for place in places if place in changes}
                duals[wire] = self._node(node, [duals[arg] for arg in node.args], free)
        return [None if wire is None else duals[wire] for wire in graph.outputs]

    def _node(self, node: Node, args: list[_Dual], free: Mapping[Slot, Wire]) -> _Dual:
        if node.op not in PRIMITIVES:
            shapes = tuple(arg.value.shape for arg in args)
            body = expansion(node.op, shapes) if node.op in OPERATIONS else self._helpers[node.op]
            (result,) = self.through(body, args)
            assert result is not None
            return result
        trace, values = self._trace, [arg.value for arg in args]
        y = self._homed(node, values, free) if free else trace.add(node, values)
        if not args:
            units = np.eye(len(node.numbers))
            return _summed(y, [d * units[at].reshape(y.shape) for (_, at), d in free.items()])
        # A rule needs a number that may change as a wire, so that number gets a second home.
        own = Node("constant", (), SCALAR, node.numbers)
        numbers = [self._homed(own, [], free)] if free else map(float, node.numbers)
        given, parts = [*values, *numbers], []
        changes = [*(arg.change for arg in args), *free.values()]
        for at, (d, rule) in enumerate(zip(changes, OPERATIONS[node.op].derivative, strict=False)):
            if d and rule is ITSELF:
                changed = [*values[:at], d, *values[at + 1 :]]
                parts.append(trace.apply(node.op, *changed, position=node.position))
            elif d and rule:
                parts.append(rule(d, y, *given))
        return _summed(y, parts)

    def _homed(self, node: Node, args: Sequence[Wire], free: Mapping[Slot, Wire]) -> Wire:
        for place in free:
            self.homes.setdefault(place, []).append((len(self._trace.nodes), place[1]))
        return self._trace.append(node, args)


def _summed(value: Any, parts: Sequence[Any]) -> _Dual:
    """The value, with the sum of the parts as its change."""
    wires = [one for one in parts if isinstance(one, Wire)]
    parts = [one for one in wires if one.known is None or one.known.any()]
    if not parts:
        return _Dual(value)
    total = reduce(np.add, parts)
    return _Dual(value, total if total.shape == value.shape else total + np.zeros_like(value))
