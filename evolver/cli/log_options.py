"""The options that say how a log is read, which `task new` and `apply` share."""

import csv
import math
from contextlib import suppress
from typing import Annotated, Literal

import typer

from evolver.errors import InputError, suggest

TimeFormat = Annotated[
    Literal["number", "hhmmss", "yyyymm", "yyyymmddhhmm"] | None,
    typer.Option(help="What a time of bare digits means.  [default: detected]"),
]
Clock = Annotated[
    Literal["continue", "sort"] | None,
    typer.Option(
        help="Where time falls back for no plain cause: go on as one recording, or sort the "
        "rows by their times as they are.  [default: start a new track]"
    ),
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[COLUMNS=]VALUE",
        help="A number or a word that means a miss, as in -1 or lat,lon=0. With 'none', each "
        "number is a reading. Repeat it for several.  [default: detected]",
    ),
]


def column_names(option: str, values: list[str] | None) -> list[str]:
    """Names between commas. A name that holds a comma goes in double quotes."""
    rows = (csv.reader([" ".join(one.splitlines())], skipinitialspace=True) for one in values or ())
    names = [cell.strip() for row in rows for cell in next(row, None) or [""]]
    if not names or "" in names:
        raise InputError(f"--from-csv needs {option} with column names, as in {option} a,b.")
    if len(set(names)) < len(names):
        raise InputError(f"{option} names a column twice.")
    return names


def missing_values(options: list[str] | None, columns: list[str]) -> dict[str, list[float | str]]:
    stated: dict[str, list[float | str]] = {}
    for option in options or ():
        names, _, value = option.rpartition("=")
        for name in column_names("--missing", [names]) if names else columns:
            if name not in columns:
                hint = suggest(name, columns)
                raise InputError(f"--missing names {name!r}, which the task does not read. {hint}")
            stated[name] = [*stated.get(name, ()), *_values(value.strip())]
    return stated


def _values(text: str) -> list[float | str]:
    if text.lower() == "none":
        return []
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return [number]
    return [text]
