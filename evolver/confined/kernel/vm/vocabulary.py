"""A task's shapes and operations as numbers, and graphs as integer arrays. Needs no numba."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.vm.layout import CODES, MAX_NUMBERS, MAX_ROWS, NO_KIND, ROW, Genome
from evolver.core.graph import Graph, Node
from evolver.core.operations import PRIMITIVES, SCALAR, STREAM, Shape
from evolver.core.problem import Problem
from evolver.core.tracing import expanded

Packed = NDArray[np.int32]


class NotEncodable(ValueError):
    """A graph has a shape, a constant or a length that the kernel has no room for."""


def pack(genomes: Genome) -> Packed:
    """Genomes as plain integers, which is how they travel."""
    return np.ascontiguousarray(genomes[..., np.newaxis]).view(np.int32)


def unpack(packed: Packed) -> Genome:
    return np.array(packed, dtype=np.int32).view(ROW)[..., 0]


class Vocabulary:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.helpers = {helper.name: helper for helper in problem.helpers}
        declared = [*problem.shapes.values()]
        for helper in self.helpers.values():
            declared += [*helper.inputs, helper.output]
        self.dimensions = {size for shape in declared for size in shape}
        sizes = range(1, max([1, *self.dimensions]) + 1)
        self.shapes: list[Shape] = [SCALAR, STREAM, *product(sizes), *product(sizes, sizes)]
        self.kinds = {shape: kind for kind, shape in enumerate(self.shapes)}
        self.names = [*PRIMITIVES, *self.helpers]
        self.codes = {name: code for code, name in enumerate(self.names)}
        self.arities = [operation.arity for operation in PRIMITIVES.values()]
        self.arities += [len(helper.inputs) for helper in self.helpers.values()]

    def blank(self, nodes: int) -> Genome:
        """The candidate's inputs and outputs with room for `nodes`. It is not yet sound."""
        inputs, outputs = self.problem.input_shapes, self.problem.output_shapes
        genome = self.encode(Graph(inputs, (), (None,) * len(outputs)), nodes)
        kinds = [NO_KIND if shape is None else self.kinds[shape] for shape in outputs]
        genome["kind"][-len(outputs) :] = kinds
        return genome

    def takes(self, graph: Graph) -> bool:
        try:
            self.encode(graph)
        except NotEncodable:
            return False
        return True

    def encode(self, graph: Graph, nodes: int = 0) -> Genome:
        """The graph's rows, padded with idle assignments to at least `nodes` nodes."""
        graph = expanded(graph)
        padding = max(0, nodes - len(graph.nodes))
        if len(graph.inputs) + len(graph.nodes) + padding + len(graph.outputs) > MAX_ROWS:
            raise NotEncodable(f"it has more than {MAX_ROWS} inputs, operations and outputs")
        rows = [Node("assign", (), shape) for shape in graph.inputs]
        rows += [*graph.nodes, *[Node("assign", (0,), graph.inputs[0])] * padding]
        encoded = [self._encode_row(node) for node in rows]
        for wire in graph.outputs:
            if wire is None:
                encoded.append((CODES["assign"], NO_KIND, (0, 0, 0), 0, 0, (0.0,) * MAX_NUMBERS))
            else:
                encoded.append(self._encode_row(Node("assign", (wire,), graph.shape(wire))))
        with np.errstate(over="ignore"):
            return np.array(encoded, dtype=ROW)

    def _encode_row(self, node: Node) -> tuple[object, ...]:
        if node.shape not in self.kinds:
            raise NotEncodable(f"its shape {node.shape} is larger than any of the task's")
        if len(node.numbers) > MAX_NUMBERS:
            raise NotEncodable(f"it has a constant of more than {MAX_NUMBERS} numbers")
        args, numbers = (*node.args, 0, 0, 0)[:3], (*node.numbers, *(0.0,) * MAX_NUMBERS)
        code, kind = self.codes[node.op], self.kinds[node.shape]
        return code, kind, args, node.position, 0, numbers[:MAX_NUMBERS]

    def count(self, code: int, kind: int) -> int:
        """The numbers that a row of this operation and kind carries."""
        op = self.names[code]
        if op == "constant":
            return math.prod(self.shapes[kind])
        return PRIMITIVES[op].numbers if op in PRIMITIVES else 0

    def decode(self, genome: Genome) -> Graph:
        inputs = self.problem.input_shapes
        end = len(genome) - len(self.problem.outputs)
        body = genome[len(inputs) : end]
        columns = (body[field].tolist() for field in ("op", "kind", "args", "position"))
        nodes = []
        for code, kind, args, position, numbers in zip(*columns, body["numbers"], strict=True):
            op, shape = self.names[code], self.shapes[kind]
            # The shortest decimal that is the same float32, so 0.05 stays 0.05.
            decimals = tuple(float(str(number)) for number in numbers[: self.count(code, kind)])
            wires = tuple(args[: self.arities[code]])
            nodes.append(Node(op, wires, shape, decimals, position if op == "index" else 0))
        outputs = (None if row["kind"] == NO_KIND else int(row["args"][0]) for row in genome[end:])
        return Graph(inputs, tuple(nodes), tuple(outputs))
