"""A system's equations as graphs, and what sets one of its filters apart from another."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from evolver.core.derivatives import jacobian
from evolver.core.graph import Graph
from evolver.core.problem import Array, Shape
from evolver.core.signal import GAP, Role, Signal
from evolver.core.tracing import Trace, Wire

START, MOVE, ESTIMATE, OBSERVE = "start", "move", "estimate", "observe_"
INNOVATION, NOISE = "innovation_", "noise_"
EXPECTED = "expected"  # what a sensor should read
# The constants that every filter has. The first two end in "start", "move" or a sensor's name.
SIGMA, CORRELATION, CALIBRATION = "SIGMA_", "CORRELATION_", "CALIBRATION"
# Two guards that a design may have against the EKF's known failings. A table's slope jumps at each
# point, and is zero beyond its ends. So with this constant, which ends in a state's number, that
# state is kept within a range, and its slope is taken across its uncertainty.
RANGE = "RANGE_x"
# After a gap, slopes are taken far from the truth. With this one, which ends in a sensor's name,
# they are taken again after a trial update.
ITERATED = "ITERATED_"
LEAST_NOISE = 0.1  # No change makes a noise smaller than this share of its constant.

Values = Mapping[str, Any]  # wires, by name


@dataclass(frozen=True)
class Equation:
    """A function of the system file.

    Its graph takes `arguments` and then the system's constants. It gives the function's value, and
    then those of its `locals` that a change may read.
    """

    graph: Graph
    arguments: tuple[str, ...]
    locals: tuple[str, ...] = ()

    @cached_property
    def slopes(self) -> Graph | None:
        """By the state, if it is given that."""
        if "x" not in self.arguments:
            return None
        alone = replace(self.graph, outputs=self.graph.outputs[:1])
        return jacobian(alone, self.arguments.index("x"))


@dataclass(frozen=True)
class Table:
    """One in which a sensor's equation looks up a state. It may name its constants."""

    sensor: str
    state: int
    ends: tuple[float, float]
    points: str
    values: str


@dataclass(frozen=True)
class Slot:
    """A place at which the filter can be changed, and the variables that are known there."""

    name: str
    shape: Shape
    variables: dict[str, Shape]
    sensor: Signal | None = None


@dataclass(frozen=True)
class Change:
    """A graph of `arguments`, for one column of a slot or for all.

    In `move` it is a rate, which is added for the time of the step. In an `observe_` or an
    `innovation_` it is added. In a `noise_` it is the share by which the standard deviation grows.
    """

    slot: str
    column: int | None
    arguments: tuple[str, ...]
    graph: Graph
    name: str = ""

    @property
    def size(self) -> int:
        """Putting it to use is one more operation."""
        return self.graph.size + 1

    @property
    def place(self) -> str:
        return self.slot if self.column is None else f"{self.slot}[{self.column}]"

    @cached_property
    def numbers(self) -> list[float]:
        """Those that are fitted. An exponent is kept."""
        fitted = (node for node in self.graph.nodes if node.op in _FITTED)
        return [number for node in fitted for number in node.numbers]

    def with_numbers(self, numbers: Iterable[float]) -> "Change":
        given = iter(numbers)
        nodes = tuple(
            replace(node, numbers=tuple(float(next(given)) for _ in node.numbers))
            if node.op in _FITTED
            else node
            for node in self.graph.nodes
        )
        return replace(self, graph=replace(self.graph, nodes=nodes))

    def trimmed(self) -> "Change":
        """Without the nodes and the arguments that it does not need."""
        graph = self.graph.pruned()
        kept = sorted(graph.active_wires())
        moved, given = {wire: place for place, wire in enumerate(kept)}, len(graph.inputs)
        inputs = [wire for wire in kept if wire < given]
        nodes = tuple(replace(n, args=tuple(moved[arg] for arg in n.args)) for n in graph.nodes)
        graph = Graph(tuple(map(graph.shape, inputs)), nodes, (moved[graph.outputs[0] or 0],))
        return replace(self, arguments=tuple(self.arguments[wire] for wire in inputs), graph=graph)

    def traced(self, values: Values, numbers: Wire | None) -> Any:
        """Its value. `numbers` stands in for its own."""
        trace, used = values["x"].trace, 0
        wires = [values[name] for name in self.arguments]
        for node in self.graph.nodes:
            args = [wires[arg] for arg in node.args]
            if numbers is None or node.op not in _FITTED:
                wires.append(trace.add(node, args))
                continue
            own = [numbers[used + place] for place in range(len(node.numbers))]
            used += len(own)
            wires.append(own[0] * args[0] if args else _assembled(own, node.shape))
        return wires[self.graph.outputs[0] or 0]


_FITTED = ("constant", "scale")


@dataclass(frozen=True, eq=False)
class Design:
    """One filter for a system: the file's constants and the noises by name, and its changes."""

    constants: dict[str, Array]
    changes: tuple[Change, ...] = ()

    @property
    def size(self) -> int:
        return sum(change.size for change in self.changes)

    @property
    def ranges(self) -> dict[int, str]:
        """The name of each constant that keeps a state in a range, by that state's number."""
        return {int(one[len(RANGE) :]): one for one in self.constants if one.startswith(RANGE)}

    def without(self, index: int) -> "Design":
        return replace(self, changes=self.changes[:index] + self.changes[index + 1 :])

    def at(self, slot: str) -> Iterator[tuple[int, Change]]:
        return ((index, one) for index, one in enumerate(self.changes) if one.slot == slot)


@dataclass(frozen=True, eq=False)
class System:
    """`equations` has the file's functions by name, and `guesses` the constants that they read."""

    equations: dict[str, Equation]
    guesses: dict[str, Array]
    signals: tuple[Signal, ...]

    @property
    def states(self) -> int:
        return self.shape_of(START)[0]

    @property
    def sensors(self) -> list[Signal]:
        return [one for one in self.signals if one.role is Role.OBSERVED]

    @property
    def has_truth(self) -> bool:
        return any(one.role is Role.TRUTH for one in self.signals)

    @property
    def estimating(self) -> list[str]:
        """The equations that give the scored columns. Without a truth, those are the sensors'."""
        return [ESTIMATE] if self.has_truth else [OBSERVE + one.name for one in self.sensors]

    @property
    def is_timed(self) -> bool:
        """If not, the state moves once a row, however long that took."""
        return GAP in self.equations[MOVE].arguments

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        """Of a step's state, and then its data."""
        observed = sum(len(one.columns) for one in self.sensors)
        shapes = {"x": (self.states,), "P": (self.states,) * 2, "innovations": (observed,)}
        return shapes | {"started": ()} | data_shapes(self.signals)

    @cached_property
    def tables(self) -> list[Table]:
        tables = []
        for sensor in self.sensors:
            equation = self.equations[OBSERVE + sensor.name]
            nodes: list[Any] = [*equation.arguments, *self.guesses, *equation.graph.nodes]
            for lookup in (one for one in equation.graph.nodes if one.op == "math.interp"):
                place, knots, looked = (nodes[wire] for wire in lookup.args)
                name, values = (one if isinstance(one, str) else "" for one in (knots, looked))
                points = self.guesses.get(name) if name else knots.numbers * (not knots.args)
                is_of_state = getattr(place, "op", "") == "index" and nodes[place.args[0]] == "x"
                if is_of_state and points is not None and len(points):
                    tables.append(
                        Table(sensor.name, place.position, (points[0], points[-1]), name, values)
                    )
        return tables

    @property
    def ranges(self) -> dict[str, Array]:
        """The constants that keep each state within its table."""
        return {f"{RANGE}{one.state}": np.array(one.ends) for one in self.tables}

    def looked_up(self, sensor: Signal, design: Design) -> dict[int, str]:
        """Those of the design's `ranges` that are of this sensor's tables."""
        states = {one.state for one in self.tables if one.sensor == sensor.name}
        return {state: name for state, name in design.ranges.items() if state in states}

    def shape_of(self, equation: str) -> Shape:
        graph = self.equations[equation].graph
        return graph.shape(graph.outputs[0] or 0)

    @cached_property
    def slots(self) -> dict[str, Slot]:
        """None has `dt`, so no change can come to depend on the log's rate."""
        shapes = self.shapes
        known = {one.name: shapes[one.name] for one in self.signals if one.role is Role.INPUT}
        known = {"x": shapes["x"]} | known
        slots = [
            Slot(MOVE, shapes["x"], known | self._locals(MOVE)),
            Slot(NOISE + MOVE, shapes["x"], known | {"innovations": shapes["innovations"]}),
        ]
        for sensor in self.sensors:
            name, shape = sensor.name, shapes[sensor.name]
            own = {EXPECTED: self.shape_of(OBSERVE + name)}
            later = known | dict.fromkeys((EXPECTED, "innovation", "spread"), shape)
            slots += [
                Slot(OBSERVE + name, shape, known | own | self._locals(OBSERVE + name), sensor),
                Slot(INNOVATION + name, shape, later, sensor),
                Slot(NOISE + name, shape, later, sensor),
            ]
        return {slot.name: slot for slot in slots}

    def _locals(self, name: str) -> dict[str, Shape]:
        equation = self.equations[name]
        wires = zip(equation.locals, equation.graph.outputs[1:], strict=True)
        return {local: equation.graph.shape(wire or 0) for local, wire in wires}

    def evaluated(self, name: str, values: Values) -> tuple[Any, dict[str, Any]]:
        """An equation's own value, and the variables that it gives its changes."""
        equation = self.equations[name]
        value, *others = self._included(equation, equation.graph, values)
        return value, dict(zip(equation.locals, others, strict=True)) | {EXPECTED: value}

    def reading(self, name: str, design: Design, values: Values) -> Any:
        """A sensor's equation with its changes, as a vector."""
        value, own = self.evaluated(name, values)
        return as_vector(value + self.changed(name, design, {**values, **own}))

    def linearised(self, name: str, design: Design, values: Values) -> tuple[Any, Any]:
        """An equation with its changes as a vector, and its Jacobian."""
        equation, trace = self.equations[name], values["x"].trace
        value = self.evaluated(name, values)[0]
        slopes = trace.constant(np.zeros((*value.shape, self.states)))
        if equation.slopes:
            (slopes,) = self._included(equation, equation.slopes, values)
        if any(design.at(name)):
            # A Jacobian is taken by an input, and the state is none once it has moved.
            inner = Trace(one.shape for one in values.values())
            given = dict(zip(values, inner.inputs, strict=True))
            added = self.changed(name, design, given | self.evaluated(name, given)[1])
            added = added * given[GAP] if name == MOVE and self.is_timed else added
            graph, args = inner.graph([added]).pruned(), list(values.values())
            value = value + trace.include(graph, args)[0]
            slopes = slopes + trace.include(jacobian(graph, list(values).index("x")), args)[0]
        return (value, slopes) if value.shape else (as_vector(value), np.outer(np.ones(1), slopes))

    def changed(self, slot: str, design: Design, values: Values) -> Any:
        """The sum of a slot's changes. `values` may have the numbers of each, under its index."""
        shape = self.slots[slot].shape
        total = values["x"].trace.constant(np.zeros(shape))
        for index, change in design.at(slot):
            value = change.traced(values, values.get(str(index)))
            total += value if change.column is None else value * np.eye(shape[0])[change.column]
        return total

    def _included(self, equation: Equation, graph: Graph, values: Values) -> list[Any]:
        args = [values[name] for name in (*equation.arguments, *self.guesses)]
        outputs: list[Any] = values["x"].trace.include(graph, args)
        return outputs


def data_shapes(signals: Iterable[Signal]) -> dict[str, Shape]:
    """A signal of one column is a scalar."""
    shapes: dict[str, Shape] = {}
    for signal in signals:
        if signal.role is not Role.TRUTH:
            shape = (len(signal.columns),) if len(signal.columns) > 1 else ()
            shapes |= dict.fromkeys(filter(None, (signal.name, signal.seen)), shape)
    return shapes | {GAP: ()}


def turns_of(periods: Sequence[float]) -> Array | None:
    """As `ekf_wrap` takes them, or None where nothing wraps."""
    turns = np.where(np.isfinite(periods), periods, 0.0)
    return turns if turns.any() else None


def as_vector(value: Any) -> Any:
    return value if value.shape else value * np.ones(1)


def _assembled(numbers: Sequence[Any], shape: Shape) -> Any:
    units = np.eye(len(numbers)).reshape(-1, *shape)
    return reduce(np.add, (one * unit for one, unit in zip(numbers, units, strict=True)))
