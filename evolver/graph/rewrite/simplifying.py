"""A graph without redundant steps, its constants, and the means to edit it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product

from evolver.core.graph import Graph, Node, Slot
from evolver.graph.rewrite.builder import Builder, Edit, Formula, ShapeMismatch
from evolver.rounding import digits_of

# Gives other formulas for the value of one wire, which comes with its node.
Rule = Callable[[Graph, int, Node], Iterable[Formula]]


def simplify(graph: Graph) -> Graph:
    """The graph without dead, repeated, cancelling and constant steps. It is never larger."""
    graph = graph.pruned()
    return min(_rebuilt(graph, {}), graph, key=lambda form: form.size)


def rewritten(graph: Graph, *rules: Rule) -> Iterator[Graph]:
    """The pruned graph with one step rewritten: by each rule in turn, wherever that applies."""
    places = product(rules, wired(graph).items())
    edits = ({wire: one} for rule, (wire, node) in places for one in rule(graph, wire, node))
    return edited(graph, edits)


def edited(graph: Graph, edits: Iterable[Edit]) -> Iterator[Graph]:
    """The pruned graph after each edit by itself, but for those that break a shape or overflow."""
    for edit in edits:
        try:
            variant = _rebuilt(graph, edit)
        except ShapeMismatch:
            continue
        if all(map(math.isfinite, constants(variant).values())):
            yield variant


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
    return builder.graph(builder.include_edited(graph, range(len(graph.inputs)), edit))
