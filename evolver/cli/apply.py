"""`evolver apply`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evolver.cli import options


def command(
    folder: options.Folder,
    log: Annotated[
        Path, Argument(metavar="LOG", help="A file with the task's columns. It needs no truth.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    size: options.Size = None,
    sandbox: options.Sandbox = None,
    json: Annotated[bool, Option("--json", help="Print what was written as JSON.")] = False,
) -> None:
    """Run a run's winner over a log, in the sandbox, and write the log with its estimates.

    Example: evolver apply runs/first new.csv --out filtered.csv
    """
    from evolver.cli.eval import announce
    from evolver.cli.output import print_json, print_note
    from evolver.export.applying import Application
    from evolver.scoring.scorers import open_sandbox
    from evolver.text import printable

    application = Application(folder, log, out, size)
    with open_sandbox(sandbox or "auto") as box:
        announce(box)
        applied = application.run(box)
    for warning in applied.warnings:
        print_note(f"Warning: {warning}")
    if json:
        print_json({**vars(applied), "file": str(applied.file), "sandbox": box.backend})
    else:
        added = ", ".join(applied.columns)
        print(printable(f"Wrote {applied.file}: {applied.rows:,} rows, with {added}."))
