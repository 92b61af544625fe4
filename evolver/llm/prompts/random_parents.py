"""Random programs, which stand in for parents before a run and where an island has too few.

They are shown and never run. From them a model sees which operations fit which arguments.
"""

import numpy as np

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, result_shape
from evolver.core.problem import Problem
from evolver.graph.render.transcript import transcript

_NODES = 6
_ATTEMPTS = 200
# These would need numbers, or show nothing.
_LEFT_OUT = ("assign", "constant", "identity", "scale", "math.power")


def random_program(problem: Problem, rng: np.random.Generator) -> str | None:
    """Well-typed source made of the task's operations, unless chance misses an output's shape."""
    operations = [op for op in problem.operations if op in OPERATIONS and op not in _LEFT_OUT]
    shapes = list(problem.input_shapes)
    nodes: list[Node] = []
    for _ in range(_ATTEMPTS if operations else 0):
        op = operations[rng.integers(len(operations))]
        args = tuple(rng.integers(len(shapes), size=OPERATIONS[op].arity).tolist())
        shape = result_shape(op, [shapes[arg] for arg in args])
        if shape is None:
            continue
        nodes.append(Node(op, args, shape))
        shapes.append(shape)
        latest = {shape: wire for wire, shape in enumerate(shapes)}
        wanted = problem.output_shapes
        if len(nodes) >= _NODES and all(one is None or one in latest for one in wanted):
            outputs = tuple(None if one is None else latest[one] for one in wanted)
            return transcript(Graph(problem.input_shapes, tuple(nodes), outputs))
    return None
