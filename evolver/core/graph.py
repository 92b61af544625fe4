"""The graph that CGP evolves, and that straight-line Python lifts into."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from evolver.core.operations import OPERATIONS, Numbers, Shape

# A number of a graph: the place of its node in `nodes`, and its own place in `numbers`.
Slot = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Node:
    """One operation, or a call to the task's helper named `op`."""

    op: str
    args: tuple[int, ...]
    shape: Shape
    numbers: tuple[float, ...] = ()
    position: int = 0


@dataclass(frozen=True)
class Graph:
    """Nodes in running order. A wire is an index that counts the inputs first, then the nodes.

    Nodes that no output needs are inactive: they cost nothing, and give mutation raw material.
    An output that the task does not check is None.
    """

    inputs: tuple[Shape, ...]
    nodes: tuple[Node, ...]
    outputs: tuple[int | None, ...]

    def shape(self, wire: int) -> Shape:
        first = len(self.inputs)
        return self.inputs[wire] if wire < first else self.nodes[wire - first].shape

    def active_wires(self) -> set[int]:
        """The wires that some output needs."""
        first = len(self.inputs)
        needed = {wire for wire in self.outputs if wire is not None}
        for wire in reversed(range(first, first + len(self.nodes))):
            if wire in needed:
                needed.update(self.nodes[wire - first].args)
        return needed

    def pruned(self) -> "Graph":
        """The same computation without inactive nodes and assignments."""
        first, needed = len(self.inputs), self.active_wires()
        moved = {wire: wire for wire in range(first)}
        kept: list[Node] = []
        for wire, node in enumerate(self.nodes, first):
            if wire not in needed:
                continue
            if node.op == "assign":
                moved[wire] = moved[node.args[0]]
            else:
                moved[wire] = first + len(kept)
                kept.append(replace(node, args=tuple(moved[arg] for arg in node.args)))
        outputs = tuple(None if wire is None else moved[wire] for wire in self.outputs)
        return Graph(self.inputs, tuple(kept), outputs)

    @cached_property
    def size(self) -> int:
        """Active operations, where a constant array counts once for each of its numbers."""
        return sum(max(1, len(node.numbers)) for node in self.pruned().nodes)

    @cached_property
    def key(self) -> str:
        """A hash of the active graph, whatever the order of its nodes."""
        active = self.pruned()
        marks = [str(wire) for wire in range(len(self.inputs))]
        for node in active.nodes:
            args = [marks[arg] for arg in node.args]
            if node.op in OPERATIONS and OPERATIONS[node.op].commutative:
                args.sort()
            marks.append(_digest((node.op, args, node.shape, node.numbers, node.position)))
        outputs = [None if wire is None else marks[wire] for wire in active.outputs]
        return _digest((outputs, len(active.nodes)))

    def to_json(self) -> dict[str, Any]:
        nodes = [
            [node.op, list(node.args), list(node.shape), list(node.numbers), node.position]
            for node in self.nodes
        ]
        inputs = [list(shape) for shape in self.inputs]
        return {"inputs": inputs, "nodes": nodes, "outputs": list(self.outputs)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        nodes = tuple(
            Node(op, tuple(args), tuple(shape), tuple(numbers), position)
            for op, args, shape, numbers, position in data["nodes"]
        )
        return cls(tuple(map(tuple, data["inputs"])), nodes, tuple(data["outputs"]))


def compute(node: Node, args: Sequence[Numbers]) -> Numbers:
    """The value of a built-in operation. A singular matrix raises numpy's LinAlgError."""
    function = OPERATIONS[node.op].function
    own = (node.position,) if node.op == "index" else node.numbers
    with np.errstate(all="ignore"):
        result = function(*args, *own) if args else function(node.shape, own)
    return np.asarray(result, dtype=np.float64)


def _digest(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=12).hexdigest()
