"""Random graphs for a slot, and mutations of them.

A term is a change without its factor. Its numbers are drawn from the values that its wires took on
the data, so a threshold lies within them whatever their unit.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from evolver.confined.filters import tuning
from evolver.core.graph import Graph, Node, compute
from evolver.core.operations import OPERATIONS
from evolver.core.problem import Array
from evolver.core.system import INNOVATION, MOVE, NOISE, Change, Slot
from evolver.core.tracing import Trace

_SURPRISES = ("innovation", "innovations")


class _Unusable(Exception):
    """The term has no finite values, or a node that is not bred."""


def _belongs(change: Change) -> bool:
    """Whether a reader could make sense of it in its slot."""
    wires = dict(zip(change.arguments, count()))
    measured = "divide", (wires.get("innovation"), wires.get("spread"))
    for node in change.graph.nodes:
        # The state mixes units, the spread follows the log's rate, and an innovation is no angle.
        if (
            (wires.get("x") in node.args and node.op != "index")
            or (wires.get("spread") in node.args and (node.op, node.args) != measured)
            or (node.op in ("sin", "cos") and not wires.keys().isdisjoint(_SURPRISES))
            or (node.op == "index" and node.args[0] >= len(wires) and "spread" not in wires)
        ):
            return False
    # What does not depend on the innovation belongs in the reading, which it keeps centred.
    return "innovation" in change.arguments or not change.slot.startswith(INNOVATION)


class Terms:
    """`samples` has some rows of each of the slot's variables."""

    def __init__(self, slot: Slot, samples: Mapping[str, Array], rng: np.random.Generator) -> None:
        self._slot, self._samples, self._rng = slot, samples, rng
        self._rows = len(samples["x"])

    def plainest(self) -> Iterator[Change]:
        """A constant, and each number of each variable, for each column."""
        slot = self._slot
        for column in range(slot.shape[0]) if slot.shape else [None]:
            if not slot.name.startswith((NOISE, INNOVATION)):
                zero = Graph((), (Node("constant", (), (), (0.0,)),), (0,))
                yield Change(slot.name, column, (), zero)
            for name, shape in slot.variables.items():
                for place in range(shape[0]) if shape else [None]:
                    if term := self._made(column, partial(self._element, name, place)):
                        yield term

    def _element(self, name: str, place: int | None) -> Any:
        return self._inputs[name] if place is None else self._inputs[name][place]

    def fresh(self) -> Change | None:
        column = self._column()

        def term() -> Any:
            is_product = self._rng.random() < tuning.PRODUCT_SHARE
            return self._variable() * self._factor() if is_product else self._factor()

        return self._made(column, term)

    def mutant(self, parent: Change) -> Change | None:
        """One wire of its term is bent, multiplied, rewired or bypassed, or one number moves."""
        graph, rng = parent.graph, self._rng
        nodes = graph.nodes[:-1] if graph.nodes and graph.nodes[-1].op == "scale" else graph.nodes
        if not parent.arguments or not set(parent.arguments) <= self._slot.variables.keys():
            return self._made(parent.column, self._factor)
        last = len(graph.inputs) + len(nodes) - 1
        chosen = last if rng.random() < tuning.OUTPUT_SHARE else rng.integers(last + 1)

        def term() -> Any:
            wires = [self._inputs[name] for name in parent.arguments]
            if chosen < len(wires):
                wires[chosen] = self._mutated(wires[chosen], None, [])
            for node in nodes:
                args = [wires[arg] for arg in node.args]
                wire = self._add(node, args)
                wires.append(self._mutated(wire, node, args) if len(wires) == chosen else wire)
            return wires[last]

        return self._made(
            parent.column if rng.random() > tuning.MOVED_SHARE else self._column(), term
        )

    def _column(self) -> int | None:
        shape, rng = self._slot.shape, self._rng
        is_whole = not shape or (self._slot.name != MOVE and rng.random() < tuning.WHOLE_SHARE)
        return None if is_whole else int(rng.integers(shape[0]))

    def _begin(self, column: int | None) -> None:
        self._trace = Trace(self._slot.variables.values())
        self._inputs = dict(zip(self._slot.variables, self._trace.inputs, strict=True))
        self._known = {wire.number: self._samples[name] for name, wire in self._inputs.items()}
        self._own_column = column

    def _made(self, column: int | None, term: Callable[[], Any]) -> Change | None:
        self._begin(column)
        with suppress(_Unusable, ValueError):  # Shapes may not fit.
            wire = term()
            values = self._values(wire)
            fits = not wire.shape or (column is None and wire.shape == self._slot.shape)
            if fits and np.abs(values).max() < tuning.LARGEST_TERM and np.ptp(values) > 0:
                scaled = self._trace.append(Node("scale", (), wire.shape, (0.0,)), [wire])
                graph = self._trace.graph([scaled])
                change = Change(self._slot.name, column, tuple(self._inputs), graph).trimmed()
                return change if _belongs(change) else None
        return None

    def _mutated(self, wire: Any, node: Node | None, args: list[Any]) -> Any:
        rng = self._rng
        if node and node.numbers:
            return self._renumbered(node, args)
        match rng.integers(6):
            case 0 | 1:
                return wire * self._factor()
            case 2:
                return self._bent(wire)
            case 3 if args:
                return args[rng.integers(len(args))]
            case 4:
                return (np.add, np.subtract)[rng.integers(2)](wire, self._variable())
        return self._variable() if not args or len(self._trace.nodes) < 2 else self._factor()

    def _renumbered(self, node: Node, args: list[Any]) -> Any:
        numbers = np.array(node.numbers) * np.exp(self._rng.normal(0, tuning.NUMBER_STEP))
        return self._add(replace(node, numbers=tuple(numbers.tolist())), args)

    def _factor(self) -> Any:
        variable = self._variable()
        return self._bent(variable) if self._rng.random() < tuning.BENT_SHARE else variable

    def _variable(self) -> Any:
        rng, names = self._rng, [name for name in self._inputs if name != "spread"]
        odds = np.array([tuning.ODDS.get(name, 1.0) for name in names])
        name = names[rng.choice(len(names), p=odds / odds.sum())]
        wire: Any = self._inputs[name]
        if name == "innovation" and rng.random() < tuning.MEASURED_SHARE:
            wire = wire / self._inputs["spread"]
        if not wire.shape:
            return wire
        is_alike = wire.shape == self._slot.shape and rng.random() < tuning.ALIKE_SHARE
        if is_alike and (name != "x" or (self._own_column is not None and not self._slot.sensor)):
            return wire if self._own_column is None else wire[self._own_column]
        if name != "x" and rng.random() < tuning.NORM_SHARE:  # The state mixes units.
            return np.linalg.norm(wire)
        return wire[int(rng.integers(wire.shape[0]))]

    def _bent(self, wire: Any) -> Any:
        rng, values = self._rng, self._values(wire)
        if not (width := float(values.std())):
            raise _Unusable
        rate = float(np.exp(rng.uniform(*np.log(tuning.RATES)))) / width
        knot = float(np.quantile(values, rng.beta(0.7, 0.7)))
        match rng.integers(9):
            case 0:
                return np.abs(wire)
            case 1:
                return wire * wire
            case 2:
                return np.minimum(wire, knot)
            case 3:
                return np.maximum(wire, knot)
            case 4:
                return wire - (np.minimum, np.maximum)[rng.integers(2)](wire, knot)
            case 5 | 6:
                return np.exp(wire * (rate * rng.choice([-1, 1])))
            case 7:
                return np.tanh(wire * rate)
        # Of an angle in radians, as far as its values show.
        if tuning.ANGLE_WIDTHS[0] < width < tuning.ANGLE_WIDTHS[1]:
            return (np.sin, np.cos)[rng.integers(2)](wire)
        return wire - knot

    def _add(self, node: Node, args: list[Any]) -> Any:
        if not args:
            return self._trace.add(node, args)
        return self._trace.apply(node.op, *args, numbers=node.numbers, position=node.position)

    def _values(self, wire: Any) -> Array:
        """A row for each sample, and a column for each number."""
        first = len(self._inputs)
        for number in range(len(self._known), wire.number + 1):
            node = self._trace.nodes[number - first]
            self._known[number] = self._computed(node, [self._known[arg] for arg in node.args])
        if not np.isfinite(values := self._known[wire.number]).all():
            raise _Unusable
        return values

    def _computed(self, node: Node, args: list[Array]) -> Array:
        if len(node.shape) > 1:
            raise _Unusable
        if node.op == "constant":
            return np.tile(node.numbers, (self._rows, 1))
        if node.op == "index":
            if node.position >= args[0].shape[1]:  # It has been rewired to a shorter vector.
                raise _Unusable
            return args[0][:, [node.position]]
        if node.op == "vector.norm":
            return np.asarray(np.linalg.norm(args[0], axis=1, keepdims=True))
        if not OPERATIONS[node.op].is_elementwise:
            raise _Unusable
        return compute(node, args)
