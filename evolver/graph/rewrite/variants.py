"""Guesses at a smaller or plainer graph. They compute something else, and so must be scored."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evolver.core.graph import Graph, Node
from evolver.core.operations import STREAM, Numbers
from evolver.graph.rewrite.builder import Formula, made_by
from evolver.graph.rewrite.identities import regauged
from evolver.graph.rewrite.simplifying import edited, rewritten, wired

_BROADCASTING = ("add", "subtract", "multiply", "divide", "minimum", "maximum", "less")


def guesses(graph: Graph, means: Sequence[Numbers] = ()) -> Iterator[Graph]:
    """Variants of a pruned graph, the likeliest first. `means` has each wire's usual value."""
    values = dict(enumerate(means)) or {
        wire: np.reshape(node.numbers, node.shape)
        for wire, node in wired(graph).items()
        if node.op == "constant"
    }
    earlier = (partial(_earlier, by) for by in range(1, len(graph.inputs) + len(graph.nodes)))
    return rewritten(graph, _omitted, partial(_settled, values), _without_phase, _zero, *earlier)


def state_variants(graph: Graph, states: Mapping[int, int]) -> Iterator[Graph]:
    """A state left at its start, or kept in other units. `states` maps outputs to inputs."""
    nodes = wired(graph)
    for output, source in states.items():
        if (result := graph.outputs[output]) is None or result == source:
            continue
        outputs = (source if place == output else wire for place, wire in enumerate(graph.outputs))
        yield replace(graph, outputs=tuple(outputs)).pruned()
        # A scaling just before the state is stored, or just after it is read, may be its unit.
        stored = (result, *(nodes[result].args if result in nodes else ()))
        readers = {source, *(wire for wire, node in nodes.items() if source in node.args)}
        units = set()
        for wire, node in nodes.items():
            if node.op == "scale" and (factor := abs(node.numbers[0])):
                units |= {factor} if wire in stored else set()
                units |= {1 / factor} if node.args[0] in readers else set()
        for unit in sorted(units):
            yield from regauged(graph, {source: unit}, {output: unit})


def with_fixed_numbers(
    graph: Graph, fixed: Collection[int], means: Sequence[Numbers], named: Collection[int]
) -> Graph:
    """Each number that comes from the `fixed` inputs alone, written as a constant.

    So is an array of equal numbers, where one will do. The `named` inputs themselves stay.
    """
    settled = set(fixed)
    edit: dict[int, Formula] = {}
    for wire, node in wired(graph).items():
        if settled.issuperset(node.args):
            settled.add(wire)
            if node.args and not node.shape:
                edit[wire] = "constant", means[wire]
        elif node.op in _BROADCASTING:
            for place, arg in enumerate(node.args):
                keeps_shape = graph.shape(node.args[1 - place]) == node.shape
                if arg in settled and arg not in named and keeps_shape and not np.ptp(means[arg]):
                    edit[wire] = _with_one_number(node, place, np.ravel(means[arg])[:1])
    return next(edited(graph, [edit]), graph)


def without_transposed_product(graph: Graph, wire: int, node: Node) -> Iterator[Formula]:
    """(A @ B).T as B @ A.T or as B.T @ A, which it is where B or A is symmetric."""
    match node.op, *(made_by(graph, arg) for arg in node.args):
        case "transpose", ("matmul", a, b):
            yield "matmul", b, ("transpose", a)
            yield "matmul", ("transpose", b), a


def _omitted(graph: Graph, wire: int, node: Node) -> Iterator[Formula]:
    """A step left out, perhaps but for its sign."""
    yield from node.args
    if node.op == "subtract" or (node.op == "scale" and node.numbers[0] < 0):
        yield "negative", node.args[-1]


def _settled(
    values: Mapping[int, Numbers], graph: Graph, wire: int, node: Node
) -> Iterator[Formula]:
    """A value replaced by its mean, or an array by one number."""
    if node.args and wire in values:
        yield "constant", values[wire]
    if node.op in (*_BROADCASTING, "matmul"):
        for place, arg in enumerate(node.args):
            if arg in values:
                yield _with_one_number(node, place, values[arg])


def _with_one_number(node: Node, place: int, values: Numbers) -> Formula:
    op = node.op
    if op == "matmul" and values.ndim == 2:
        op, values = "multiply", np.diag(values)
    return op, *node.args[:place], ("constant", values.mean()), *node.args[place + 1 :]


def _without_phase(graph: Graph, wire: int, node: Node) -> Iterator[Formula]:
    """A wave without its constant phase, as in sin(a + 1.57), which is cos(a)."""
    match node.op, *(made_by(graph, arg) for arg in node.args):
        case "sin" | "cos", ("add" | "subtract", *terms):
            rest = [term for term in terms if made_by(graph, term)[:1] != ("constant",)]
            for op in ("sin", "cos") if len(rest) == 1 else ():
                yield op, rest[0]
                yield "negative", (op, rest[0])


def _zero(graph: Graph, wire: int, node: Node) -> Iterator[Formula]:
    if node.shape != STREAM:
        yield "constant", np.zeros(node.shape)


def _earlier(distance: int, graph: Graph, wire: int, node: Node) -> Iterator[Formula]:
    """A value replaced by the one so far before it."""
    other = wire - distance
    if other >= 0 and other not in node.args and graph.shape(other) == node.shape:
        yield other
