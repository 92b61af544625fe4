"""A task's whole step as one graph: fixed code, winner, helpers and constants together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from evolver.core.graph import Graph, Node
from evolver.core.operations import STREAM, Shape
from evolver.errors import InputError
from evolver.export.winner import Part, Winner
from evolver.graph.lift import NotLiftable, lift

_ADVICE = "`--to python` can export it."


@dataclass(frozen=True)
class FlatStep:
    """The graph takes the state and then the data, and gives the state and then the results.

    `names` has the task's own name for the wires that have one.
    """

    graph: Graph
    names: dict[int, str]


def flatten(winner: Winner) -> FlatStep:
    problem = winner.problem
    given = [*problem.state, *winner.fields]
    for name in (*given, *winner.results):
        if problem.shapes[name] == STREAM:
            raise InputError(
                f"The winner has no C form: the length of {name!r} changes from call to call, "
                f"and the C has no memory but arrays of fixed size. {_ADVICE}"
            )
    wires = {name: wire for wire, name in enumerate(given)}
    nodes: list[Node] = []
    for name, value in winner.constants.items():
        wires[name] = len(given) + len(nodes)
        nodes.append(Node("constant", (), value.shape, tuple(value.ravel().tolist())))
    names = {wire: name for name, wire in wires.items()}
    for part in winner.parts:
        graph = _lifted(part, [problem.shapes[name] for name in part.inputs])
        moved = [wires[name] for name in part.inputs]
        for node in graph.nodes:
            nodes.append(replace(node, args=tuple(moved[arg] for arg in node.args)))
            moved.append(len(given) + len(nodes) - 1)
        for name, wire in zip(part.outputs, graph.outputs, strict=True):
            if wire is not None:
                wires[name] = moved[wire]
                names.setdefault(moved[wire], f"new_{name}" if name in given else name)
    outputs = tuple(wires[name] for name in (*problem.state, *winner.results))
    shapes = tuple(problem.shapes[name] for name in given)
    return FlatStep(Graph(shapes, tuple(nodes), outputs), names)


def _lifted(part: Part, inputs: Sequence[Shape]) -> Graph:
    """No helper is declared, so each is inlined from its definition."""
    try:
        return lift("\n\n".join([part.source, *part.helpers]), inputs, part.output_shapes)
    except NotLiftable as error:
        raise InputError(
            f"The winner has no C form: in {part.origin}, {error}. Only straight-line arithmetic "
            f"on arrays of fixed size can be written as C. {_ADVICE}"
        ) from None
