"""A log's rows as numbers, in the order of its files."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.core.signal import Role, Signal
from evolver.data.fill_values import Fill
from evolver.data.notes import Flags, Indices, Note, note_on
from evolver.data.spec import CsvSpec, DateOrder, TimeFormat


@dataclass(frozen=True, eq=False)
class Source:
    """One of the files that a log was merged from. `lines` has each row's line in it, or 0."""

    path: Path
    columns: tuple[str, ...]
    lines: Indices


@dataclass(frozen=True, eq=False)
class Log:
    """`fields` and `truth` have a row for each row and a column for each column. A miss is NaN.

    `groups` numbers what must stay in one split, in order of first appearance. A group is one
    track, and one more for each of its clock's `restarts`. `time_remainders` holds what rounding
    took from `time`. `dates` and `time_format` say how the times were read, if that took a choice.
    """

    path: Path
    fields: dict[str, Array]
    truth: Array | None
    groups: Indices
    lines: Indices
    time: Array | None = None
    time_remainders: Array | None = None
    restarts: Indices | None = None
    dates: DateOrder | None = None
    time_format: TimeFormat | None = None
    is_dated: bool = False  # `time` counts seconds from 1970
    unit_lines: tuple[int, ...] = ()
    decimal: str = "."
    labels: tuple[str, ...] = ()  # of the groups
    later_files: tuple[tuple[Path, int], ...] = ()  # each with its first row
    sources: tuple[Source, ...] = ()
    fills: tuple[Fill, ...] = ()  # the values that were taken for misses
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def paths(self) -> list[Path]:
        return [self.path, *(path for path, _ in self.later_files)]

    @property
    def name(self) -> str:
        """For messages about the whole log."""
        return f"{self.path} with the other files" if self.later_files else str(self.path)

    @cached_property
    def tracks(self) -> Indices:
        if self.restarts is None or not self.restarts.any():
            return self.groups
        pairs = self.groups * (self.restarts.max() + 1) + self.restarts
        return np.unique(pairs, return_inverse=True)[1]

    def file_of(self, row: int) -> int:
        return sum(row >= first for _, first in self.later_files)

    def files_of(self, rows: Indices) -> Indices:
        return np.searchsorted([first for _, first in self.later_files], rows, side="right")

    def notes_on(self, column: str, rows: Indices, text: str, **kind: bool) -> Iterator[Note]:
        """A note for each file that has any of these cells."""
        for path, lines in self.places_of(column, rows):
            yield note_on(path, lines, text, **kind)

    def places_of(self, column: str, rows: Indices) -> Iterator[tuple[Path, Indices]]:
        """The user's own files that have these cells, each with the lines. All have the time."""
        for source in [one for one in self.sources if column in one.columns] or self.sources:
            if (lines := source.lines[rows]).any():
                yield source.path, lines[lines > 0]
        files = self.files_of(rows)
        for file in () if self.sources else np.unique(files).tolist():
            yield self.paths[file], self.lines[rows[files == file]]

    def values(self, *signals: Signal) -> Array:
        """The columns of these signals, side by side."""
        parts = [self.fields.get(signal.name, self.truth) for signal in signals]
        tables = [part for part in parts if part is not None]
        return tables[0] if len(tables) == 1 else np.hstack([np.empty((len(self), 0)), *tables])

    def columns(self, spec: CsvSpec, role: Role | None = None) -> Iterator[tuple[str, Array]]:
        """The name and values of each column, or of each that has this role."""
        for signal in spec.signals:
            if role in (None, signal.role):
                yield from zip(signal.columns, self.values(signal).T, strict=True)

    @cached_property
    def track_order(self) -> Indices:
        """The rows track by track, each in time order. Rows of one time keep the file's order."""
        times = [key for key in (self.time_remainders, self.time) if key is not None]
        return np.lexsort([*times, self.tracks])

    def take(self, kept: Flags) -> "Log":
        """What `skip_lines` would have given, had it named the other rows."""
        groups, old_numbers = _renumbered(self.groups[kept])
        return replace(
            self,
            fields={name: values[kept] for name, values in self.fields.items()},
            truth=None if self.truth is None else self.truth[kept],
            groups=groups,
            lines=self.lines[kept],
            time=None if self.time is None else self.time[kept],
            time_remainders=None if self.time_remainders is None else self.time_remainders[kept],
            restarts=None if self.restarts is None else self.restarts[kept],
            labels=tuple(self.labels[number] for number in old_numbers) if self.labels else (),
            sources=tuple(replace(one, lines=one.lines[kept]) for one in self.sources),
            later_files=tuple((path, int(kept[:row].sum())) for path, row in self.later_files),
        )


def _renumbered(groups: Indices) -> tuple[Indices, list[int]]:
    """The groups numbered in order of first appearance, and the old number of each."""
    old, firsts, inverse = np.unique(groups, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order)[inverse], old[order].tolist()
