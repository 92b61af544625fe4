"""A log's rows as numbers, in the file's order."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolver.confined.data.problem import Array
from evolver.errors import InputError
from evolver.task.csv_file import CsvTable
from evolver.task.csv_numbers import TextColumn, to_numbers
from evolver.task.csv_times import Times, counted_times, holds_dates, past_midnight, read_dates
from evolver.task.schema import CsvSpec, DateOrder

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Log:
    """`fields` and `truth` have a row for each row and a column for each column. A miss is NaN.

    `groups` numbers each row's track in order of first appearance. `time_remainders` holds what
    rounding took from `time`, and `dates` the order of day and month, if the file needed one.
    """

    path: Path
    fields: dict[str, Array]
    truth: Array | None
    groups: Indices
    lines: Indices
    time: Array | None = None
    time_remainders: Array | None = None
    dates: DateOrder | None = None
    is_dated: bool = False  # `time` counts seconds from 1970
    unit_lines: tuple[int, ...] = ()
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.lines)

    def columns(self, spec: CsvSpec) -> Iterator[tuple[str, Array]]:
        """The name and values of each column of the fields and the truth."""
        for name, values in self.fields.items():
            yield from zip(spec.columns[name], values.T, strict=True)
        if spec.truth and self.truth is not None:
            yield from zip(spec.truth, self.truth.T, strict=True)

    def track_order(self) -> Indices:
        """The rows track by track, each in time order. Rows of one time keep the file's order."""
        times = [key for key in (self.time_remainders, self.time) if key is not None]
        return np.lexsort([*times, self.groups])

    def without_lines(self, lines: Collection[int]) -> "Log":
        """What `skip_lines` would have given."""
        kept = ~np.isin(self.lines, list(lines))
        _, firsts, groups = np.unique(self.groups[kept], return_index=True, return_inverse=True)
        return replace(
            self,
            fields={name: values[kept] for name, values in self.fields.items()},
            truth=None if self.truth is None else self.truth[kept],
            groups=np.argsort(np.argsort(firsts))[groups],
            lines=self.lines[kept],
            time=None if self.time is None else self.time[kept],
            time_remainders=None if self.time_remainders is None else self.time_remainders[kept],
        )


def read_log(path: Path, spec: CsvSpec, *, stateful: bool = True) -> Log:
    return read_table(open_table(path, spec, stateful=stateful), spec)


def open_table(path: Path, spec: CsvSpec, *, stateful: bool) -> CsvTable:
    measured = [*_data_columns(spec), *(spec.truth or []), *([spec.time] if spec.time else [])]
    # Where a row holds observations and nothing else, a missed one leaves it empty.
    keep_empty = stateful and not (spec.truth or spec.time or spec.group)
    return CsvTable(path, measured, spec.group, skip_lines=spec.skip_lines, keep_empty=keep_empty)


def read_table(table: CsvTable, spec: CsvSpec) -> Log:
    path, data = table.path, _data_columns(spec)
    columns = {name: TextColumn(name, may_miss=True) for name in [*data, *(spec.truth or [])]}
    clock = [TextColumn(spec.time)] if spec.time else []
    groups, lines = _fill(table, [*columns.values(), *clock], spec.group)
    delimiter, unit_lines = table.delimiter, tuple(table.unit_lines)
    del table  # The file's text is the largest thing in memory.

    times = None
    if clock and holds_dates(path, clock[0]):
        times = read_dates(path, clock.pop(), spec.dates)
    converted, decimal = to_numbers(path, [*columns.values(), *clock], spec.decimal, delimiter)
    if clock:
        times = counted_times(clock[0], converted.pop())
    numbers = dict(zip(columns, converted, strict=True))

    def stacked(names: list[str]) -> Array:
        return np.stack([numbers[name] for name in names], axis=1)

    fields = {name: stacked(names) for name, names in spec.columns.items()}
    truth = stacked(spec.truth) if spec.truth else None
    log = Log(path, fields, truth, groups, lines, unit_lines=unit_lines, decimal=decimal)
    return _with_times(log, times) if times else log


def _data_columns(spec: CsvSpec) -> list[str]:
    return [column for columns in spec.columns.values() for column in columns]


def _fill(table: CsvTable, columns: list[TextColumn], group: str | None) -> tuple[Indices, Indices]:
    """Give `columns` their cells, and return each row's group and line."""
    labels: dict[str, int] = {}
    groups, all_lines = [], []
    for lines, rows in table.blocks():
        for column in columns:
            column.extend(map(itemgetter(table.positions[column.name]), rows), lines)
        cells = ["-"] * len(rows)
        if group:
            position = table.positions[group]
            cells = [row[position].strip() for row in rows]
        if "" in cells:
            raise InputError(f"{table.path}:{lines[cells.index('')]}: column {group!r} is empty.")
        groups.append(np.array([labels.setdefault(cell, len(labels)) for cell in cells]))
        all_lines.append(lines)
    return np.concatenate(groups), np.concatenate(all_lines)


def _with_times(log: Log, times: Times) -> Log:
    time = times.values
    if times.is_clock:
        time = time + past_midnight(time, log.groups)
    return replace(
        log, time=time, time_remainders=times.remainders, dates=times.dates, is_dated=times.is_dated
    )
