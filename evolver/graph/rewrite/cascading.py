"""Raises a filter's order, by passing one state through a copy of its own update.

Mutation changes a few nodes at a time, and half a second stage is worse than none.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from evolver.core.graph import Graph
from evolver.core.problem import Problem


def cascades(graph: Graph, problem: Problem) -> Iterator[Graph]:
    """For each live state, idle state and input of one shape: the graph with a second stage.

    The copy keeps the idle state, and reads the first stage's result in place of that input.
    Whatever else read the first stage's result reads the second's.
    """
    graph = graph.pruned()
    read = {arg for node in graph.nodes for arg in node.args}
    results = {
        wire: problem.outputs.index(name)
        for wire, name in enumerate(problem.inputs)
        if name in problem.state and name in problem.outputs
    }
    idle = [
        wire for wire, place in results.items() if wire not in read and graph.outputs[place] == wire
    ]
    data = [wire for wire in range(len(graph.inputs)) if wire not in results]
    for state, spare, source in product(results, idle, data):
        update = graph.outputs[results[state]]
        alike = graph.inputs[state] == graph.inputs[spare] == graph.inputs[source]
        needed = replace(graph, outputs=(update,)).active_wires()
        if not alike or update is None or not {state, source} <= needed:
            continue
        first, nodes = len(graph.inputs), list(graph.nodes)
        copies, later = {state: spare, source: update}, {}
        for wire, node in enumerate(graph.nodes, first):
            if wire in needed and not copies.keys().isdisjoint(node.args):
                copies[wire] = first + len(nodes)
                nodes.append(replace(node, args=tuple(copies.get(arg, arg) for arg in node.args)))
        later[update] = copies[update]
        for wire, node in enumerate(graph.nodes, first):
            if wire not in needed and not later.keys().isdisjoint(node.args):
                later[wire] = first + len(nodes)
                nodes.append(replace(node, args=tuple(later.get(arg, arg) for arg in node.args)))
        outputs = [None if wire is None else later.get(wire, wire) for wire in graph.outputs]
        outputs[results[state]], outputs[results[spare]] = update, copies[update]
        yield Graph(graph.inputs, tuple(nodes), tuple(outputs)).pruned()
