"""`evolver export`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from evolver.cli import options


def command(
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
    from evolver.cli.output import print_json
    from evolver.export.writing import export_winner
    from evolver.text import printable

    files = [str(path) for path in export_winner(folder, to, out, size)]
    if json:
        print_json({"to": to, "files": files})
    else:
        print(printable(f"Wrote {' and '.join(files)}."))
