"""What a report shows of a program task: the metrics, and how the winner differs from the start."""

import difflib
from dataclasses import dataclass

from evolver.report.wording import second_score_title
from evolver.store.results import Measured
from evolver.store.run import Run
from evolver.store.summary import Summary

_MOST_DIFF_LINES = 1500
_KINDS = {"+": "added", "-": "removed", "@": "place"}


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
    diff = [(_KINDS.get(line[:1], "same"), line) for line in lines][2:]
    return ProgramContents(
        columns=shown,
        metrics=list(dict.fromkeys(name for metrics in shown.values() for name in metrics)),
        feedback=stored.program.feedback if stored else "",
        diff=diff[:_MOST_DIFF_LINES],
        diff_is_cut=len(diff) > _MOST_DIFF_LINES,
        second_score_title=second_score_title(summary.objective),
    )
