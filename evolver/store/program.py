"""A scored program, as islands hold it and the database stores it."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from evolver.core.graph import Graph
from evolver.core.problem import Problem


@dataclass(frozen=True)
class Program:
    """A candidate whose verdict was `ok`.

    One that was written as text has a `source`, the gate's digest as its key, float64 losses, and
    a `graph` if it lifts. Its losses may then be the graph's, which steer but are never reported.
    One that was bred has only a graph, perhaps with inactive nodes, the graph's key, and the
    kernel's float32 estimates as its losses.

    On a program task, `loss` is minus the score, and `metrics` and `feedback` are the evaluator's
    numbers and text. `validation` equals `loss`, or is None where an early stage gave the score.
    """

    key: str
    source: str
    graph: Graph | None
    size: int
    loss: float
    validation: float | None
    proposer: str
    parents: tuple[str, ...] = ()
    metrics: dict[str, float] = field(default_factory=dict, compare=False)
    feedback: str = ""
    written: str = ""  # on a described step task, the source in its author's own words
    behaviour: tuple[float, ...] = ()  # where it errs, for the archive of elites

    @classmethod
    def from_graph(
        cls,
        graph: Graph,
        loss: float,
        validation: float | None,
        proposer: str,
        parents: tuple[str, ...] = (),
    ) -> Self:
        return cls(graph.key, "", graph, graph.size, loss, validation, proposer, parents)

    @property
    def estimated(self) -> bool:
        """Whether the losses are the kernel's estimates, which steer but are never reported."""
        return not self.source

    @property
    def estimate(self) -> float:
        """The validation loss, or the training loss where there is none."""
        return self.loss if self.validation is None else self.validation

    def to_json(self) -> dict[str, Any]:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return values | {"graph": self.graph.to_json() if self.graph else None}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        graph = Graph.from_json(data["graph"]) if data["graph"] else None
        tuples = {name: tuple(data.get(name, ())) for name in ("parents", "behaviour")}
        values: dict[str, Any] = data | tuples | {"graph": graph}
        return cls(**values)


def has_graph(program: Program) -> bool:
    return program.graph is not None


def program_source(program: Program, problem: Problem | None) -> str:
    """The program as a self-contained file with generic names."""
    from evolver.graph.render.printing import to_source

    if program.source or program.graph is None or problem is None:
        return program.source
    helpers = {helper.name: helper.source for helper in problem.helpers}
    return to_source(program.graph, helpers=helpers)
