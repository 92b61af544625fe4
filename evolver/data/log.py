"""A log's rows as numbers, in the order of its files."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.core.signal import Role, Signal
from evolver.data.clocks import follow_clock
from evolver.data.fill_values import Fill, find_fills
from evolver.data.header import folded
from evolver.data.notes import Flags, Indices, Note, note_on
from evolver.data.numbers import TextColumn, to_numbers
from evolver.data.spec import CsvSpec, DateOrder, TimeFormat
from evolver.data.summary_rows import find_summaries
from evolver.data.table import CsvTable
from evolver.data.times import (
    AmbiguousDate,
    Times,
    counted_times,
    fits_a_clock,
    holds_dates,
    look_like_day_numbers,
    packed_clock,
    read_dates,
)
from evolver.errors import InputError

Opened = Callable[[int, CsvTable], object]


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

    def notes_on(self, rows: Indices, text: str, *, mends: bool = False) -> Iterator[Note]:
        """A warning for each file that has any of `rows`."""
        files = np.searchsorted([first for _, first in self.later_files], rows, side="right")
        for file in np.unique(files).tolist():
            yield note_on(self.paths[file], self.lines[rows[files == file]], text, mends=mends)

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
            later_files=tuple((path, int(kept[:row].sum())) for path, row in self.later_files),
        )


def read_log(
    paths: Path | Sequence[Path],
    spec: CsvSpec,
    *,
    stateful: bool = True,
    literal: bool = False,
    opened: Opened | None = None,
) -> Log:
    """The log in `paths`, one for each of `spec.files`. `opened` is shown each file's table.

    With `literal`, nothing is mended: every row is data, every number a reading, every time right.
    """
    paths = [paths] if isinstance(paths, Path) else paths
    # Where a row holds observations and nothing else, a missed one leaves it empty.
    keep_empty = stateful and not (spec.truth or spec.time or spec.group)
    measured = [*spec.measured, *([spec.time] if spec.time else [])]

    def table(number: int, spec: CsvSpec) -> CsvTable:
        skipped = spec.skipped_in(spec.files[number])
        found = CsvTable(
            paths[number],
            measured,
            spec.group,
            skip_lines=skipped,
            keep_empty=keep_empty,
            literal=literal,
        )
        if opened:
            opened(number, found)
        return found

    logs, doubts = {}, {}
    for number in range(len(paths)):
        try:
            logs[number] = _read_table(table(number, spec), spec)
        except AmbiguousDate as doubt:
            doubts[number] = doubt
    # A short file often cannot show how its times are written, but another one can.
    dates, form = (
        next(filter(None, (getattr(log, key) for log in logs.values())), None)
        for key in ("dates", "time_format")
    )
    settled = spec.model_copy(update={"dates": dates, "time_format": form})
    for number in range(len(paths)):
        if number in doubts and not dates:
            raise doubts[number]
        if number in doubts or (form and not logs[number].time_format):
            logs[number] = _read_table(table(number, settled), settled)
    log = _joined([logs.pop(number) for number in range(len(paths))], stateful=stateful)
    return _with_fills_missed(log, spec, find=stateful and not literal)


def _read_table(table: CsvTable, spec: CsvSpec) -> Log:
    path, literal = table.path, table.literal
    columns = {name: TextColumn(name, may_miss=True) for name in spec.measured}
    clock = [TextColumn(spec.time)] if spec.time else []
    groups, labels, lines = _fill(table, [*columns.values(), *clock], spec.group)
    delimiter, unit_lines, notes = table.delimiter, tuple(table.unit_lines), table.notes()
    labelled = table.summary_labels()
    del table  # The file's text is the largest thing in memory.

    times = None
    if clock and holds_dates(path, clock[0], spec.time_format, literal=literal):
        times = read_dates(path, clock.pop(), spec.dates, literal=literal)
    converted, decimal = to_numbers(path, [*columns.values(), *clock], spec.decimal, delimiter)
    if clock:
        times = counted_times(clock.pop(), converted.pop())
    numbers = dict(zip(columns, converted, strict=True))

    def stacked(names: list[str]) -> Array:
        return np.stack([numbers[name] for name in names], axis=1)

    fields = {name: stacked(names) for name, names in spec.columns.items()}
    truth = stacked(spec.truth) if spec.truth else None
    log = Log(path, fields, truth, groups, lines, unit_lines=unit_lines, decimal=decimal)
    log = replace(log, labels=labels)
    if times:
        log = replace(log, time=times.values, time_remainders=times.remainders)
    if not literal:
        is_summary, remarks = find_summaries(path, converted, lines, labelled)
        log, notes = log.take(~is_summary) if is_summary.any() else log, notes + remarks
    del columns, converted
    log = replace(log, notes=(*notes, *_twin_labels(log)))
    return _with_times(log, times, spec, literal=literal) if times else log


def _fill(
    table: CsvTable, columns: list[TextColumn], group: str | None
) -> tuple[Indices, tuple[str, ...], Indices]:
    """Give `columns` their cells, and return each row's group, the labels, and each row's line."""
    labels: dict[str, int] = {}
    numbers: dict[str, int] = {}  # by the cell as it is written
    groups, all_lines = [], []
    for lines, rows in table.blocks():
        for column in columns:
            column.extend(map(itemgetter(table.positions[column.name]), rows), lines)
        cells = list(map(itemgetter(table.positions[group]), rows)) if group else ["-"] * len(rows)
        for cell in dict.fromkeys(cells):
            if cell not in numbers:
                if not (label := unicodedata.normalize("NFC", cell.strip())):
                    place = f"{table.path}:{lines[cells.index(cell)]}"
                    raise InputError(f"{place}: column {group!r} is empty.")
                numbers[cell] = labels.setdefault(label, len(labels))
        groups.append(np.fromiter(map(numbers.__getitem__, cells), dtype=np.int64))
        all_lines.append(lines)
    return np.concatenate(groups), tuple(labels), np.concatenate(all_lines)


def _twin_labels(log: Log) -> Iterator[Note]:
    """A label that was typed in two ways would make two groups of one."""
    seen: dict[str, str] = {}
    for number, label in enumerate(log.labels):
        first = seen.setdefault(folded(label).removesuffix(".0").rstrip(".,"), label)
        if first != label:
            remark = (
                f"{label!r} and {first!r} count as two groups. If they are one, spell them alike."
            )
            yield note_on(log.path, log.lines[log.groups == number][:1], remark)
            return


def _with_times(log: Log, times: Times, spec: CsvSpec, *, literal: bool) -> Log:
    assert spec.time and log.time is not None and log.time_remainders is not None
    times, notes = replace(times, values=log.time), []
    is_number, stated = not (times.is_clock or times.is_dated), spec.time_format
    if is_number and (stated == "hhmmss" or not (stated or literal)):
        times = packed_clock(times.values, log.groups, stated=bool(stated)) or times
        if stated and not times.form:
            place = f"{log.path}:{log.lines[~fits_a_clock(times.values)][0]}"
            raise InputError(f"{place}: column {spec.time!r} holds a time that is not {stated}.")
    if times.form and not stated:
        remark = (
            f"column {spec.time!r} is read as {times.form}, and dt is in seconds. If it holds "
            'plain numbers, use --time-format number (time_format = "number" under [csv]).'
        )
        notes.append(Note(f"{log.path}: {remark}", warns=False, mends=True))
    elif is_number and not stated and look_like_day_numbers(spec.time, times.values):
        remark = (
            f"column {spec.time!r} seems to hold a spreadsheet's serial dates. They are read as "
            "plain numbers, so dt is in days. For seconds, format the cells as dates."
        )
        notes.append(Note(f"{log.path}: {remark}"))
    filled = np.column_stack([~np.isnan(values) for _, values in log.columns(spec)])
    rule = "sort" if literal else spec.clock
    timeline = follow_clock(log.path, times, log.groups, log.lines, filled, rule)
    return replace(
        log,
        time=timeline.time,
        restarts=timeline.restarts,
        dates=times.dates,
        time_format=times.form,
        is_dated=times.is_dated,
        notes=(*log.notes, *notes, *timeline.notes),
    )


def _joined(logs: list[Log], *, stateful: bool) -> Log:
    """No track runs from one file into the next, but a table's batch may."""
    first = logs[0]
    if len(logs) == 1:
        return first
    for log in logs:
        if log.is_dated != first.is_dated:
            raise InputError(
                f"Of {first.path} and {log.path}, one has dates and the other has not, so their "
                "times may be in different units. Write them in the same way."
            )
    numbers: dict[tuple[int, str], int] = {}
    groups = [
        np.array([numbers.setdefault((file * stateful, one), len(numbers)) for one in log.labels])
        for file, log in enumerate(logs)
    ]
    rows = {
        key: np.concatenate([getattr(log, key) for log in logs])
        for key in ("truth", "lines", "time", "time_remainders", "restarts")
        if getattr(first, key) is not None
    }
    starts = np.cumsum(list(map(len, logs))).tolist()
    return replace(
        first,
        **rows,  # type: ignore[arg-type]
        fields={name: np.concatenate([log.fields[name] for log in logs]) for name in first.fields},
        groups=np.concatenate([new[log.groups] for new, log in zip(groups, logs, strict=True)]),
        labels=tuple(label for _, label in numbers),
        dates=next(filter(None, (log.dates for log in logs)), None),
        later_files=tuple(zip((log.path for log in logs[1:]), starts, strict=False)),
        notes=tuple(note for log in logs for note in log.notes),
    )


def _with_fills_missed(log: Log, spec: CsvSpec, *, find: bool) -> Log:
    """Turn the values that stand for a miss, be they stated or found, into NaN."""
    missed: dict[Fill, Indices] = {}
    doubtful: dict[Fill, Indices] = {}

    def apply(fills: Sequence[Fill]) -> None:
        for fill in fills:
            for values in (values for name, values in log.columns(spec) if name == fill.column):
                if len(rows := np.flatnonzero(values == fill.value)):
                    (missed if fill.is_sure else doubtful)[fill] = rows
                    values[rows] = np.nan if fill.is_sure else fill.value

    apply([Fill(column, value) for column, values in spec.missing.items() for value in values])
    if find:
        observed, truth, columns = (
            dict(log.columns(spec, role)) for role in (Role.OBSERVED, Role.TRUTH, None)
        )
        found = find_fills(observed, truth, columns, log.track_order, log.tracks, log.time)
        apply([fill for fill in found if spec.missing.get(fill.column) != []])

    together: dict[bytes, list[Fill]] = defaultdict(list)
    for fill, rows in missed.items():
        together[rows.tobytes()].append(fill)
    notes = list(log.notes)
    for fills in together.values():
        held = " and ".join(f"{fill.column!r} is {fill.value:.10g}" for fill in fills)
        remark = (
            f"{held}, which is taken for a miss, such as a receiver's 'no fix'. If it is a "
            "reading, use --missing none (under [csv], an empty list for the column in 'missing')."
        )
        notes += log.notes_on(missed[fills[0]], remark, mends=True)
    for fill, rows in doubtful.items():
        remark = (
            f"{fill.column!r} leaps to exactly {fill.value:.10g}, again and again or for a while. "
            f"If that means 'no reading', use --missing {fill.value:.10g} (under [csv], list it "
            "for the column in 'missing'). As it is, it counts as a reading."
        )
        notes += log.notes_on(rows, remark)
    return replace(log, fills=tuple(missed), notes=tuple(notes)) if missed or doubtful else log


def _renumbered(groups: Indices) -> tuple[Indices, list[int]]:
    """The groups numbered in order of first appearance, and the old number of each."""
    old, firsts, inverse = np.unique(groups, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order)[inverse], old[order].tolist()
