"""From the tables of one or several files to a log, with its faults mended and named."""

import tempfile
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from evolver.core.signal import Role
from evolver.data.clocks import follow_clock
from evolver.data.fill_values import Fill, find_fills
from evolver.data.header import folded
from evolver.data.log import Log
from evolver.data.merging import Merge
from evolver.data.notes import Indices, Note, listed, note_on
from evolver.data.numbers import TextColumn, to_numbers
from evolver.data.spec import CsvSpec
from evolver.data.summary_rows import find_summaries
from evolver.data.table import CsvTable
from evolver.data.times import (
    AmbiguousDate,
    Times,
    counted_times,
    fits_a_clock,
    holds_dates,
    joined_stamp,
    look_like_day_numbers,
    packed_clock,
    read_dates,
    stamp_half,
)
from evolver.errors import InputError

_UNLIKE_STEPS = 50

Opened = Callable[[int, CsvTable], object]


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
    logs = _read_files(paths, [spec] * len(paths), keep_empty, literal, opened)
    log = _joined(logs, stateful=stateful)
    del logs
    return _with_fills_missed(log, spec, find=stateful and not literal)


def read_merged(
    paths: Sequence[Path], spec: CsvSpec, shares: list[list[str]], opened: Opened | None
) -> tuple[Log, CsvSpec]:
    """One log from files that hold these `shares` of its columns, and how its table is read.

    `opened` is shown the merged table, which it may save.
    """
    alone = {"file": list(map(str, paths)), "truth": None, "skip_lines": []}
    specs = [
        spec.model_copy(
            update={**alone, "columns": {f"column{n}": [one] for n, one in enumerate(share)}}
        )
        for share in shares
    ]
    parts = _read_files(paths, specs, keep_empty=False, literal=False, opened=None)
    _refuse_unlike_times(parts)
    merge = Merge(
        [
            replace(part, fields=dict(zip(share, part.fields.values(), strict=True)))
            for part, share in zip(parts, shares, strict=True)
        ],
        spec,
    )
    spec, name = merge.spec, Path(f"the merge of {listed(paths)}")
    with tempfile.TemporaryDirectory() as scratch:
        merge.save(file := Path(scratch, "merged.csv"))
        try:
            table = CsvTable(file, spec.measured, spec.group, clock=[str(spec.time)])
            if opened:
                opened(0, table)
        except InputError as error:
            raise InputError(str(error).replace(str(file), str(name))) from None
    table.path = name
    log = _read_table(table, spec)
    log = replace(log, sources=merge.sources(log.lines), notes=(*merge.notes, *log.notes))
    return _with_fills_missed(log, spec, find=True), spec


def _read_files(
    paths: Sequence[Path],
    specs: Sequence[CsvSpec],
    keep_empty: bool,
    literal: bool,
    opened: Opened | None,
) -> list[Log]:
    def table(number: int, spec: CsvSpec) -> CsvTable:
        skipped = spec.skipped_in(spec.files[number])
        open_with = partial(
            CsvTable,
            paths[number],
            spec.measured,
            spec.group,
            skip_lines=skipped,
            keep_empty=keep_empty,
            literal=literal,
        )
        try:
            found = open_with(clock=[spec.time] if spec.time else [])
        except InputError:
            # The date and the time of day may each have a column.
            if not (spec.time and spec.time.count(",") == 1):
                raise
            found = open_with(clock=spec.time.split(","))
        if opened:
            opened(number, found)
        return found

    logs, doubts = {}, {}
    for number, spec in enumerate(specs):
        try:
            logs[number] = _read_table(table(number, spec), spec)
        except AmbiguousDate as doubt:
            doubts[number] = doubt
    # A short file often cannot show how its times are written, but another one can.
    dates, form = (
        next(filter(None, (getattr(log, key) for log in logs.values())), None)
        for key in ("dates", "time_format")
    )
    for number, spec in enumerate(specs):
        settled = spec.model_copy(update={"dates": dates, "time_format": form})
        if number in doubts and not dates:
            raise doubts[number]
        if number in doubts or (form and not logs[number].time_format):
            logs[number] = _read_table(table(number, settled), settled)
    return [logs[number] for number in range(len(paths))]


def _read_table(table: CsvTable, spec: CsvSpec) -> Log:
    path, literal = table.path, table.literal
    columns = {name: TextColumn(name, may_miss=True) for name in spec.measured}
    clock = [TextColumn(spec.time)] if spec.time else []
    groups, labels, lines = _fill(table, list(columns.values()), clock, spec)
    delimiter, unit_lines, notes = table.delimiter, tuple(table.unit_lines), table.notes()
    labelled = table.labels
    notes += _half_stamps(table, clock[0].cell(0)) if clock else []
    del table  # The file's text is the largest thing in memory.

    times = None
    if clock and holds_dates(path, clock[0], spec.time_format, literal=literal):
        times = read_dates(path, clock.pop(), spec.dates, literal=literal)
    converted, decimal = to_numbers(path, [*columns.values(), *clock], spec.decimal, delimiter)
    if clock:
        times = counted_times(clock.pop(), converted.pop())
    numbers = dict(zip(columns, converted, strict=True))
    fields = {
        signal.name: np.stack(list(map(numbers.__getitem__, signal.columns)), axis=1)
        for signal in spec.signals
    }
    truth = fields.pop("truth", None)
    log = Log(path, fields, truth, groups, lines, unit_lines=unit_lines, decimal=decimal)
    log = replace(log, labels=labels) if literal else _with_labels(log, labels)
    if times:
        log = replace(log, time=times.values, time_remainders=times.remainders)
    if not literal:
        is_summary, remarks = find_summaries(path, converted, lines, labelled)
        log, notes = log.take(~is_summary) if is_summary.any() else log, notes + remarks
    del columns, converted, numbers
    log = replace(log, notes=(*notes, *log.notes, *_twin_labels(log)))
    return _with_times(log, times, spec, literal=literal) if times else log


def _fill(
    table: CsvTable, columns: list[TextColumn], clock: list[TextColumn], spec: CsvSpec
) -> tuple[Indices, tuple[str, ...], Indices]:
    """Give the columns their cells. Return each row's group, the labels, and each row's line."""
    labels: dict[str, int] = {}
    numbers: dict[str, int] = {}  # by the cell as it is written
    groups, all_lines, group, above = [], [], spec.group, ""
    for lines, rows in table.blocks():
        for column in columns:
            values = map(itemgetter(table.positions[column.name]), rows)
            if words := {one for one in spec.missing.get(column.name, ()) if isinstance(one, str)}:
                column.extend(("" if cell.strip() in words else cell for cell in values), lines)
            else:
                column.extend(values, lines)
        for column in clock:
            stamps = map(itemgetter(*table.clock), rows)
            column.extend(map(joined_stamp, stamps) if len(table.clock) > 1 else stamps, lines)
        cells = list(map(itemgetter(table.positions[group]), rows)) if group else ["-"] * len(rows)
        if table.is_workbook:  # Of cells that are merged, only the first holds the label.
            cells = [above := cell or above for cell in cells]
        for cell in dict.fromkeys(cells):
            if cell not in numbers:
                if not (label := cell.strip()):
                    place = f"{table.path}:{lines[cells.index(cell)]}"
                    raise InputError(
                        f"{place}: column {group!r} is empty. Give each row its label."
                    )
                numbers[cell] = labels.setdefault(label, len(labels))
        groups.append(np.fromiter(map(numbers.__getitem__, cells), dtype=np.int64))
        all_lines.append(lines)
    return np.concatenate(groups), tuple(labels), np.concatenate(all_lines)


def _half_stamps(table: CsvTable, first: str) -> Iterator[Note]:
    """A time of day alone cannot show that days have passed, nor a date alone the hours."""
    half, name = stamp_half(first), table.header[table.clock[0]]
    row = next(table.blocks())[1][0] if half and len(table.clock) == 1 else []
    for other, cell in zip(table.header, row, strict=False):
        if stamp_half(cell) not in (None, half):
            both = f"{name},{other}" if half == "date" else f"{other},{name}"
            remedy = f"To add {other!r}, give the time as {both!r}."
            yield Note(f"{table.path}: column {name!r} holds only the {half}. {remedy}")
            return


def _with_labels(log: Log, labels: Sequence[str]) -> Log:
    """Unicode has two ways to write an accent, which look the same and name one group."""
    numbers: dict[str, int] = {}
    new = [numbers.setdefault(unicodedata.normalize("NFC", one), len(numbers)) for one in labels]
    merged = Note(f"{log.path}: labels that look the same are one group.", warns=False, mends=True)
    notes = (merged,) if len(numbers) < len(labels) else ()
    return replace(log, groups=np.array(new)[log.groups], labels=tuple(numbers), notes=notes)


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
    _refuse_unlike_times(logs)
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
        notes=(*(note for log in logs for note in log.notes), *_unlike_steps(logs)),
    )


def _refuse_unlike_times(logs: list[Log]) -> None:
    for log in logs:
        if log.is_dated != logs[0].is_dated:
            raise InputError(
                f"Of {logs[0].path} and {log.path}, one has dates and the other has not, so their "
                "times may be in different units. Write them in the same way."
            )


def _unlike_steps(logs: list[Log]) -> Iterator[Note]:
    steps: dict[float, Path] = {}
    for log in logs:
        if log.time is not None and not log.is_dated:
            gaps = np.diff(log.time[log.track_order])
            steps |= {float(np.median(gaps[gaps > 0])): log.path} if (gaps > 0).any() else {}
    if steps and (longest := max(steps)) > _UNLIKE_STEPS * (shortest := min(steps)):
        yield Note(
            f"Time moves in steps of {shortest:.3g} in {steps[shortest]}, and of {longest:.3g} in "
            f"{steps[longest]}. If their units differ, write the times in one unit."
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

    given = ((column, value) for column, values in spec.missing.items() for value in values)
    apply(stated := [Fill(column, value) for column, value in given if not isinstance(value, str)])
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
        if set(fills) <= set(stated):
            remark = f"{held}, which means a miss."
            notes += log.notes_on(
                fills[0].column, missed[fills[0]], remark, warns=False, mends=True
            )
            continue
        remark = (
            f"{held}, which is taken for a miss, such as a receiver's 'no fix'. If it is a "
            "reading, use --missing none (under [csv], an empty list for the column in 'missing')."
        )
        notes += log.notes_on(fills[0].column, missed[fills[0]], remark, mends=True)
    for fill, rows in doubtful.items():
        remark = (
            f"{fill.column!r} leaps to exactly {fill.value:.10g}, again and again or for a while. "
            f"If that means 'no reading', use --missing {fill.value:.10g} (under [csv], list it "
            "for the column in 'missing'). As it is, it counts as a reading."
        )
        notes += log.notes_on(fill.column, rows, remark)
    return replace(log, fills=tuple(missed), notes=tuple(notes)) if missed or doubtful else log
