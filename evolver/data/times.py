"""A column of times into numbers. Dates and time stamps become seconds. Doubt is refused."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolver.core.problem import Array
from evolver.data.date_layouts import PARTS, DateKind, layout_of
from evolver.data.notes import FEW_ROWS, Flags, Indices
from evolver.data.numbers import BETWEEN_CELLS, TextColumn, is_missing, is_number
from evolver.data.spec import DateOrder, TimeFormat
from evolver.errors import InputError

DAY = 86_400
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_DATE_DIGITS: dict[int, TimeFormat] = {6: "yyyymm", 12: "yyyymmddhhmm"}
_MIDNIGHT = " 00:00:00"  # A workbook's date comes with it.
_STATE_THE_ORDER = (
    "State the order: --dates day-first or --dates month-first for a new task, "
    "or 'dates' under [csv]."
)

Parts = dict[str, NDArray[np.int32]]


class AmbiguousDate(InputError):
    """Nothing in the file says whether the day or the month comes first."""


@dataclass(frozen=True)
class Times:
    """Each time is `values + remainders`: a float alone would blur the gaps between large times."""

    values: Array
    remainders: Array
    dates: DateOrder | None = None
    is_clock: bool = False
    is_dated: bool = False
    form: TimeFormat | None = None
    has_zone: bool = False


def holds_dates(path: Path, column: TextColumn, form: TimeFormat | None, *, literal: bool) -> bool:
    first = column.cell(0)
    if not is_number(first) or form in _DATE_DIGITS.values():
        return True
    lengths = (8, 14) if literal else (8, 14, *_DATE_DIGITS)
    if form or not (first.isdigit() and len(first) in lengths and first.startswith(("19", "20"))):
        return False
    # 20240131 is a date only if every other cell is one too.
    try:
        return bool(read_dates(path, column, None, literal=literal).is_dated)
    except InputError:
        return False


def stamp_half(cell: str) -> str | None:
    """Which half of a time stamp a cell holds, if it holds only one."""
    cell = cell.strip().removesuffix(_MIDNIGHT)
    if is_number(cell) or (layout := layout_of(cell.translate(_DIGITS_TO_ZERO))) is None:
        return None
    if layout.fixed["kind"] == DateKind.CLOCK:
        return "time of day"
    return None if any(part == "hour" for part, _, _ in layout.digits) else "date"


def joined_stamp(halves: tuple[str, str]) -> str:
    date, clock = halves
    return f"{date.strip().removesuffix(_MIDNIGHT)} {clock.strip()}"


def counted_times(column: TextColumn, values: Array) -> Times:
    """Times that are plain numbers, with the digits of whole numbers that a float cannot hold."""
    remainders = np.zeros_like(values)
    if np.abs(values).max() >= 2**53:
        for row, (cell, value) in enumerate(zip(column.cells(), values.tolist(), strict=True)):
            if cell.isdecimal():
                remainders[row] = int(cell.lstrip("0") or 0) - int(value)
    return Times(values, remainders)


def fits_a_clock(values: Array) -> Flags:
    return (values >= 0) & (values <= 240_000) & (values % 10_000 < 6000) & (values % 100 < 61)


def packed_clock(values: Array, groups: Indices, *, stated: bool) -> Times | None:
    """Numbers such as 125959.5 as times of day, if `stated`, or if that evens out their steps."""
    if not fits_a_clock(values).all():
        return None
    clock = (3600 * (values // 10_000) + 60 * (values // 100 % 100) + values % 100).round(9)
    order = np.argsort(groups, kind="stable")
    as_numbers, as_clock = np.diff(values[order]), np.diff(clock[order])
    rising = (np.diff(groups[order]) == 0) & (as_numbers > 0) & (as_clock > 0)
    as_numbers, as_clock = as_numbers[rising], as_clock[rising]
    carries = as_numbers > as_clock + 1
    if not stated:
        if not carries.any() or np.median(as_clock[carries]) > 3 * np.median(as_clock):
            return None
        rough, smooth = (np.abs(np.diff(np.log(gaps))).sum() for gaps in (as_numbers, as_clock))
        if smooth > rough - 1 or len(as_clock) < FEW_ROWS:
            return None
    return Times(clock, np.zeros_like(clock), is_clock=True, form="hhmmss")


def look_like_day_numbers(name: str, values: Array) -> bool:
    """Whether they seem to be what a spreadsheet keeps for dates: days, counted from 1900."""
    gaps = np.abs(np.diff(values[:1000]))
    if not (gaps.any() and 20_000 < values.min() <= values.max() < 70_000):
        return False
    step = float(np.median(gaps[gaps > 0]))
    seconds, is_round = step * DAY, abs(step - round(step, 4)) < 1e-9
    is_even = seconds > 0.5 and abs(seconds - round(seconds)) < 0.01
    return (is_even and not is_round) or "date" in name.casefold()


def read_dates(path: Path, column: TextColumn, order: DateOrder | None, *, literal: bool) -> Times:
    reader = _DateReader(path, column)
    reader.refuse_mixed_kinds()
    if not literal:
        reader.refuse_doubtful_hours()
    order = reader.put_in_order(order)
    seconds = reader.seconds()
    fractions = reader.parts["billionths"] * reader.parts["fraction_of"].astype(np.int64) / 1e9
    values = seconds + fractions
    is_clock, first = bool(reader.is_clock[0]), column.cell(0)
    form = _DATE_DIGITS.get(len(first)) if first.isdigit() else None
    remainders, has_zone = (seconds - values) + fractions, bool(reader.parts["has_zone"][0])
    return Times(values, remainders, order, is_clock, not is_clock, form, has_zone)


class _DateReader:
    def __init__(self, path: Path, column: TextColumn) -> None:
        self._path, self._column = path, column
        rows = sum(len(lines) for _, lines in column.blocks)
        self.parts: Parts = {name: np.zeros(rows, dtype=np.int32) for name in PARTS}
        start = 0
        for block, lines in column.blocks:
            self._read_block(block, start)
            start += len(lines)
        self.is_clock = self.parts["kind"] == DateKind.CLOCK

    def _read_block(self, block: str, first_row: int) -> None:
        """Cells that differ only in their digits share a layout, and are read all at once."""
        patterns = block.translate(_DIGITS_TO_ZERO).split(BETWEEN_CELLS)
        numbers = {pattern: number for number, pattern in enumerate(dict.fromkeys(patterns))}
        which = np.fromiter(map(numbers.__getitem__, patterns), dtype=np.int64)
        codes = np.frombuffer(block.encode("utf-32-le"), dtype=np.int32)
        starts = np.concatenate([[0], np.flatnonzero(codes == ord(BETWEEN_CELLS)) + 1])
        for pattern, number in numbers.items():
            rows = np.flatnonzero(which == number)
            layout = layout_of(pattern)
            if layout is None:
                advice = "Write times as numbers, or as in 2024-01-31 13:05:59."
                raise self._error(first_row + rows[0], f"which is not a time. {advice}")
            for name, value in layout.fixed.items():
                self.parts[name][first_row + rows] = value
            for name, place, weight in layout.digits:
                digits = codes[starts[rows] + place] - ord("0")
                self.parts[name][first_row + rows] += weight * digits

    def refuse_mixed_kinds(self) -> None:
        first = f"but the first row holds {self._column.cell(0)!r}."
        self._refuse(self.is_clock != self.is_clock[0], f"{first} Give every time a date, or none.")
        has_zone = self.parts["has_zone"]
        self._refuse(has_zone != has_zone[0], f"{first} Give every time a zone, or none.")

    def refuse_doubtful_hours(self) -> None:
        doubt = "which may have minutes or a fraction of an hour after the point. Use a colon."
        self._refuse(self.parts["fraction_of"] == 0, doubt)

    def put_in_order(self, order: DateOrder | None) -> DateOrder | None:
        """Settle dates like 01/02/2024, which so far have been read with the day first."""
        kind, day, month = (self.parts[name] for name in ("kind", "day", "month"))
        is_open = kind >= DateKind.DAY_OR_MONTH_FIRST
        if order is None and is_open.any():
            doubt = f"which may begin with the year, the month or the day. {_STATE_THE_ORDER}"
            self._refuse(kind == DateKind.ANY_PART_FIRST, doubt, AmbiguousDate)
            deciding = np.flatnonzero(is_open & ((day > 12) != (month > 12)))
            if len(deciding):
                order = "day-first" if day[deciding[0]] > 12 else "month-first"
            else:
                doubt = f"which is ambiguous: the day or the month may be first. {_STATE_THE_ORDER}"
                in_doubt = (kind == DateKind.DAY_OR_MONTH_FIRST) & (day != month) & (day <= 12)
                self._refuse(in_doubt, doubt, AmbiguousDate)
        if order == "month-first":
            day[is_open], month[is_open] = month[is_open], day[is_open]
        if order:
            self._refuse(is_open & (month > 12) & (day <= 12), f"but the dates are {order}.")
        return order

    def seconds(self) -> NDArray[np.int64]:
        parts = self.parts
        year, month, day, hour = (parts[name] for name in ("year", "month", "day", "hour"))
        # Two-digit years are read as POSIX reads them.
        year = year + parts["lacks_century"] * np.where(year < 69, 2000, 1900)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        no_such_day = (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
        self._refuse(no_such_day, "which is not a day of the calendar.")
        half = parts["half_of_day"]
        clock = np.where(half > 0, hour % 12 + 12 * (half - 1), hour).astype(np.int64) * 3600
        clock += parts["minute"] * 60 + parts["second"]
        wrong = (parts["minute"] > 59) | (parts["second"] > 60) | ((half > 0) & (hour > 12))
        wrong |= ((clock > DAY) & ~self.is_clock) | (np.abs(parts["zone_minutes"]) >= 24 * 60)
        self._refuse(wrong, "which is not a time of day.")
        seconds: NDArray[np.int64] = days.astype(np.int64) * DAY + clock
        return seconds - parts["zone_minutes"] * 60

    def _refuse(self, wrong: Flags, reason: str, kind: type[InputError] = InputError) -> None:
        if wrong.any():
            raise self._error(int(wrong.argmax()), reason, kind)

    def _error(self, row: int, reason: str, kind: type[InputError] = InputError) -> InputError:
        cell = self._column.cell(row)
        place = f"{self._path}:{self._column.line(row)}: column {self._column.name!r}"
        if is_missing(cell):
            return kind(f"{place} has no time. Fill it in, or remove the row.")
        return kind(f"{place} holds {cell!r:.60}, {reason}")
