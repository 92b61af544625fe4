"""Decides which of a graph's values get a statement, in every language that it is written in."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable

from evolver.core.graph import Graph, Node


class Scheduler(ABC):
    """A value gets a statement if it has a name, is used twice, or makes a line too long.

    All others are written out where they are used. A subclass measures and writes its language.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.used = graph.active_wires()
        nodes = enumerate(graph.nodes, len(graph.inputs))
        self._nodes = {wire: node for wire, node in nodes if wire in self.used}

    def _schedule(self, named: Collection[int]) -> None:
        uses = Counter(arg for node in self._nodes.values() for arg in self._mentions(node))
        for wire, node in self._nodes.items():
            for arg in self._unfit_to_inline(node):
                self._store(arg)
            while self._is_too_long(wire) and (inlined := [*filter(self._is_inlined, node.args)]):
                self._store(max(inlined, key=self._width))
            if wire in named or (uses[wire] > 1 and not self._is_plain(wire)):
                self._store(wire)

    def _mentions(self, node: Node) -> Iterable[int]:
        """The arguments, as often as the node's text has each."""
        return node.args

    def _unfit_to_inline(self, node: Node) -> Iterable[int]:
        return ()

    @abstractmethod
    def _store(self, wire: int) -> None:
        """Give the value a statement, and use its variable from here on."""

    @abstractmethod
    def _width(self, wire: int) -> int:
        """That of the value's text, as it now stands."""

    @abstractmethod
    def _is_too_long(self, wire: int) -> bool: ...

    @abstractmethod
    def _is_inlined(self, wire: int) -> bool:
        """Whether a statement of its own would shorten the lines that use the value."""

    @abstractmethod
    def _is_plain(self, wire: int) -> bool:
        """Whether its text is as good as a name, however often it is used."""


def conditions(graph: Graph) -> frozenset[int]:
    """The comparisons that are never used as numbers, and so may stay True or False."""
    numeric = {arg for node in graph.nodes for arg in node.args[node.op == "select" :]}
    nodes = enumerate(graph.nodes, len(graph.inputs))
    return frozenset(w for w, node in nodes if node.op == "less") - numeric - set(graph.outputs)


def operands(graph: Graph, node: Node) -> tuple[int, ...]:
    """An identity takes its length from an input, so the program holds in other dimensions."""
    if node.op != "identity":
        return node.args
    return tuple(wire for wire, one in enumerate(graph.inputs) if one[:1] == node.shape[:1])[:1]
