"""Smaller forms of a graph: one that computes the same, and guesses that must be scored."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from evolver.confined.data.graph import Graph, Node
from evolver.confined.data.operations import STREAM
from evolver.graph.builder import Builder, ShapeMismatch
from evolver.graph.meaning import Numbers
from evolver.rounding import rounded

# A constant's place: the index of its node, and its index among that node's numbers.
Slot = tuple[int, int]
# Builds what replaces a node, given the new wire of each earlier one.
_Edit = Callable[[Builder, Mapping[int, int]], int]

_FACTORS = {"add": (1.0, 1.0), "subtract": (1.0, -1.0), "negative": (-1.0,)}


def simplify(graph: Graph) -> Graph:
    """The graph without dead, repeated, cancelling and constant steps. It is never larger."""
    graph = graph.pruned()
    return min(_rebuilt(graph, {}), graph, key=lambda form: form.size)


def smaller_variants(graph: Graph) -> Iterator[Graph]:
    """Distinct smaller graphs that may or may not do as well, the likeliest first."""
    graph = graph.pruned()
    seen = set()
    kinds = (_collections, _factorings, _omissions, _substitutions)
    for wire, edit in chain.from_iterable(edits(graph) for edits in kinds):
        try:
            variant = _rebuilt(graph, {wire: edit})
        except ShapeMismatch:
            continue
        if variant.size < graph.size and variant.key not in seen:
            seen.add(variant.key)
            yield variant


def constants(graph: Graph) -> dict[Slot, float]:
    return {
        (index, place): number
        for index, node in enumerate(graph.nodes)
        for place, number in enumerate(node.numbers)
    }


def with_constants(graph: Graph, values: Mapping[Slot, float]) -> Graph:
    nodes = []
    for index, node in enumerate(graph.nodes):
        numbers = (values.get((index, place), old) for place, old in enumerate(node.numbers))
        nodes.append(replace(node, numbers=tuple(numbers)))
    return replace(graph, nodes=tuple(nodes))


def digit_count(graph: Graph) -> int:
    """The significant digits of all active constants: the less, the easier to read."""
    numbers = constants(graph.pruned()).values()
    return sum(next(n for n in range(18) if rounded(number, n) == number) for number in numbers)


def _rebuilt(graph: Graph, edits: Mapping[int, _Edit]) -> Graph:
    builder = Builder(graph.inputs)
    moved = {wire: wire for wire in range(len(graph.inputs))}
    for wire, node in _wired(graph).items():
        if wire in edits:
            moved[wire] = edits[wire](builder, moved)
            if builder.shape(moved[wire]) != node.shape:
                raise ShapeMismatch("the edit changes a value's shape")
        else:
            moved[wire] = builder.add(replace(node, args=tuple(moved[arg] for arg in node.args)))
    return builder.graph(None if wire is None else moved[wire] for wire in graph.outputs)


def _wired(graph: Graph) -> dict[int, Node]:
    return dict(enumerate(graph.nodes, len(graph.inputs)))


# A formula is a wire, or an operation's name followed by its arguments' formulas.
_Formula = int | tuple[str, "_Formula"] | tuple[str, "_Formula", "_Formula"]


def _build(formula: _Formula, builder: Builder, moved: Mapping[int, int]) -> int:
    if isinstance(formula, int):
        return moved[formula]
    return builder.apply(formula[0], *(_build(part, builder, moved) for part in formula[1:]))


def _collections(graph: Graph) -> Iterator[tuple[int, _Edit]]:
    """A sum with its like terms collected, as in a - b + c + b."""
    nodes = _wired(graph)
    uses = Counter([*graph.outputs, *(arg for node in graph.nodes for arg in node.args)])
    has_constants = bool(constants(graph))
    # Values that are needed elsewhere are first kept whole, and then opened up too.
    for keep_shared in (True, False):
        sums: dict[int, dict[int, float]] = {}
        for wire, node in nodes.items():
            factors = _FACTORS.get(node.op, node.numbers if node.op == "scale" else ())
            if not factors:
                continue
            terms = sums[wire] = defaultdict(float)
            for factor, arg in zip(factors, node.args, strict=True):
                whole = arg not in sums or (keep_shared and uses[arg] > 1)
                for term, multiple in ({arg: 1.0} if whole else sums[arg]).items():
                    terms[term] += factor * multiple
            # A task that has no use for constants is not given any.
            if has_constants or all(abs(multiple) <= 1 for multiple in terms.values()):
                yield wire, partial(_collected, terms)


def _collected(terms: Mapping[int, float], builder: Builder, moved: Mapping[int, int]) -> int:
    offset: Numbers = np.zeros(())
    total = builder.constant(offset)
    for term, multiple in sorted(terms.items(), key=lambda item: item[1] < 0):
        if (value := builder.known(moved[term])) is not None:
            offset = offset + multiple * value
        elif multiple:
            scaled = builder.apply("scale", moved[term], numbers=(abs(multiple),))
            total = builder.apply("add" if multiple > 0 else "subtract", total, scaled)
    return builder.apply("add", total, builder.constant(offset))


def _factorings(graph: Graph) -> Iterator[tuple[int, _Edit]]:
    """One operation where there were two alike, as in A @ b + A @ c."""
    nodes = _wired(graph)
    for wire, node in nodes.items():
        if len(node.args) != 2 or not all(arg in nodes for arg in node.args):
            continue
        left, right = (nodes[arg] for arg in node.args)
        if left.op != right.op:
            continue
        is_sum = node.op in ("add", "subtract")
        match left.op, left.args, right.args:
            case "transpose" | "inverse", (a,), (b,) if node.op == "matmul":
                yield wire, partial(_build, (left.op, ("matmul", b, a)))
            case "transpose", (a,), (b,) if is_sum:
                yield wire, partial(_build, (left.op, (node.op, a, b)))
            case "matmul" | "multiply" | "outer" | "divide", (a, b), (c, d) if is_sum:
                if a == c and left.op != "divide":
                    yield wire, partial(_build, (left.op, a, (node.op, b, d)))
                if b == d:
                    yield wire, partial(_build, (left.op, (node.op, a, c), b))


def _omissions(graph: Graph) -> Iterator[tuple[int, _Edit]]:
    """A step left out, or an array of constants made into one number."""
    nodes = _wired(graph)
    for wire, node in nodes.items():
        for arg in node.args:
            yield wire, partial(_build, arg)
        for place, arg in enumerate(node.args):
            if arg in nodes and len(nodes[arg].numbers) > 1:
                yield wire, partial(_with_one_number, node, place, nodes[arg])


def _with_one_number(
    node: Node, place: int, constant: Node, builder: Builder, moved: Mapping[int, int]
) -> int:
    values = np.reshape(constant.numbers, constant.shape)
    op = node.op
    if op == "matmul" and values.ndim == 2:
        op, values = "multiply", np.diag(values)
    if op not in ("add", "subtract", "multiply", "divide", "minimum", "maximum", "less"):
        raise ShapeMismatch(f"{op} does not broadcast a scalar")
    args = [moved[arg] for arg in node.args]
    args[place] = builder.constant(values.mean())
    return builder.apply(op, *args)


def _substitutions(graph: Graph) -> Iterator[tuple[int, _Edit]]:
    """A value replaced by any earlier one of its shape, the nearest first, or by zero."""
    nodes = _wired(graph)
    for wire, node in nodes.items():
        if node.shape != STREAM:
            yield wire, partial(_zeros, node)
    for distance in range(1, len(graph.inputs) + len(nodes)):
        for wire, node in nodes.items():
            if wire >= distance and graph.shape(wire - distance) == node.shape:
                yield wire, partial(_build, wire - distance)


def _zeros(node: Node, builder: Builder, moved: Mapping[int, int]) -> int:
    return builder.constant(np.zeros(node.shape))
