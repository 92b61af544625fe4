"""Seeded random graphs that are well typed, and plain ways to run them."""

import math

import numpy as np

from evolver.core.graph import Graph, Node, compute
from evolver.core.operations import OPERATIONS, STREAM, result_shape


def random_shapes(rng):
    """Inputs of every kind over two lengths from 1 to 6, so that most are rectangular."""
    n, m = (int(length) for length in rng.integers(1, 7, size=2))
    return ((n,), (n, n), (m,), (m, n), (m, m), ())


def random_graph(rng, *, inputs=None, outputs=None, nodes=12, operations=tuple(OPERATIONS)):
    """`outputs` are shapes that some input has, or None for unchecked; by default any two."""
    inputs = random_shapes(rng) if inputs is None else tuple(inputs)
    shapes, made = list(inputs), []
    while len(made) < nodes:
        op = str(rng.choice(operations))
        if op == "math.interp":
            made += _interpolation(rng, shapes)
        elif node := _random_node(rng, op, shapes):
            made.append(node)
        shapes = [*inputs, *(node.shape for node in made)]
    if outputs is None:
        outputs = shapes[-2:]
    last = {shape: wire for wire, shape in enumerate(shapes)}
    wires = tuple(None if shape is None else last[shape] for shape in outputs)
    return Graph(inputs, tuple(made), wires)


def _random_node(rng, op, shapes):
    if op in ("constant", "identity"):
        shape = shapes[rng.integers(len(shapes))]
        if shape == STREAM:
            return None
        if op == "identity":
            return Node(op, (), shape[:1] * 2) if shape else None
        return Node(op, (), shape, _numbers(rng, math.prod(shape)))
    for _ in range(20):
        # Later wires are likelier, which makes the active part deep.
        picks = rng.integers(len(shapes), size=(OPERATIONS[op].arity, 2)).max(axis=1)
        args = tuple(picks.tolist())
        shape = result_shape(op, [shapes[arg] for arg in args])
        if shape is not None and max(shape, default=0) <= 6:
            position = int(rng.integers(shapes[args[0]][0])) if op == "index" else 0
            numbers = _numbers(rng, OPERATIONS[op].numbers)
            if op == "math.power" and rng.random() < 0.8:  # Others fail on half of all values.
                numbers = (float(rng.choice([-2, -1, 2, 3])),)
            return Node(op, args, shape, numbers, position)
    return None


def _interpolation(rng, shapes):
    """With its table, whose knots must rise."""
    count, wire = int(rng.integers(2, 5)), int(rng.integers(len(shapes)))
    knots = tuple((np.cumsum(rng.uniform(0.3, 1, count)) - 1.2).round(2).tolist())
    table = [Node("constant", (), (count,), one) for one in (knots, _numbers(rng, count))]
    return [*table, Node("math.interp", (wire, len(shapes), len(shapes) + 1), shapes[wire])]


def _numbers(rng, count):
    return tuple((rng.normal(size=count).round(2) + 0.0).tolist())  # no negative zero


def random_inputs(rng, shapes):
    return [rng.normal(size=(5,) if shape == STREAM else shape) for shape in shapes]


def wire_values(graph, inputs):
    """The value on every wire, in float64. A singular inverse raises LinAlgError."""
    values = [np.asarray(value) for value in inputs]
    for node in graph.nodes:
        values.append(compute(node, [values[arg] for arg in node.args]))
    return values


def run_graph(graph, inputs):
    graph = graph.pruned()
    values = wire_values(graph, inputs)
    return [None if wire is None else values[wire] for wire in graph.outputs]


def run_source(source, inputs, name="f"):
    """Runs source that a test wrote or printed itself, on copies of the inputs."""
    namespace = {"np": np}
    exec(source, namespace)
    with np.errstate(all="ignore"):
        result = namespace[name](*(np.array(value)[()] for value in inputs))
    return list(result) if isinstance(result, tuple) else [result]


def is_near_a_jump(node, args, margin):
    """Of those that rounding, or the sign of a zero, can move a value across."""
    match node.op, args:
        case "math.floor", [a]:
            distance = a - np.rint(a)
        case "math.mod", [a, b]:
            distance = a - b * np.rint(a / b)
        case "math.arctan2", [a, b]:
            distance = np.hypot(a, np.maximum(b, 0))
        case _:
            return False
    return bool((np.abs(distance) < margin).any())


def is_well_behaved(graph, inputs):
    """Whether every active value is moderate, so that rounding cannot decide the result."""
    graph = graph.pruned()
    try:
        values = wire_values(graph, inputs)
    except np.linalg.LinAlgError:
        return False
    return all((np.abs(value) < 1e4).all() for value in values) and not any(
        is_near_a_jump(node, [values[arg] for arg in node.args], 1e-6) for node in graph.nodes
    )
