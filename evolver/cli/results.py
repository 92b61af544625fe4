"""`evolver apply`, `export` and `report`: the files that are made from a run."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from evolver.cli import options
from evolver.cli.options import Clock, Missing, TimeFormat, missing_values
from evolver.cli.output import announce, print_json, print_note
from evolver.errors import InputError
from evolver.text import printable


def apply(
    folder: options.Folder,
    logs: Annotated[
        list[Path],
        Argument(
            metavar="LOG...",
            help="A file with the task's columns, or one for each sensor. It needs no truth.",
        ),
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
    from evolver.data.spec import CsvSpec
    from evolver.export.applying import Application
    from evolver.scoring.scorers import open_sandbox

    def stated(spec: CsvSpec) -> dict[str, object]:
        if (time_format or clock) and not spec.time:
            raise InputError("--time-format and --clock have no meaning in a task without times.")
        values = spec.missing | missing_values(missing, spec.measured)
        keys = {"time_format": time_format, "clock": clock, "missing": values}
        return {key: value for key, value in keys.items() if value}

    application = Application(folder, logs, out, size, stated)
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


def export(
    folder: options.Folder,
    to: Annotated[
        Literal["python", "c", "sympy"],
        Option(
            help="python writes filter.py, c writes filter.h and filter.c, and sympy writes "
            "equations.py and equations.tex."
        ),
    ],
    out: Annotated[Path, Option(metavar="FOLDER", help="The folder to write into.")],
    size: options.Size = None,
    json: Annotated[bool, Option("--json", help="Print the files' paths as JSON.")] = False,
) -> None:
    """Write a run's winner as a Python class, as C99 that needs only libm, or as SymPy and LaTeX.

    Example: evolver export runs/first --to c --out firmware
    """
    from evolver.export.writing import export_winner

    files = [str(path) for path in export_winner(folder, to, out, size)]
    if json:
        print_json({"to": to, "files": files})
    else:
        print(printable(f"Wrote {' and '.join(files)}."))


def report(
    folder: options.Folder,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page. Default: DIR/report.html.")
    ] = None,
    export: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Also write the plots as SVG and PNG, and the programs as CSV and JSON Lines.",
        ),
    ] = None,
    json: Annotated[bool, Option("--json", help="Print the files' paths as JSON.")] = False,
) -> None:
    """Write a run's report as one HTML file that opens offline. The run may still be going.

    Example: evolver report runs/first --export figures
    """
    from evolver.report.writing import write_report

    written = write_report(folder, out=out, export=export)
    if json:
        print_json({"file": str(written.page), "exports": list(map(str, written.exports))})
        return
    print(printable(f"Report: {written.page}"))
    if written.exports:
        print(printable(f"Exports: {len(written.exports)} files in {written.exports[0].parent}"))
