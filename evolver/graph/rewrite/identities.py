"""Rewrites that hold for all inputs: like terms, common factors, and factors that cancel."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, combinations, islice

import numpy as np

from evolver.core.graph import Graph, Node
from evolver.core.operations import Numbers
from evolver.graph.rewrite.builder import Builder, Edit, Formula, made_by
from evolver.graph.rewrite.rescaling import Measure, rescaled
from evolver.graph.rewrite.simplifying import (
    constants,
    digit_count,
    edited,
    rewritten,
    simplify,
    use_counts,
    wired,
)
from evolver.rounding import without_rounding_error

# The multiple of each wire in a sum.
_Terms = Mapping[int, float]

_FACTORS = {"add": (1.0, 1.0), "subtract": (1.0, -1.0), "negative": (-1.0,)}
_PRODUCTS = ("matmul", "multiply", "outer", "divide")
_MOST_NODES_REBUILT = 20_000  # in tidying one graph


def tidied(graph: Graph) -> Graph:
    """The same function, in the fewest steps and digits that one rewrite after another reaches."""
    graph = simplify(graph)
    tries = _MOST_NODES_REBUILT // (len(graph.nodes) + 1)
    while tries > 0:
        forms = [graph, *islice(equivalents(graph), tries)]
        tries -= len(forms)
        size = min(form.size for form in forms)
        best = min((form for form in forms if form.size == size), key=digit_count)
        if best is graph:
            break
        graph = best
    return graph


def equivalents(graph: Graph) -> Iterator[Graph]:
    """Graphs of any size that compute the same as this pruned one, but for rounding."""
    yield from edited(graph, chain(_collections(graph), _shared_pairs(graph)))
    yield from rewritten(graph, _factored)
    if sum(node.op == "scale" for node in graph.nodes) > 1:
        yield from regauged(graph, {}, {})


def regauged(
    graph: Graph, inputs: Mapping[int, float], outputs: Mapping[int, float]
) -> Iterator[Graph]:
    """The graph with its factors gathered, and some variables counted in other units.

    There is none where that overflows.
    """
    measures = (
        [Measure(units.get(place, 1.0)) for place in range(count)]
        for units, count in ((inputs, len(graph.inputs)), (outputs, len(graph.outputs)))
    )
    try:
        with np.errstate(all="ignore"):
            yield from edited(rescaled(graph, *measures, gather=True), [{}])
    except ArithmeticError:
        return


def linear_combination(builder: Builder, terms: Iterable[tuple[float, int]]) -> int:
    """The sum of these multiples of wires, with one scaling for all that are equal in size."""
    offset: Numbers = np.zeros(())
    groups: dict[float, list[tuple[float, int]]] = defaultdict(list)
    for multiple, wire in terms:
        value = builder.known(wire)
        if value is not None and value.size <= 1 + len(getattr(builder.node(wire), "numbers", ())):
            offset = offset + multiple * value
        elif multiple:
            groups[without_rounding_error(abs(multiple))].append((multiple, wire))
    parts = groups.pop(1.0, [])
    for size, members in groups.items():
        sign, wire = _signed_sum(builder, members)
        # A scaling takes a sign for nothing, where the sum would need a step to negate it.
        factor = size if any(multiple > 0 for multiple, _ in parts) else sign * size
        parts.append((sign * factor, builder.apply("scale", wire, numbers=(factor,))))
    if offset.any() or not parts:
        is_subtracted = offset.max() < 0 and any(multiple > 0 for multiple, _ in parts)
        sign = -1.0 if is_subtracted else 1.0
        parts.append((sign, builder.constant(np.vectorize(without_rounding_error)(sign * offset))))
    sign, wire = _signed_sum(builder, parts)
    return wire if sign > 0 else builder.apply("negative", wire)


def _signed_sum(builder: Builder, terms: Sequence[tuple[float, int]]) -> tuple[float, int]:
    """A sign and a wire, whose product is the sum of the wires, each with its multiple's sign."""
    (first, total), *others = sorted(terms, key=lambda term: term[0] < 0)
    for multiple, wire in others:
        total = builder.apply("add" if (multiple < 0) == (first < 0) else "subtract", total, wire)
    return -1.0 if first < 0 else 1.0, total


def _sums(graph: Graph, whole: Iterable[int]) -> dict[int, _Terms]:
    """The terms of each sum, in which the sums that are not to stay `whole` are opened up."""
    sums: dict[int, _Terms] = {}
    closed = set(whole)
    for wire, node in wired(graph).items():
        if factors := _FACTORS.get(node.op, node.numbers if node.op == "scale" else ()):
            terms: dict[int, float] = defaultdict(float)
            for factor, arg in zip(factors, node.args, strict=True):
                parts = {arg: 1.0} if arg in closed else sums.get(arg, {arg: 1.0})
                for term, multiple in parts.items():
                    terms[term] += factor * multiple
            sums[wire] = terms
    return sums


def _openings(graph: Graph) -> Iterator[dict[int, _Terms]]:
    """Sums that are needed elsewhere are first kept whole, then each is opened, and then all."""
    uses, nodes = use_counts(graph), wired(graph)
    opened = _sums(graph, ())
    shared = [wire for wire in opened if uses[wire] > 1]
    inner = {arg for wire in opened for arg in nodes[wire].args if uses[arg] == 1}
    largest = math.inf if constants(graph) else 1  # A graph without constants is not given any.
    for whole in dict.fromkeys(
        [tuple(shared), *(tuple(one for one in shared if one != wire) for wire in shared), ()]
    ):
        yield {
            wire: terms
            for wire, terms in _sums(graph, whole).items()
            if wire not in inner and max(map(abs, terms.values())) <= largest
        }


def _collections(graph: Graph) -> Iterator[Edit]:
    """Sums with their like terms collected, as in a - b + c + b, singly and all at once."""
    seen = set()
    for sums in _openings(graph):
        edit: Edit = {wire: partial(_collected, terms, ()) for wire, terms in sums.items()}
        for wire, terms in sums.items():
            if (key := (wire, *terms.items())) not in seen:
                seen.add(key)
                yield {wire: edit[wire]}
        if len(edit) > 1:
            yield edit


def _shared_pairs(graph: Graph) -> Iterator[Edit]:
    """Two terms added once for all the sums that have them, as in z - x - v and x + v + e."""
    for sums in _openings(graph):
        places: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
        for wire, terms in sums.items():
            for a, b in combinations(sorted(terms), 2):
                if terms[a] and abs(terms[a]) == abs(terms[b]):
                    places[a, b, terms[a] == terms[b]].append(wire)
        for (a, b, _), wires in places.items():
            if len(wires) > 1:
                yield {wire: partial(_collected, sums[wire], (a, b)) for wire in wires}


def _collected(terms: _Terms, pair: Sequence[int], builder: Builder, moved: Sequence[int]) -> int:
    parts = [(multiple, moved[term]) for term, multiple in terms.items() if term not in pair]
    if pair:
        a, b = pair
        op = "add" if terms[a] == terms[b] else "subtract"
        parts.insert(0, (terms[a], builder.apply(op, moved[a], moved[b])))
    return linear_combination(builder, parts)


def _factored(graph: Graph, wire: int, node: Node) -> Iterator[Formula]:
    """One operation where there were two alike, as in A @ b + A @ c, or a transpose saved."""
    if len(node.args) != 2:
        return
    left, right = (made_by(graph, arg) for arg in node.args)
    if node.op == "matmul" and len(node.shape) == 1:
        if left[:1] == ("transpose",):
            yield "matmul", node.args[1], left[1]
        if right[:1] == ("transpose",):
            yield "matmul", right[1], node.args[0]
    if left[:1] != right[:1]:
        return
    match node.op, left, right:
        case "matmul", ("transpose" | "inverse" as op, a), (_, b):
            yield op, ("matmul", b, a)
        case "add" | "subtract", ("transpose", a), (_, b):
            yield "transpose", (node.op, a, b)
        case "add" | "subtract", (op, a, b), (_, c, d) if op in _PRODUCTS:
            if a == c and op != "divide":
                yield op, a, (node.op, b, d)
            if b == d:
                yield op, (node.op, a, c), b
