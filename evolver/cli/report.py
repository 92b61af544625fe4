"""`evolver report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from evolver.cli import options


def command(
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
    from evolver.cli.output import print_json
    from evolver.report.writing import write_report
    from evolver.text import printable

    written = write_report(folder, out=out, export=export)
    if json:
        print_json({"file": str(written.page), "exports": list(map(str, written.exports))})
        return
    print(printable(f"Report: {written.page}"))
    if written.exports:
        print(printable(f"Exports: {len(written.exports)} files in {written.exports[0].parent}"))
