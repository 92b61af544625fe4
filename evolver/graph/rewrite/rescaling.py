"""The same computation, for variables that are measured in other units and from other origins.

Each value of the old graph is followed as `factor * new value + offset`. Factors and offsets pass
through linear steps and cancel where they can, so a linear filter keeps its form and its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evolver.core.graph import Graph, Node, compute
from evolver.core.operations import OPERATIONS, Numbers, Units
from evolver.graph.rewrite.builder import Builder
from evolver.graph.rewrite.simplifying import use_counts
from evolver.rounding import rounded

_DIGITS = 13  # Further ones come from rounding in the factors.
# A constant beyond this many powers of ten becomes a factor, before it can overflow float32.
_MODERATE = 6
_VAST = 200  # powers of ten in a factor, beyond which float64 is soon at its end


@dataclass(frozen=True)
class Measure:
    """A variable's old value is `factor` times its new one, plus `offset`."""

    factor: float = 1.0
    offset: Numbers | float = 0.0

    def inverted(self) -> "Measure":
        return Measure(1 / self.factor, -self.offset / self.factor)


@dataclass(frozen=True)
class _Value:
    wire: int
    factor: float = 1.0
    offset: Numbers | float = 0.0
    shared: bool = False


def rescaled(
    graph: Graph, inputs: Sequence[Measure], outputs: Sequence[Measure], *, gather: bool = False
) -> Graph:
    """With `gather`, the graph's own scalings travel as factors too, and so may merge or cancel."""
    graph = graph.pruned()
    uses = use_counts(graph)
    rescaler = _Rescaler(Builder(graph.inputs), [*inputs, *outputs], gather)
    values = [_Value(wire, one.factor, one.offset) for wire, one in enumerate(inputs)]
    for node in graph.nodes:
        value = rescaler.follow(node, [values[arg] for arg in node.args])
        values.append(replace(value, shared=uses[len(values)] > 1))
    results = [
        None if wire is None else rescaler.wire(values[wire], one.factor, one.offset)
        for wire, one in zip(graph.outputs, outputs, strict=True)
    ]
    return rescaler.builder.graph(results)


class _Rescaler:
    def __init__(self, builder: Builder, measures: Sequence[Measure], gather: bool) -> None:
        self.builder, self._gather = builder, gather
        self._usual = {rounded(measure.factor, _DIGITS) for measure in measures}
        self._has_offsets = any(np.any(measure.offset) for measure in measures)

    def follow(self, node: Node, args: list[_Value]) -> _Value:
        units = _units(node)
        match node.op, units, args:
            case "constant", _, _:
                factor = _excess(max(map(abs, node.numbers)))
                return _Value(self._constant(compute(node, []) / factor), factor)
            case "scale", _, [a]:
                factor = (abs(node.numbers[0]) or 1.0) if self._gather else _excess(node.numbers[0])
                wire = self._times(node.numbers[0] / factor, a.wire, a.shared)
                return _Value(wire, a.factor * factor, self._carried(node, [a.offset], args))
            case _, Units.LINEAR, [a]:
                return _Value(
                    self._add(node, a.wire), a.factor, self._carried(node, [a.offset], args)
                )
            case _, Units.SUM, [a, b]:
                return self._sum(node, a, b)
            case _, Units.PRODUCT, [a, b]:
                return self._product(node, a, b)
            case _, Units.QUOTIENT, [a, b]:
                return _Value(self._add(node, self._own(a), self._own(b)), a.factor / b.factor)
            case _, Units.SHARED | Units.COMPARED, [*test, a, b]:
                factor = self._common_factor(a, b)
                wires = *map(self._own, test), self.wire(a, factor), self.wire(b, factor)
                return _Value(self._add(node, *wires), factor if units == Units.SHARED else 1.0)
            case "math.power", _, [a] if abs(node.numbers[0] * np.log10(a.factor)) < _VAST:
                return _Value(self._add(node, self._own(a)), a.factor ** node.numbers[0])
            case _, int(power) | float(power), [a, *others]:
                wires = self._own(a), *(self.wire(other, 1.0) for other in others)
                return _Value(self._add(node, *wires), a.factor**power)
        return _Value(self._add(node, *(self.wire(arg, 1.0) for arg in args)))

    def wire(self, value: _Value, factor: float, offset: Numbers | float = 0.0) -> int:
        """A new wire for which the old value is `factor * wire + offset`."""
        wire = self._times(value.factor / factor, value.wire, value.shared)
        if np.allclose(value.offset, offset, rtol=10.0**-_DIGITS, atol=0):
            return wire
        rest = np.asarray((value.offset - offset) / factor)
        return self.builder.apply("add", wire, self._constant(rest))

    def _own(self, value: _Value) -> int:
        return self.wire(value, value.factor)

    def _add(self, node: Node, *wires: int) -> int:
        return self.builder.add(replace(node, args=wires))

    def _constant(self, numbers: Numbers) -> int:
        tidy = [rounded(number, _DIGITS) for number in np.ravel(numbers)]
        return self.builder.constant(np.reshape(tidy, np.shape(numbers)))

    def _known(self, value: _Value) -> Numbers | None:
        known = self.builder.known(value.wire)
        return None if known is None else value.factor * known + value.offset

    def _carried(
        self, node: Node, offsets: Sequence[Numbers | float], args: Sequence[_Value]
    ) -> Numbers | float:
        """The offset of a step that is linear in those of its arguments."""
        if not any(np.any(arg.offset) for arg in args):
            return 0.0
        shapes = (self.builder.shape(arg.wire) for arg in args)
        return compute(node, [np.broadcast_to(*pair) for pair in zip(offsets, shapes, strict=True)])

    def _sum(self, node: Node, a: _Value, b: _Value) -> _Value:
        sign = 1 if node.op == "add" else -1
        for kept, other, side in ((a, b, sign), *[(b, a, 1)] * (sign == 1)):
            known = self._known(other)
            if (
                self._has_offsets
                and known is not None
                and self.builder.shape(kept.wire) == node.shape
            ):
                return replace(kept, offset=_cancelled(kept.offset, side * known))
        factor = self._common_factor(a, b)
        wires = (self.wire(one, factor, one.offset) for one in (a, b))
        return _Value(self._add(node, *wires), factor, _cancelled(a.offset, sign * b.offset))

    def _product(self, node: Node, a: _Value, b: _Value) -> _Value:
        left, right, factor = self._known(a), self._known(b), a.factor * b.factor
        if (left is None) == (right is None) or np.any(b.offset if left is None else a.offset):
            return _Value(self._add(node, self._own(a), self._own(b)), factor)
        offsets = [a.offset if left is None else left, b.offset if right is None else right]
        return _Value(self._add(node, a.wire, b.wire), factor, self._carried(node, offsets, [a, b]))

    def _common_factor(self, a: _Value, b: _Value) -> float:
        """The factor of one value, to which the other is brought with the fewest new steps."""

        def cost(kept: _Value, changed: _Value) -> tuple[int, bool]:
            node, ratio = self.builder.node(changed.wire), changed.factor / kept.factor
            if node and node.op == "scale":
                steps = -(rounded(ratio * node.numbers[0], _DIGITS) == 1)
            else:
                steps = self._absorber(changed.wire, changed.shared) is None
            return steps, rounded(kept.factor, _DIGITS) not in self._usual

        return a.factor if cost(a, b) <= cost(b, a) else b.factor

    def _absorber(self, wire: int, shared: bool) -> int | None:
        """A constant that the wire is proportional to, and that nothing else needs as it is."""
        node = self.builder.node(wire)
        factors = node.args if node and _units(node) == Units.PRODUCT and not shared else ()
        return next((one for one in (wire, *factors) if self.builder.known(one) is not None), None)

    def _times(self, number: float, wire: int, shared: bool) -> int:
        node, absorber = self.builder.node(wire), self._absorber(wire, shared)
        if rounded(number, _DIGITS) == 1:
            return wire
        if node and absorber is not None and (known := self.builder.known(absorber)) is not None:
            new = self._constant(number * known)
            args = (new if arg == absorber else arg for arg in node.args)
            return new if absorber == wire else self._add(node, *args)
        if node and node.op == "scale":
            number, wire = number * node.numbers[0], node.args[0]
        return self.builder.apply("scale", wire, numbers=(rounded(number, _DIGITS),))


def _units(node: Node) -> Units | float:
    return OPERATIONS[node.op].units if node.op in OPERATIONS else Units.NONE


def _excess(number: float) -> float:
    power = round(math.log10(abs(number))) if 0 < abs(number) < math.inf else 0
    return 10.0**power if abs(power) > _MODERATE else 1.0


def _cancelled(a: Numbers | float, b: Numbers | float) -> Numbers | float:
    """Their sum, which is exactly zero where they differ in sign and by rounding alone."""
    total = np.where(np.abs(a + b) <= 10.0**-_DIGITS * np.abs(a), 0.0, a + b)
    return total if total.any() else 0.0
