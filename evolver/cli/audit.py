"""`evolver audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from evolver.cli.prompt import Config
from evolver.errors import InputError

if TYPE_CHECKING:
    from evolver.audit.record import Audit

_MOST_LINES = 50


def command(
    subject: Annotated[
        str, Argument(metavar="TASK|DIR", help="A task's name or folder, or a run's folder.")
    ],
    config: Config = None,
    json: Annotated[bool, Option("--json", help="Print the full record as JSON.")] = False,
) -> None:
    """Check a task's prompts, or every prompt that a run sent, for leaks. A leak exits with 1.

    Example: evolver audit runs/first --json > audit.json
    """
    from evolver.cli.output import print_json
    from evolver.store.folder import RunFolder
    from evolver.text import printable

    is_run = RunFolder(Path(subject)).database.is_file()
    if is_run and config:
        raise InputError("--config is for auditing a task. A run is audited as it was sent.")
    audit = _of_run(Path(subject)) if is_run else _of_task(subject, config)
    if json:
        print_json(audit.to_json())
    else:
        print(printable("\n".join(_lines(audit))))
    if not audit.passed:
        raise Exit(1)


def _of_task(name: str, config: Path | None) -> "Audit":
    from evolver.audit.record import audit_task
    from evolver.settings.loading import resolve
    from evolver.task.loading import load_task

    return audit_task(load_task(name), resolve({}, config))


def _of_run(folder: Path) -> "Audit":
    from evolver.report.auditing import audit_exchanges, unchanged_task
    from evolver.store.run import Run

    with Run(folder) as run:
        return audit_exchanges(run, unchanged_task(run), run.store.exchanges)


def _lines(audit: "Audit") -> list[str]:
    kind = "blind" if audit.blind else "described"
    checked = f"{audit.prompts:,} prompts" if audit.subject == "run" else "the templates"
    lines = [f"Checked {checked} and the seeds of the {kind} task {audit.task}."]
    if not audit.blind:
        lines.append("Its prompts state the problem, so only secret terms and values are leaks.")
    lines += _capped([str(finding) for finding in audit.findings])
    lines.append("No leak found." if audit.passed else f"Leaks found: {len(audit.findings):,}.")
    if naming := audit.naming_replies:
        share = f"{len(naming):,} of {audit.replies:,} replies"
        lines.append(f"\nIn {share} the model names an algorithm by itself, which is no leak:")
        lines += _capped([f"reply {one.exchange}: {', '.join(one.terms)}" for one in naming])
    return lines


def _capped(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    rest = [f"and {more:,} more; --json lists them all"] if more > 0 else []
    return [f"  {line}" for line in [*lines[:_MOST_LINES], *rest]]
