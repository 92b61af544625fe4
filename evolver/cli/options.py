"""The options that several commands share."""

import csv
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from evolver.errors import InputError, suggest

Task = Annotated[str, Argument(metavar="TASK", help="A built-in task's name, or a folder.")]
Preset = Annotated[
    Literal["paper"] | None, Option(help="Use the paper's settings and training set.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The folder that `evolver run` wrote.")]
MaxIterations = Annotated[int | None, Option(metavar="N", help="Stop after N iterations in total.")]
MaxPrompts = Annotated[int | None, Option(metavar="N", help="Send at most N prompts in total.")]
MaxTokens = Annotated[int | None, Option(metavar="N", help="Spend at most N tokens in total.")]
MaxCost = Annotated[
    float | None,
    Option(metavar="AMOUNT", help="Spend at most this much money in total. Needs the prices."),
]
Target = Annotated[
    float | None, Option(metavar="LOSS", help="Stop once the validation loss is this low.")
]
Patience = Annotated[
    int | None, Option(metavar="N", help="Stop after N iterations with no gain on validation.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Sandbox workers. Default: one a core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers.")
]
Sandbox = Annotated[
    Literal["auto", "docker", "local"] | None,
    Option(help="Where candidates run. auto, the default, prefers Docker."),
]
Model = Annotated[
    str | None,
    Option(metavar="NAME", help="hf:ID_OR_PATH to run in process, or a name at --base-url."),
]
BaseUrl = Annotated[str | None, Option(metavar="URL", help="An OpenAI-compatible server.")]
InputPrice = Annotated[
    float | None, Option(metavar="AMOUNT", help="The model's price for a million prompt tokens.")
]
OutputPrice = Annotated[
    float | None, Option(metavar="AMOUNT", help="The model's price for a million reply tokens.")
]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
Size = Annotated[
    int | None,
    Option(metavar="N", help="Take the program of size N on the run's front, not the winner."),
]

TimeFormat = Annotated[
    Literal["number", "hhmmss", "yyyymm", "yyyymmddhhmm"] | None,
    Option(help="What a time of bare digits means.  [default: detected]"),
]
Clock = Annotated[
    Literal["continue", "sort"] | None,
    Option(
        help="Where time falls back for no plain cause: go on as one recording, or sort the "
        "rows by their times as they are.  [default: start a new track]"
    ),
]
Missing = Annotated[
    list[str] | None,
    Option(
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


def named_signals(
    option: str, values: list[str] | None, unnamed: str, is_column: Callable[[str], bool]
) -> dict[str, list[str]]:
    """The columns of each NAME=a,b. A column's own name may hold an equals sign too."""
    parts: dict[str, list[str]] = {}
    for value in values or ():
        name, equals, rest = value.partition("=")
        is_named = (
            equals and not {*name} & {*',"'} and not is_column(column_names(option, [value])[0])
        )
        parts.setdefault(name.strip() if is_named else unnamed, []).append(
            rest if is_named else value
        )
    return {name: column_names(option, texts) for name, texts in parts.items()}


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
