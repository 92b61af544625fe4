"""A run's summary for a person: the winner's code, the front and the baselines."""

import ast
import re
import shlex
import sys
import textwrap
from itertools import zip_longest

from rich.console import Console
from rich.syntax import Syntax

from evolver.cli.output import print_json
from evolver.data.notes import counted
from evolver.report import tables
from evolver.report.wording import (
    comparison_sentence,
    equivalence_sentence,
    second_score_title,
    shown_points,
    spending_lines,
    state_phrase,
)
from evolver.settings.duration import format_duration
from evolver.store.results import Measured, Objective
from evolver.store.summary import Summary
from evolver.text import format_loss, format_metrics, printable

_FORMULA_WIDTH = 68
_CELL_WIDTH, _CELL_LINES = 24, 8


def print_summary(summary: Summary, *, as_json: bool) -> None:
    if as_json:
        print_json(summary.to_json())
        return
    _print(_overview(summary))
    if summary.constants:  # A whole EKF is too long to read here.
        _print(_changes(summary))
        _print(_table(tables.constants_table(summary)))
    elif summary.best:
        _print_code(printable(summary.best.source).rstrip())
    for table in tables.uncertainty_tables(summary):
        _print([f"{table.title}:", *_table(table), table.note])
    _print(front_lines(summary))
    rows = [*([("winner", summary.best)] if summary.best else []), *summary.baselines.items()]
    if summary.state == "ended" and rows:
        _print(_scores(rows, summary.objective) if summary.objective else _comparison(rows))
    _print(_closing(summary))


def format_verdicts(verdicts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in verdicts.items() if count)


def _print(lines: list[str]) -> None:
    if lines:
        print(printable("\n".join(["", *lines])))


def _print_code(source: str) -> None:
    print()
    if sys.stdout.isatty():
        theme = "ansi_dark"  # the terminal's own colours, on its own background
        Console().print(Syntax(source, "python", theme=theme, word_wrap=True, padding=(0, 4)))
    else:
        print("\n".join(f"    {line}".rstrip() for line in source.split("\n")))


def _overview(summary: Summary) -> list[str]:
    state, verdicts = state_phrase(summary), format_verdicts(summary.verdicts)
    iterations = counted(summary.iterations, "iteration")
    lines = [
        f"The run on {summary.task} ({summary.method}, seed {summary.seed}) {state}.",
        f"Search:     {format_duration(summary.seconds)}, {iterations}",
        f"Candidates: {summary.evaluated:,} scored" + (f" ({verdicts})" if verdicts else ""),
    ]
    if summary.sandbox:
        lines.append(f"Sandbox:    {summary.sandbox}")
    if (usage := summary.usage).prompts:
        lines.append(
            f"Model:      {usage.prompts:,} prompts, {usage.replies:,} replies, "
            f"{usage.prompt_tokens:,} tokens in, {usage.completion_tokens:,} out"
        )
        lines += [f"{label and label + ':':12}{text}" for label, text in spending_lines(summary)]
    return lines


def _changes(summary: Summary) -> list[str]:
    if not summary.changes:
        return [tables.NO_CHANGE]
    lines = [f"The winner is the tuned EKF with {counted(len(summary.changes), 'change')}:"]
    for one in summary.changes:
        facts = f"gain {one.gain:.1%}, size {one.size}"
        lines += [f"  {one.name}, {one.where} ({facts})", textwrap.indent(one.formula, " " * 6)]
    return [*lines, tables.GAIN]


def _table(table: tables.Table) -> list[str]:
    """A long array is wrapped within its cell."""

    def wrapped(place: int, cell: str) -> list[str]:
        if place < table.labels:
            return [" ".join(printable(cell).split())]
        parts = [part for line in cell.split("\n") for part in textwrap.wrap(line, _CELL_WIDTH)]
        if len(parts) > _CELL_LINES:
            parts[_CELL_LINES - 1 :] = ["... (--json has all)"]
        return parts

    lines = [
        line
        for row in (table.header, *table.rows)
        for line in zip_longest(*map(wrapped, range(len(row)), row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < table.labels else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    ]


def _comparison(rows: list[tuple[str, Measured]]) -> list[str]:
    width = max(len(name) for name, _ in rows)
    lines = [f"{'':{width}}  Test loss ± standard error"]
    return lines + [f"{name:{width}}  {_test_loss(program)}" for name, program in rows]


def _scores(rows: list[tuple[str, Measured]], objective: Objective) -> list[str]:
    """The winner of a program task beside its starting program."""
    lines = [f"{'':6}  {'Score':14}  {second_score_title(objective)}"]
    for name, one in rows:
        second = f"failed ({one.failure})" if one.failure else format_loss(one.test_score)
        lines.append(f"{name:6}  {format_loss(one.score):14}  {second}")
    return lines


def _test_loss(program: Measured) -> str:
    if program.test_loss is None:
        return f"failed ({program.failure})"
    error = "" if program.test_stderr is None else f" ± {format_loss(program.test_stderr)}"
    return format_loss(program.test_loss) + error


def _closing(summary: Summary) -> list[str]:
    ended, best = summary.state == "ended", summary.best
    if best:
        what = "Winner" if ended else "Best so far"
        loss = format_loss(best.validation_loss)
        result = (
            f"score {format_loss(best.score)}" if summary.objective else f"validation loss {loss}"
        )
        lines = [f"{what}: {summary.best_file} (size {best.size}, {result})"]
        lines += [f"Metrics: {format_metrics(best.metrics)}"] if best.metrics else []
    else:
        lines = ["No valid program was found." if ended else "No program is confirmed yet."]
    lines += filter(None, (comparison_sentence(summary), equivalence_sentence(summary)))
    if summary.state == "unfinished" or summary.reason == "interrupted":
        lines.append(f"Continue with: evolver resume {shlex.quote(str(summary.folder))}")
    return lines


def front_lines(summary: Summary) -> list[str]:
    """The front as a table for the terminal, or nothing where there is no choice."""
    if len(summary.front) < 2:
        return []
    points = shown_points(summary)
    formulas = ["" if summary.objective else _formula(point.source) for point in points]
    if summary.constants:
        formulas = list(map(tables.changes_phrase, points))
    rows = [("", "Size", "Score" if summary.objective else "Validation loss", "")]
    for point, formula in zip(points, formulas, strict=True):
        figure = format_loss(point.score if summary.objective else point.validation_loss)
        rows.append(("winner" * (point == summary.best), str(point.size), figure, formula))
    lines = [f"{a:6}  {b:>4}  {c:15}  {d}".rstrip() for a, b, c, d in rows]
    if len(points) < len(summary.front):
        lines.append(f"These are {len(points)} of {len(summary.front)}. --json has them all.")
    commands = "eval" if summary.objective else "eval, apply or export"
    return [*lines, f"To take another program of this front, give --size N to {commands}."]


def _formula(source: str) -> str:
    """What a program computes, if it has one result and only assignments lead to it."""
    try:
        function = ast.parse(source).body[-1]
    except (SyntaxError, ValueError, IndexError, RecursionError):
        return ""
    match function:
        case ast.FunctionDef(body=[*steps, ast.Return(value=ast.Name() as result)]) if all(
            isinstance(step, ast.Assign) for step in steps
        ):
            texts = [ast.get_source_segment(source, step) or "" for step in steps] or [result.id]
            # A long sum is in parentheses, with a line for each term.
            texts = [t.replace("(\n", "", 1)[:-1] if " = (\n" in t else t for t in texts]
            # Beside a column that is called pi, the constant has to keep its prefix.
            has_own_pi = any(one.arg == "pi" for one in function.args.args)
            text = re.sub(r"\bnp\.(?!pi\b)" if has_own_pi else r"\bnp\.", "", "; ".join(texts))
            return textwrap.shorten(text, _FORMULA_WIDTH, placeholder=" ...")
    return ""
