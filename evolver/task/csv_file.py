"""Named columns from a CSV file, however it was saved. No row is ever dropped in silence."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolver.confined.data.problem import Array
from evolver.errors import InputError, suggest
from evolver.task.csv_numbers import TextColumn, to_numbers
from evolver.text import read_text

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_BLOCK_ROWS = 5_000
_BLOCK_CHARACTERS = 1 << 20
_LONGEST_HEADER = 200_000
# UTF-8 is here because one stray byte has a whole file read as Western.
_CODE_PAGES = (
    *("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp437", "cp850", "mac_roman"),
    *("cp932", "cp949", "gbk"),
)
_SUMMARY_LABEL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """`groups` numbers each row's group in order of first appearance."""

    numbers: dict[str, Array]
    groups: NDArray[np.int64]


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max(index for index, cell in enumerate(self.cells, 1) if cell)

    @cached_property
    def folded(self) -> list[str]:
        return [_folded(cell) for cell in self.cells]

    def positions(self, name: str) -> list[int]:
        """An exact match wins, so that 'x' and 'X' can be two columns."""
        exact = [index for index, cell in enumerate(self.cells) if cell == name.strip()]
        spellings = _spellings(name)
        return exact or [i for i, cell in enumerate(self.folded) if cell in spellings]


def read_columns(
    path: Path, names: Sequence[str], *, group: str | None = None, decimal: str | None = None
) -> Columns:
    text = read_text(path, limit=MAX_BYTES)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is longer than the limit of {MAX_LINES:,} lines.")
    wanted = list(dict.fromkeys([*names, group] if group else names))
    header = _find_header(path, text, wanted)
    positions = {name: header.positions(name)[0] for name in wanted}
    columns = {name: TextColumn(name) for name in names}
    labels: dict[str, int] = {}
    groups = []
    ending: list[list[str]] = []
    for lines, rows in _blocks(path, text, header):
        for name, column in columns.items():
            position = positions[name]
            column.extend([row[position] for row in rows], lines)
        cells = [row[positions[group]].strip() for row in rows] if group else ["-"] * len(rows)
        if "" in cells:
            raise InputError(f"{path}:{lines[cells.index('')]}: column {group!r} is empty.")
        groups.append(np.array([labels.setdefault(cell, len(labels)) for cell in cells]))
        ending = [*ending, *rows[-2:]][-2:]
    if not groups:
        raise InputError(f"{path} has no rows below its header.")
    _refuse_summary_row(f"{path}:{lines[-1]}", ending[0], ending[-1])
    del text
    numbers = to_numbers(path, list(columns.values()), decimal, header.delimiter)
    return Columns(dict(zip(columns, numbers, strict=True)), np.concatenate(groups))


def _lines(text: str) -> Iterator[str]:
    """A block at a time, since a list of all lines would take several times the file's size."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _find_header(path: Path, text: str, names: Sequence[str]) -> _Header:
    """The first line that holds the most of `names`. Titles and notes may stand above it."""
    readings = []
    for number, line in enumerate(islice(_lines(text), _HEADER_WITHIN_LINES), 1):
        for delimiter in _DELIMITERS if len(line) <= _LONGEST_HEADER else "":
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if any(cells := [cell.strip() for cell in cells]):
                    readings.append(_Header(number, delimiter, cells))
    if not readings:
        raise InputError(f"{path} has no header in its first {_HEADER_WITHIN_LINES} lines.")

    def merit(header: _Header) -> tuple[int, bool, int]:
        found = sum(bool(header.positions(name)) for name in names)
        # A title may mention the columns too, with spaces between them.
        is_table = header.delimiter != " "
        return found, is_table, 0 if found == len(names) else header.width

    complete = (one for one in readings if merit(one)[:2] == (len(names), True))
    header = next(complete, None) or max(readings, key=merit)
    for name in names:
        count = len(header.positions(name))
        if count == 0:
            hint = suggest(name, [cell[:40] for cell in header.cells[:200] if cell])
            raise InputError(f"{path}:{header.line}: there is no column {name!r}. {hint}")
        if count > 1:
            raise InputError(f"{path}:{header.line}: {count} columns are called {name!r}.")
    return header


def _blocks(
    path: Path, text: str, header: _Header
) -> Iterator[tuple[NDArray[np.int64], list[list[str]]]]:
    """The rows that are not blank, with the line on which each begins."""
    below = islice(_lines(text), header.line, None)
    reader = csv.reader(
        (f"{line}\n" for line in below),
        delimiter=header.delimiter,
        skipinitialspace=True,
        strict=True,
    )
    width, line = header.width, header.line + 1
    lines: list[int] = []
    rows: list[list[str]] = []
    try:
        for row in reader:
            if "".join(row).strip():
                if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                    message = f"the row has {len(row)} cells, and the header has {width}."
                    raise InputError(f"{path}:{line}: {message}")
                lines.append(line)
                rows.append(row)
                if len(rows) == _BLOCK_ROWS:
                    yield np.array(lines), rows
                    lines, rows = [], []
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: a quote is misplaced or not closed ({error}).") from None
    if rows:
        yield np.array(lines), rows


def _refuse_summary_row(place: str, previous: list[str], last: list[str]) -> None:
    """A spreadsheet's total under the table would otherwise pass for one more measurement."""
    for above, cell in zip(previous, last, strict=False):
        if cell != above and _SUMMARY_LABEL.fullmatch(cell.strip(" :")):
            raise InputError(f"{place}: the last row, {cell!r}, is a summary. Remove it.")


def _folded(name: str) -> str:
    visible = "".join(char for char in name if unicodedata.category(char) != "Cf")
    return "".join(unicodedata.normalize("NFKC", visible).casefold().split())


def _spellings(name: str) -> set[str]:
    """`name`, and what it looks like when a file in some other code page is read as Western."""
    spellings = {_folded(name)}
    for code_page in () if name.isascii() else _CODE_PAGES:
        for read_as in ("cp1252", "latin-1"):
            with suppress(UnicodeError):
                spellings.add(_folded(name.encode(code_page).decode(read_as)))
    return spellings
