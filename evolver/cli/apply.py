"""`evolver apply`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evolver.cli import options
from evolver.cli.log_options import Clock, Missing, TimeFormat, missing_values


def command(
    folder: options.Folder,
    log: Annotated[
        Path, Argument(metavar="LOG", help="A file with the task's columns. It needs no truth.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    size: options.Size = None,
    time_format: TimeFormat = None,
    clock: Clock = None,
    missing: Missing = None,
    sandbox: options.Sandbox = None,
    json: Annotated[bool, Option("--json", help="Print what was written as JSON.")] = False,
) -> None:
    """Run a run's winner over a log, in the sandbox, and write the log with its estimates.

    Example: evolver apply runs/first new.csv --out filtered.csv
    """
    from evolver.cli.eval import announce
    from evolver.cli.output import print_json, print_note
    from evolver.data.spec import CsvSpec
    from evolver.errors import InputError
    from evolver.export.applying import Application
    from evolver.scoring.scorers import open_sandbox
    from evolver.text import printable

    def stated(spec: CsvSpec) -> dict[str, object]:
        if (time_format or clock) and not spec.time:
            raise InputError("--time-format and --clock have no meaning in a task without times.")
        values = spec.missing | missing_values(missing, spec.measured)
        keys = {"time_format": time_format, "clock": clock, "missing": values}
        return {key: value for key, value in keys.items() if value}

    application = Application(folder, log, out, size, stated)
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
