"""Writes a graph's operations on a tape, one number at a time."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, Shape, plain_name, result_shape
from evolver.core.tape import MAX_REGISTERS, ONE, ZERO, SparseTape, Tape, Unsupported
from evolver.core.tracing import Trace, Wire, expansion, has_expansion

Registers = list[int]  # those of one value, row by row

_SHORTEST_LENGTH = 1e-300  # as in `operations.unit`
_BY_PLAIN_NAME = {plain_name(op): op for op in OPERATIONS}
_result_shape = functools.lru_cache(maxsize=1024)(result_shape)


class Lowered(NamedTuple):
    outputs: list[Registers | None]
    numbers: list[Registers]  # for each node
    wires: list[Registers]  # an inactive one may have none


class Lowering:
    def __init__(self, tape: Tape, helpers: Mapping[str, Graph]) -> None:
        self._tape, self._helpers, self._compute = tape, helpers, tape.compute

    def graph(self, graph: Graph, inputs: Sequence[Registers]) -> Lowered:
        numbers = [self._tape.numbers(one.numbers) if one.numbers else [] for one in graph.nodes]
        active = graph.active_wires()
        values, shapes = list(inputs), [*graph.inputs, *(node.shape for node in graph.nodes)]
        for wire, (node, own) in enumerate(zip(graph.nodes, numbers, strict=True), len(inputs)):
            if wire in active:
                args = [values[arg] for arg in node.args]
                values.append(self._node(node, args, [shapes[arg] for arg in node.args], own))
            else:
                values.append([])
        outputs = [None if wire is None else values[wire] for wire in graph.outputs]
        return Lowered(outputs, numbers, values)

    def _node(
        self, node: Node, args: list[Registers], shapes: list[Shape], numbers: Registers
    ) -> Registers:
        if node.op in self._helpers and node.op not in OPERATIONS:
            helper = self._helpers[node.op]
            fits = tuple(shapes) == helper.inputs
            result = self.graph(helper, args).outputs[0] if fits else None
        elif node.op in OPERATIONS:
            fits = not args or _result_shape(node.op, tuple(shapes)) == node.shape
            result = self._operation(node, args, shapes, numbers) if fits else None
        else:
            raise Unsupported(f"{node.op} is neither an operation nor a helper")
        if result is None or len(result) != math.prod(node.shape):
            raise Unsupported(f"{node.op} does not fit its shapes")
        return result

    def _operation(
        self, node: Node, args: list[Registers], shapes: list[Shape], numbers: Registers
    ) -> Registers:
        if has_expansion(node):
            return self.graph(expansion(node.op, tuple(shapes)), args).outputs[0] or []
        compute = self._compute
        match node.op, args:
            case "constant", []:
                return numbers
            case "identity", []:
                return _diagonal([ONE] * node.shape[0])
            case "assign", [a]:
                return a
            case "transpose", [a]:
                return [register for column in _columns(a, shapes[0][1]) for register in column]
            case "index", [a]:
                size = math.prod(node.shape)
                return a[node.position * size : (node.position + 1) * size]
            case "concatenate", [a, b]:
                return a + b
            case "diag", [a]:
                return _diagonal(a) if len(node.shape) == 2 else a[:: node.shape[0] + 1]
            case "scale", [a]:
                return [compute("multiply", numbers[0], one) for one in a]
            case "outer", [a, b]:
                return [compute("multiply", left, right) for left in a for right in b]
            case "matmul", [a, b]:
                inner = shapes[1][0]
                columns = _columns(b, len(b) // inner)
                return [self._dot(row, column) for row in _rows(a, inner) for column in columns]
            case "sum", [a]:
                return [self._dot(a, [ONE] * len(a))]
            case "inverse", [a]:
                return self._inverse(a, node.shape[0])
            case "vector.cross", [a, b]:
                return self._cross(a, b)
            case "vector.norm", [a]:
                return [self._norm(a)]
            case "vector.unit", [a]:
                return self._unit(a, self._norm(a))
            case "vector.rotate", [a, b]:
                return self._rotate(a, b)
        operands = [
            arg if shape == node.shape else [arg[place] for place in _spread(shape, node.shape)]
            for arg, shape in zip(args, shapes, strict=True)
        ]
        operands += [[number] * math.prod(node.shape) for number in numbers]
        return self._elementwise(plain_name(node.op), operands)

    def _elementwise(self, op: str, operands: list[Registers]) -> Registers:
        return [self._compute(op, *registers) for registers in zip(*operands, strict=True)]

    def _dot(self, a: Registers, b: Registers) -> int:
        total = self._compute("multiply", a[0], b[0])
        for place in range(1, len(a)):
            total = self._compute("accumulate", a[place], b[place], total)
        return total

    def _inverse(self, matrix: Registers, size: int) -> Registers:
        """Gauss-Jordan elimination. Each lane picks its own pivots, so rows swap by selection."""
        compute = self._compute
        halves = _rows(matrix, size), _rows(_diagonal([ONE] * size), size)
        # Each row loses its first entry as that column is eliminated.
        rows = [left + right for left, right in zip(*halves, strict=True)]
        for place in range(size):
            for other in range(place + 1, size):
                swap = compute("less", *(compute("abs", rows[n][0]) for n in (place, other)))
                pairs = list(zip(rows[place], rows[other], strict=True))
                rows[place] = [compute("select", swap, b, a) for a, b in pairs]
                rows[other] = [compute("select", swap, a, b) for a, b in pairs]
            pivot, *rest = rows[place]
            # numpy raises on a singular matrix, even if nothing uses its inverse.
            self._tape.require_finite([compute("divide", ONE, pivot)])
            rows[place] = scaled = [compute("divide", one, pivot) for one in rest]
            for other in range(size):
                if other != place:
                    factor = compute("negative", rows[other][0])
                    pairs = list(zip(scaled, rows[other][1:], strict=True))
                    rows[other] = [compute("accumulate", factor, *pair) for pair in pairs]
        return [register for row in rows for register in row]

    def _cross(self, a: Registers, b: Registers) -> Registers:
        return [
            self._dot([a[i], self._compute("negative", a[j])], [b[j], b[i]])
            for i, j in ((1, 2), (2, 0), (0, 1))
        ]

    def _norm(self, a: Registers) -> int:
        return self._compute("sqrt", self._dot(a, a))

    def _unit(self, a: Registers, norm: int) -> Registers:
        length = self._compute("maximum", norm, *self._tape.numbers([_SHORTEST_LENGTH]))
        return [self._compute("divide", one, length) for one in a]

    def _rotate(self, a: Registers, by: Registers) -> Registers:
        compute, angle = self._compute, self._norm(by)
        axis = self._unit(by, angle)
        once = self._cross(axis, a)
        weights = [ONE, compute("sin", angle), compute("subtract", ONE, compute("cos", angle))]
        terms = zip(a, once, self._cross(axis, once), strict=True)
        return [self._dot(weights, list(parts)) for parts in terms]


def in_scalars(graph: Graph, registers: int = MAX_REGISTERS) -> Graph:
    """A graph whose outputs are each number of this one's, row by row, with no wasted work."""
    tape, trace = SparseTape(registers), Trace(graph.inputs)
    inputs = [tape.reserve([0.0] * math.prod(shape)) for shape in graph.inputs]
    outputs = Lowering(tape, {}).graph(graph, inputs).outputs
    wires = {register: trace.constant(value) for register, value in tape.known.items()}
    for own, wire in zip(inputs, trace.inputs, strict=True):
        wires |= zip(own, _elements(wire), strict=True)
    for name, target, *operands in tape.instructions:
        a, b, c = (wires[register] for register in operands)
        if name == "accumulate":
            wires[target] = c + a * b
        elif name == "power":
            wires[target] = a ** tape.known[operands[1]]
        else:
            op = _BY_PLAIN_NAME[name]
            wires[target] = trace.apply(op, *(a, b, c)[: OPERATIONS[op].arity])
    return trace.graph(wires[one] for own in outputs for one in own or ()).pruned()


def _elements(wire: Wire) -> list[Wire]:
    if not wire.shape:
        return [wire]
    return [one for place in range(wire.shape[0]) for one in _elements(wire[place])]


def _rows(matrix: Registers, width: int) -> list[Registers]:
    return [matrix[start : start + width] for start in range(0, len(matrix), width)]


def _columns(matrix: Registers, width: int) -> list[Registers]:
    return [matrix[start::width] for start in range(width)]


def _diagonal(entries: Registers) -> Registers:
    matrix = [ZERO] * len(entries) ** 2
    matrix[:: len(entries) + 1] = entries
    return matrix


@functools.lru_cache(maxsize=1024)
def _spread(shape: Shape, target: Shape) -> list[int]:
    """The element that broadcasting puts in each place of the target."""
    elements = np.arange(math.prod(shape)).reshape(shape)
    places: list[int] = np.broadcast_to(elements, target).ravel().tolist()
    return places
