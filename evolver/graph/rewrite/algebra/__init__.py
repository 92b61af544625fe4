"""Other forms of a graph's element-wise arithmetic, by way of SymPy, which is slow to import."""

from collections.abc import Collection, Iterator
from functools import partial

from evolver.core.graph import Graph
from evolver.graph.rewrite.simplifying import edited

NONLINEAR = frozenset({"multiply", "divide", "math.power", "sqrt", "exp", "log"})


def rearranged(graph: Graph, operations: Collection[str]) -> Iterator[Graph]:
    """A pruned graph with one expression cancelled, multiplied out, nested or factored.

    They may be larger. The rules take every value to be positive, so each must be scored.
    `operations` are those of the task, which decide how a power is written.
    """
    if not any(node.op in NONLINEAR for node in graph.nodes):
        return
    from evolver.graph.rewrite.algebra.forms import forms
    from evolver.graph.rewrite.algebra.reading import expressions
    from evolver.graph.rewrite.algebra.writing import written

    pairs = dict.fromkeys((wire, form) for wire, one in expressions(graph) for form in forms(one))
    has_power = "math.power" in {*operations, *(node.op for node in graph.nodes)}
    yield from edited(graph, ({wire: partial(written, form, has_power)} for wire, form in pairs))
