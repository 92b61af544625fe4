"""A run's summary for a person: the winner's code beside the baselines."""

import shlex
import sys

from rich.console import Console
from rich.syntax import Syntax

from evolver.cli.output import print_json
from evolver.settings.duration import format_duration
from evolver.store.results import Measured
from evolver.store.summary import Summary
from evolver.text import printable

_REASONS = {
    "time": "its time was up",
    "max_iterations": "it reached its last iteration",
    "target": "it reached its target",
    "patience": "it had stopped improving",
    "exhausted": "its proposer had nothing more to try",
    "interrupted": "it was interrupted",
}


def print_summary(summary: Summary, *, as_json: bool) -> None:
    if as_json:
        print_json(summary.to_json())
        return
    _print(_overview(summary))
    if summary.best:
        _print_code(printable(summary.best.source).rstrip())
    _print(_comparison(summary))
    _print(_closing(summary))


def format_loss(loss: float | None) -> str:
    if loss is None:
        return "-"
    return f"{loss:.6f}" if loss == 0 or 1e-3 <= abs(loss) < 1e6 else f"{loss:.5e}"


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
    spent = summary.reason == "exhausted" and summary.usage.prompts
    why = "its prompts or tokens were spent" if spent else _REASONS.get(summary.reason or "")
    state = {
        "running": "is running",
        "unfinished": "stopped before its end",
        "ended": f"ended because {why}",
    }[summary.state]
    verdicts = format_verdicts(summary.verdicts)
    lines = [
        f"The run on {summary.task} ({summary.method}, seed {summary.seed}) {state}.",
        f"Search:     {format_duration(summary.seconds)}, {summary.iterations:,} iterations",
        f"Candidates: {summary.evaluated:,} scored" + (f" ({verdicts})" if verdicts else ""),
    ]
    if summary.sandbox:
        lines.append(f"Sandbox:    {summary.sandbox}")
    if (usage := summary.usage).prompts:
        lines.append(
            f"Model:      {usage.prompts:,} prompts, {usage.replies:,} replies, "
            f"{usage.prompt_tokens:,} tokens in, {usage.completion_tokens:,} out"
        )
    return lines


def _comparison(summary: Summary) -> list[str]:
    rows = [*([("winner", summary.best)] if summary.best else []), *summary.baselines.items()]
    if summary.state != "ended" or not rows:
        return []
    width = max(len(name) for name, _ in rows)
    lines = [f"{'':{width}}  Test loss ± standard error"]
    return lines + [f"{name:{width}}  {_test_loss(program)}" for name, program in rows]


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
        lines = [f"{what}: {summary.best_file} (size {best.size}, validation loss {loss})"]
    else:
        lines = ["No valid program was found." if ended else "No program is confirmed yet."]
    if summary.equivalent_to:
        lines.append(f"It computes the same estimates as {', '.join(summary.equivalent_to)}.")
    elif summary.equivalent_to is not None and summary.baselines:
        lines.append("It does not compute the same estimates as any baseline.")
    if summary.state == "unfinished" or summary.reason == "interrupted":
        lines.append(f"Continue with: evolver resume {shlex.quote(str(summary.folder))}")
    return lines
