"""Guesses at a smaller or plainer graph. They compute something else, and so must be scored."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from evolver.core.graph import Graph, Node
from evolver.core.operations import STREAM, Numbers
from evolver.graph.rewrite.builder import Builder
from evolver.graph.rewrite.identities import regauged
from evolver.graph.rewrite.simplifying import Edit, Replacement, build, edited, wired

_BROADCASTING = ("add", "subtract", "multiply", "divide", "minimum", "maximum", "less")


def guesses(graph: Graph, means: Sequence[Numbers] = ()) -> Iterator[Graph]:
    """Variants of a pruned graph, the likeliest first. `means` has each wire's usual value."""
    kinds = _omissions(graph), _settlings(graph, means), _phases(graph), _substitutions(graph)
    return edited(graph, chain(*kinds))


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
    edit: dict[int, Replacement] = {}
    for wire, node in wired(graph).items():
        if settled.issuperset(node.args):
            settled.add(wire)
            if node.args and not node.shape:
                edit[wire] = partial(_constant, means[wire])
        elif node.op in _BROADCASTING:
            for place, arg in enumerate(node.args):
                keeps_shape = graph.shape(node.args[1 - place]) == node.shape
                if arg in settled and arg not in named and keeps_shape and not np.ptp(means[arg]):
                    edit[wire] = partial(_with_one_number, node, place, np.ravel(means[arg])[:1])
    return next(edited(graph, [edit]), graph)


def without_transposed_products(graph: Graph) -> Iterator[Graph]:
    """(A @ B).T as B @ A.T or as B.T @ A, which it is where B or A is symmetric."""
    nodes = wired(graph)
    for wire, node in nodes.items():
        inner = nodes.get(node.args[0]) if node.op == "transpose" else None
        if inner and inner.op == "matmul":
            a, b = inner.args
            forms = ("matmul", b, ("transpose", a)), ("matmul", ("transpose", b), a)
            yield from edited(graph, ({wire: partial(build, form)} for form in forms))


def _omissions(graph: Graph) -> Iterator[Edit]:
    """A step left out, perhaps but for its sign."""
    for wire, node in wired(graph).items():
        for arg in node.args:
            yield {wire: partial(build, arg)}
        if node.op == "subtract":
            yield {wire: partial(build, ("negative", node.args[1]))}
        if node.op == "scale" and node.numbers[0] < 0:
            yield {wire: partial(build, ("negative", node.args[0]))}


def _settlings(graph: Graph, means: Sequence[Numbers]) -> Iterator[Edit]:
    """A value replaced by its mean, or an array by one number."""
    nodes = wired(graph)
    values = dict(enumerate(means)) or {
        wire: np.reshape(node.numbers, node.shape)
        for wire, node in nodes.items()
        if node.op == "constant"
    }
    for wire, node in nodes.items():
        if node.args and wire in values:
            yield {wire: partial(_constant, values[wire])}
        if node.op in (*_BROADCASTING, "matmul"):
            for place, arg in enumerate(node.args):
                if arg in values:
                    yield {wire: partial(_with_one_number, node, place, values[arg])}


def _with_one_number(
    node: Node, place: int, values: Numbers, builder: Builder, moved: Mapping[int, int]
) -> int:
    op = node.op
    if op == "matmul" and values.ndim == 2:
        op, values = "multiply", np.diag(values)
    args = [moved[arg] for arg in node.args]
    args[place] = builder.constant(values.mean())
    return builder.apply(op, *args)


def _phases(graph: Graph) -> Iterator[Edit]:
    """A wave without its constant phase, as in sin(a + 1.57), which is cos(a)."""
    nodes = wired(graph)
    for wire, node in nodes.items():
        angle = nodes.get(node.args[0]) if node.op in ("sin", "cos") else None
        if angle and angle.op in ("add", "subtract"):
            rest = [arg for arg in angle.args if arg not in nodes or nodes[arg].op != "constant"]
            for op in ("sin", "cos") if len(rest) == 1 else ():
                yield {wire: partial(build, (op, rest[0]))}
                yield {wire: partial(build, ("negative", (op, rest[0])))}


def _substitutions(graph: Graph) -> Iterator[Edit]:
    """A value replaced by zero, or by any earlier one of its shape, the nearest first."""
    nodes = wired(graph)
    for wire, node in nodes.items():
        if node.shape != STREAM:
            yield {wire: partial(_constant, np.zeros(node.shape))}
    for distance in range(1, len(graph.inputs) + len(nodes)):
        for wire, node in nodes.items():
            earlier = wire - distance
            if earlier >= 0 and earlier not in node.args and graph.shape(earlier) == node.shape:
                yield {wire: partial(build, earlier)}


def _constant(value: Numbers, builder: Builder, moved: Mapping[int, int]) -> int:
    return builder.constant(value)
