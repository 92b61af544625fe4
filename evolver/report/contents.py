"""Everything that a report shows, read from a run once. Its size does not grow with the run's."""

import difflib
import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from markupsafe import Markup

from evolver.audit.recall import Recall
from evolver.audit.record import Audit, audit_stored_run
from evolver.core.graph import Graph
from evolver.errors import EvolverError
from evolver.export.equations.mathml import markup
from evolver.export.equations.system import system_of
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.kinds import kind_of, unchanged_task
from evolver.kinds.protocol import TaskKind
from evolver.report.wording import second_score_title, shown_points
from evolver.settings import Settings
from evolver.store.records import Exchange, Failure, Improvement, StoredProgram
from evolver.store.results import Measured, Traces
from evolver.store.run import Run
from evolver.store.summary import Summary
from evolver.task.step.task import Task

_MOST_DIFF_LINES = 1500
_DIFF_MARKS = {"+": "added", "-": "removed", "@": "place"}
_MOST_EXCHANGES = 24
MOST_TYPESET_NODES = 200
MOST_ANCESTORS = 40
_MOST_POINTS = 300

Item = TypeVar("Item")
Curve = list[tuple[float, float]]


@dataclass(frozen=True)
class ProgramContents:
    """`columns` has the programs to compare, and `diff` each line with its kind."""

    columns: dict[str, dict[str, float]]
    metrics: list[str]
    feedback: str
    diff: list[tuple[str, str]]
    diff_is_cut: bool
    second_score_title: str


def program_contents(run: Run, summary: Summary, start_source: str) -> ProgramContents:
    best = summary.best or Measured("")
    first = next(run.programs(), None)
    start = summary.baselines.get("start") or Measured(
        start_source,
        metrics=first.program.metrics if first and not first.program.parents else None,
    )
    columns = {"Start": start.metrics, "Winner" if summary.reason else "Best": best.metrics}
    if summary.objective and summary.objective.held_out:
        columns |= {"Start, held out": start.test_metrics, "Winner, held out": best.test_metrics}
    shown = {title: metrics for title, metrics in columns.items() if metrics}
    stored = run.store.program(best.key) if best.key else None
    lines = difflib.unified_diff(start.source.splitlines(), best.source.splitlines(), lineterm="")
    diff = [(_DIFF_MARKS.get(line[:1], "same"), line) for line in lines][2:]
    return ProgramContents(
        columns=shown,
        metrics=list(dict.fromkeys(name for metrics in shown.values() for name in metrics)),
        feedback=stored.program.feedback if stored else "",
        diff=diff[:_MOST_DIFF_LINES],
        diff_is_cut=len(diff) > _MOST_DIFF_LINES,
        second_score_title=second_score_title(summary.objective),
    )


@dataclass(frozen=True)
class PromptReview:
    """`audit` is None without the run's task. `obstacle` says why recall was not checked."""

    audit: Audit | None
    obstacle: str
    prompts: int
    shown: list[Exchange]


def review(run: Run, kind: TaskKind[Any] | None) -> PromptReview | None:
    """None for a run that sent no prompt."""
    numbers = [exchange.id for exchange in run.store.exchanges]
    if not numbers:
        return None
    audit, obstacle = audit_stored_run(run, kind.subject(Settings())) if kind else (None, "")
    chosen = _most_telling(numbers, audit)
    shown = [exchange for exchange in run.store.exchanges if exchange.id in chosen]
    return PromptReview(audit, obstacle, len(numbers), shown)


def _most_telling(numbers: list[int], audit: Audit | None) -> set[int]:
    """Prompts that leaked, the first few that led to recall, and those nearest to either end."""
    leaky = {finding.where for finding in audit.findings} if audit else set()
    leaps = audit.recall.replies if audit and isinstance(audit.recall, Recall) else ()
    recalled = {match.exchange for match in leaps[: _MOST_EXCHANGES // 3]}

    def rank(index: int) -> tuple[bool, bool, int]:
        number, from_end = numbers[index], min(index, len(numbers) - 1 - index)
        return number not in recalled, f"prompt {number}" not in leaky, from_end

    return {numbers[index] for index in heapq.nsmallest(_MOST_EXCHANGES, range(len(numbers)), rank)}


@dataclass(frozen=True)
class Equations:
    """Each row has its left side, and its right side in pieces between which a line may end."""

    rows: list[tuple[Markup, list[Markup]]]
    notes: list[str]


def graph_of(program: Measured, run: Run, task: Task | None) -> Graph | None:
    """The best program of a live run may not be stored yet, but its source can be read.

    A whole filter with a covariance lifts to a graph that says less than its source does.
    """
    if program.key and (stored := run.store.program(program.key)):
        return stored.program.graph.pruned() if stored.program.graph else None
    if task and not task.problem.covariance:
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
    review: PromptReview | None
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
