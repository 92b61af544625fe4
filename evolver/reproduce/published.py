"""The paper's tables, which are data in tasks/published.toml."""

from collections.abc import Collection, Sequence
from typing import Literal

from pydantic import Field

from evolver.errors import InputError, suggest
from evolver.resources import data_folder
from evolver.settings.model import Section
from evolver.toml_file import TomlFile


class Figure(Section):
    loss: float
    stderr: float | None = None


class Row(Section):
    """A task's test split, or a data file on which the task's winners are scored."""

    task: str
    file: str | None = None
    paper: dict[str, Figure] = Field(default_factory=dict)


class Table(Section):
    title: str
    digits: int
    note: str = ""
    rows: tuple[Row, ...]


class _Published(Section):
    version: Literal[1]
    tables: dict[str, Table]


def chosen_tables(names: Sequence[str], tasks: Sequence[str]) -> dict[str, Table]:
    """The named tables whole, and the named tasks' rows of the others. With no names, all."""
    tables = TomlFile(data_folder("tasks") / "published.toml").validate(_Published).tables
    check_names("table", names, tables)
    check_names("task", tasks, [row.task for table in tables.values() for row in table.rows])
    chosen = {}
    for name, table in tables.items():
        whole = name in names or not (names or tasks)
        if rows := tuple(row for row in table.rows if whole or row.task in tasks):
            chosen[name] = table.model_copy(update={"rows": rows})
    return chosen


def check_names(kind: str, names: Sequence[str], valid: Collection[str]) -> None:
    for name in names:
        if name not in valid:
            raise InputError(f"There is no {kind} {name!r} to reproduce. {suggest(name, valid)}")
