"""A graph without redundant steps, its constants, and the means to edit it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from evolver.core.graph import Graph, Node
from evolver.graph.rewrite.builder import Builder, ShapeMismatch
from evolver.rounding import digits_of

# A constant's place: the index of its node, and its index among that node's numbers.
Slot = tuple[int, int]
# Builds what replaces a node, given the new wire of each earlier one.
Replacement = Callable[[Builder, Mapping[int, int]], int]
Edit = Mapping[int, Replacement]
# A formula is a wire, or an operation's name followed by its arguments' formulas.
Formula = int | tuple[str, "Formula"] | tuple[str, "Formula", "Formula"]


def simplify(graph: Graph) -> Graph:
    """The graph without dead, repeated, cancelling and constant steps. It is never larger."""
    graph = graph.pruned()
    return min(_rebuilt(graph, {}), graph, key=lambda form: form.size)


def edited(graph: Graph, edits: Iterable[Edit]) -> Iterator[Graph]:
    """The pruned graph after each edit by itself, but for those that break a shape or overflow."""
    for edit in edits:
        try:
            variant = _rebuilt(graph, edit)
        except ShapeMismatch:
            continue
        if all(map(math.isfinite, constants(variant).values())):
            yield variant


def build(formula: Formula, builder: Builder, moved: Mapping[int, int]) -> int:
    if isinstance(formula, int):
        return moved[formula]
    return builder.apply(formula[0], *(build(part, builder, moved) for part in formula[1:]))


def wired(graph: Graph) -> dict[int, Node]:
    return dict(enumerate(graph.nodes, len(graph.inputs)))


def use_counts(graph: Graph) -> Counter[int | None]:
    return Counter([*graph.outputs, *(arg for node in graph.nodes for arg in node.args)])


def constants(graph: Graph) -> dict[Slot, float]:
    return {
        (index, place): number
        for index, node in enumerate(graph.nodes)
        for place, number in enumerate(node.numbers)
    }


def with_constants(graph: Graph, values: Mapping[Slot, float]) -> Graph:
    nodes = list(graph.nodes)
    for index in {index for index, _ in values}:
        numbers = (values.get((index, at), old) for at, old in enumerate(nodes[index].numbers))
        nodes[index] = replace(nodes[index], numbers=tuple(numbers))
    return replace(graph, nodes=tuple(nodes))


def digit_count(graph: Graph) -> float:
    """The digits of all active constants: the less, the easier to read."""
    return math.fsum(map(digits_of, constants(graph.pruned()).values()))


def _rebuilt(graph: Graph, edit: Edit) -> Graph:
    builder = Builder(graph.inputs)
    moved = {wire: wire for wire in range(len(graph.inputs))}
    for wire, node in wired(graph).items():
        if wire in edit:
            moved[wire] = edit[wire](builder, moved)
            if builder.shape(moved[wire]) != node.shape:
                raise ShapeMismatch("the edit changes a value's shape")
        else:
            args = tuple(moved[arg] for arg in node.args)
            moved[wire] = builder.add(Node(node.op, args, node.shape, node.numbers, node.position))
    return builder.graph(None if wire is None else moved[wire] for wire in graph.outputs)
