"""A run's summary for a person: the winner's code, the front and the baselines."""

import shlex
import sys

from rich.console import Console
from rich.syntax import Syntax

from evolver.cli.output import print_json
from evolver.report.wording import (
    comparison_sentence,
    equivalence_sentence,
    front_lines,
    second_score_title,
    spending_lines,
    state_phrase,
)
from evolver.settings.duration import format_duration
from evolver.store.results import Measured
from evolver.store.summary import Summary
from evolver.text import format_loss, format_metrics, printable


def print_summary(summary: Summary, *, as_json: bool) -> None:
    if as_json:
        print_json(summary.to_json())
        return
    _print(_overview(summary))
    if summary.best:
        _print_code(printable(summary.best.source).rstrip())
    _print(front_lines(summary))
    _print(_scores(summary) if summary.objective else _comparison(summary))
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
    iterations = f"{summary.iterations:,} iteration{'s' * (summary.iterations != 1)}"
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


def _comparison(summary: Summary) -> list[str]:
    rows = [*([("winner", summary.best)] if summary.best else []), *summary.baselines.items()]
    if summary.state != "ended" or not rows:
        return []
    width = max(len(name) for name, _ in rows)
    lines = [f"{'':{width}}  Test loss ± standard error"]
    return lines + [f"{name:{width}}  {_test_loss(program)}" for name, program in rows]


def _scores(summary: Summary) -> list[str]:
    """The winner of a program task beside its starting program."""
    rows = [*([("winner", summary.best)] if summary.best else []), *summary.baselines.items()]
    if summary.state != "ended" or not rows:
        return []
    lines = [f"{'':6}  {'Score':14}  {second_score_title(summary.objective)}"]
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
