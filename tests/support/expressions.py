"""Graphs to and from one expression: in matrices A, B, C and a vector x, or in scalars a, b, c."""

from evolver.graph.lift import lift
from evolver.graph.render.printing import to_source

V, M = (2,), (2, 2)


def graph_of(expression, shape=M):
    return lift(f"def f(A, B, C, x): return {expression}", [M, M, M, V], [shape])


def formula_of(expression):
    return lift(f"def f(a, b, c): return {expression}", [(), (), ()], [()])


def text_of(graph):
    source = to_source(graph, inputs="ABCx" if len(graph.inputs) == 4 else "abc", outputs=["out"])
    return source.splitlines()[4].strip().removeprefix("out = ").removeprefix("return ")
