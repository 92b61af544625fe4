"""`evolver export`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from evolver.cli import options


def command(
    folder: options.Folder,
    to: Annotated[
        Literal["python", "c"],
        Option(help="python writes filter.py, and c writes filter.h and filter.c."),
    ],
    out: Annotated[Path, Option(metavar="FOLDER", help="The folder to write into.")],
    size: options.Size = None,
    json: Annotated[bool, Option("--json", help="Print the files' paths as JSON.")] = False,
) -> None:
    """Write a run's winner as a Python class, or as C99 that needs only libm.

    Example: evolver export runs/first --to c --out firmware
    """
    from evolver.cli.output import print_json
    from evolver.export.writing import export_winner
    from evolver.text import printable

    files = [str(path) for path in export_winner(folder, to, out, size)]
    if json:
        print_json({"to": to, "files": files})
    else:
        print(printable(f"Wrote {' and '.join(files)}."))
