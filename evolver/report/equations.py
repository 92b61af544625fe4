"""The winner and the front as typeset equations."""

from contextlib import suppress
from dataclasses import dataclass

from markupsafe import Markup

from evolver.core.graph import Graph
from evolver.export.equations.mathml import markup
from evolver.export.equations.system import system_of
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.store.results import Measured
from evolver.store.run import Run
from evolver.task.step.task import Task

MOST_TYPESET_NODES = 200


@dataclass(frozen=True)
class Equations:
    """Each row has its left side, and its right side in pieces between which a line may end."""

    rows: list[tuple[Markup, list[Markup]]]
    notes: list[str]


def graph_of(program: Measured, run: Run, task: Task | None) -> Graph | None:
    """The best program of a live run may not be stored yet, but its source can be read."""
    if program.key and (stored := run.store.program(program.key)):
        return stored.program.graph.pruned() if stored.program.graph else None
    if task:
        with suppress(NotLiftable):
            return lift_candidate(program.source, task.problem)
    return None


def equations_of(graph: Graph | None, task: Task | None) -> Equations | None:
    if graph is None or task is None or len(graph.nodes) > MOST_TYPESET_NODES:
        return None
    system = system_of(graph, task)
    rows = [
        (Markup(markup(one.left)), [Markup(markup(summand)) for summand in one.summands])
        for one in system.equations
    ]
    return Equations(rows, system.notes)
