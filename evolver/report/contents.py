"""Everything that a report shows, read from a run once. Its size does not grow with the run's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from evolver.core.graph import Graph
from evolver.errors import EvolverError
from evolver.kinds import kind_of, unchanged_task
from evolver.report.auditing import Review, review
from evolver.report.equations import Equations, equations_of, graph_of
from evolver.report.front import shown_points
from evolver.report.programs import ProgramContents, program_contents
from evolver.store.records import Failure, Improvement, StoredProgram
from evolver.store.results import Measured, Traces
from evolver.store.run import Run
from evolver.store.summary import Summary
from evolver.task.step.task import Task

MOST_ANCESTORS = 40
_MOST_POINTS = 300

Item = TypeVar("Item")
Curve = list[tuple[float, float]]


@dataclass(frozen=True)
class Contents:
    """`task_error` says why the run's copy of its task cannot be used, if it cannot.

    `task` is what there is to plot of it. A run with an objective has `whole_program` instead.
    """

    summary: Summary
    task: Task | None
    task_error: str
    description: str
    own_limits: Mapping[str, float]
    graph: Graph | None
    equations: Equations | None
    traces: Traces | None
    front: tuple[Measured, ...]
    points: list[tuple[Measured, Equations | None]]  # those of the front that are listed
    lowest_by_size: Curve  # validation losses as the search saw them, estimates included
    island_curves: dict[int, Curve]  # seconds, and the lowest training loss by then
    proposer_curves: dict[str, Curve]
    lineage: list[StoredProgram]
    older_ancestors: bool
    stored: dict[str, int]
    failures: list[Failure]
    confinement: dict[str, Any]
    review: Review | None
    whole_program: ProgramContents | None = None


def read_contents(run: Run) -> Contents:
    kind, task_error = None, ""
    try:
        kind = kind_of(unchanged_task(run))
    except EvolverError as error:
        task_error = str(error)
    summary = run.summary()
    # A live run may end between two reads. The summary decides which of the two the page shows.
    ending, traces = (run.ending(), run.traces()) if summary.state == "ended" else (None, None)
    best = summary.best
    task = kind.plotted if kind else None
    start = kind.task.seeds.get("start", "") if kind else ""
    lineage = run.store.lineage(best.key, MOST_ANCESTORS + 1) if best and best.key else []
    graph = graph_of(best, run, task) if best else None
    points = shown_points(summary) if ending else []
    islands, proposers = _curves(run.store.improvements())
    return Contents(
        summary=summary,
        task=task,
        task_error=task_error,
        description=kind.task.description if kind else "",
        own_limits=kind.limits if kind else {},
        graph=graph,
        equations=equations_of(graph, task),
        traces=traces,
        front=summary.front if ending else (),
        points=[(one, equations_of(graph_of(one, run, task), task)) for one in points],
        lowest_by_size=list(run.store.lowest_by_size()),
        island_curves=islands,
        proposer_curves=proposers,
        lineage=lineage[:MOST_ANCESTORS],
        older_ancestors=len(lineage) > MOST_ANCESTORS,
        stored=run.store.program_counts(),
        failures=list(dict.fromkeys(run.store.failures())),
        confinement=run.confinement(),
        review=review(run, kind),
        whole_program=program_contents(run, summary, start) if summary.objective else None,
    )


def thinned(items: Sequence[Item], most: int = _MOST_POINTS) -> list[Item]:
    """At most this many, evenly spaced, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[index * (len(items) - 1) // (most - 1)] for index in range(most)]


def _curves(steps: list[Improvement]) -> tuple[dict[int, Curve], dict[str, Curve]]:
    # Of the steps at one moment, the last is the lowest.
    islands: dict[int, dict[float, float]] = defaultdict(dict)
    proposers: dict[str, dict[float, float]] = defaultdict(dict)
    for step in steps:
        if step.island is not None:
            islands[step.island][step.seconds] = step.loss
        elif step.proposer is not None:
            proposers[step.proposer][step.seconds] = step.loss
    return (
        {island: thinned(list(islands[island].items())) for island in sorted(islands)},
        {proposer: thinned(list(curve.items())) for proposer, curve in proposers.items()},
    )
