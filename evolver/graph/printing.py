"""Prints a graph as a numpy function for a person to read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from evolver.confined.data.graph import Graph
from evolver.confined.data.operations import OPERATIONS
from evolver.graph.expressions import Expression, express
from evolver.graph.geometry import DEFINITIONS
from evolver.graph.names import Names, identifier
from evolver.graph.syntax import helpers_needed

# An expression longer than this is split over statements.
_WIDTH = 64
_LINE = 100


def to_source(
    graph: Graph,
    *,
    name: str = "f",
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    helpers: Mapping[str, str] = MappingProxyType({}),
) -> str:
    """A file that needs numpy alone: the `helpers` that the graph calls, then its function.

    Parameters are called i1, i2, ... and results o1, o2, ... unless names are given.
    An unchecked output is returned as None.
    """
    graph = graph.pruned()
    if inputs is None:
        inputs = [f"i{number + 1}" for number in range(len(graph.inputs))]
    if outputs is None:
        outputs = [f"o{number + 1}" for number in range(len(graph.outputs))]
    called = {node.op for node in graph.nodes}.difference(OPERATIONS)
    geometric = [op for op in DEFINITIONS if any(node.op == op for node in graph.nodes)]
    names = Names([*called, *(op.removeprefix("vector.") for op in geometric)])
    parameters = [names.claim(wish) for wish in inputs]
    header = f"def {Names(helpers).claim(name)}({', '.join(parameters)}):"
    body = _Body(graph, parameters, outputs, names).lines()
    definitions = [*(DEFINITIONS[op].strip() for op in geometric), *helpers_needed(called, helpers)]
    function = "\n    ".join([header, *body])
    return "\n\n\n".join(["import numpy as np", *definitions, function]) + "\n"


class _Body:
    """Decides which values get a statement of their own, in what order and under what name."""

    def __init__(
        self, graph: Graph, parameters: Sequence[str], outputs: Sequence[str], names: Names
    ) -> None:
        self._graph = graph
        self._names = names
        self._nodes = dict(enumerate(graph.nodes, len(graph.inputs)))
        self._parameters = {name: wire for wire, name in enumerate(parameters)}
        self._wishes: dict[int, str] = {}
        for wire, wish in zip(graph.outputs, outputs, strict=True):
            if wire in self._nodes and wire is not None:
                self._wishes.setdefault(wire, identifier(wish))
        numeric = {
            arg for node in graph.nodes for arg in node.args[1 if node.op == "select" else 0 :]
        }
        self._booleans = {
            wire
            for wire, node in self._nodes.items()
            if node.op == "less" and wire not in numeric and wire not in self._wishes
        }
        self._variables = dict(enumerate(parameters))
        self._choose_statements()

    def lines(self) -> list[str]:
        lines = []
        order = self._order()
        last_read = {read: step for step, wire in enumerate(order) for read in self._reads(wire)}
        last_read |= {wire: len(order) for wire in self._graph.outputs if wire is not None}
        for step, wire in enumerate(order):
            text = self._expression(wire).text
            wish = self._wishes.get(wire)
            if wish is None:
                variable = self._names.numbered("t")
            elif wish not in self._parameters:
                variable = self._names.claim(wish)
            elif last_read.get(self._parameters[wish], -1) <= step:
                variable = wish
                del self._parameters[wish]
            else:
                variable = self._names.claim(f"new_{wish}")
            self._variables[wire] = variable
            line = f"{variable} = {text}"
            if len(line) + 4 > _LINE and self._nodes[wire].op == "constant":
                line = line.replace("], [", "],\n" + " " * (len(variable) + 17) + "[")
            lines.append(line)
        results = ["None" if w is None else self._variables[w] for w in self._graph.outputs]
        return [*lines, f"return {', '.join(results)}"]

    def _arguments(self, wire: int) -> tuple[int, ...]:
        node = self._nodes[wire]
        if node.op != "identity":
            return node.args
        # Taking the length from an input keeps the program right in other dimensions.
        shapes = enumerate(self._graph.inputs)
        return tuple(given for given, shape in shapes if shape[:1] == node.shape[:1])[:1]

    def _expression(self, wire: int) -> Expression:
        args = [self._operand(arg) for arg in self._arguments(wire)]
        return express(self._nodes[wire], args, boolean=wire in self._booleans)

    def _operand(self, wire: int) -> Expression:
        if wire in self._variables:
            return Expression(self._variables[wire], boolean=wire in self._booleans)
        return self._expression(wire)

    def _choose_statements(self) -> None:
        """Enter each value that needs a statement as a variable, under a stand-in name."""
        uses = Counter(arg for node in self._graph.nodes for arg in node.args)
        for wire, node in self._nodes.items():
            while len(self._expression(wire).text) > _WIDTH:
                inlined = [arg for arg in node.args if arg not in self._variables]
                if not inlined:
                    break
                self._variables[max(inlined, key=lambda a: len(self._operand(a).text))] = "t0"
            # F.T, x[0] and 0.5 say more than a name would.
            plain = node.op in ("transpose", "index") and node.args[0] in self._variables
            plain |= node.op == "constant" and not node.shape
            if wire in self._wishes or (uses[wire] > 1 and not plain):
                self._variables[wire] = self._wishes.get(wire, "t0")

    def _reads(self, wire: int) -> set[int]:
        """The variables in a value's expression."""
        reads: set[int] = set()
        for arg in self._arguments(wire):
            reads |= {arg} if arg in self._variables else self._reads(arg)
        return reads

    def _order(self) -> list[int]:
        """Running order, but a result that takes an input's name waits for that input's readers."""
        waiting = {wire: self._reads(wire) for wire in self._nodes if wire in self._variables}
        order = []

        def would_hide_an_input(wire: int) -> bool:
            given = self._parameters.get(self._wishes.get(wire, ""))
            return given is not None and any(
                given in reads for other, reads in waiting.items() if other != wire
            )

        while waiting:
            ready = [wire for wire, reads in waiting.items() if waiting.keys().isdisjoint(reads)]
            order.append(min(ready, key=would_hide_an_input))
            del waiting[order[-1]]
        return order
