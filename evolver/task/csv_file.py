"""The rows of a CSV file, however it was saved. No row is ever dropped in silence."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolver.errors import InputError, suggest
from evolver.task.csv_numbers import is_missing, is_number
from evolver.text import read_text

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_BLOCK_ROWS = 2_000
_BLOCK_CHARACTERS = 1 << 20
_LONGEST_HEADER = 200_000
# UTF-8 is here because one stray byte has a whole file read as Western.
_CODE_PAGES = (
    *("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp437", "cp850", "mac_roman"),
    *("cp932", "cp949", "gbk"),
)
_SUMMARY_LABEL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)
_MOST_UNIT_ROWS = 2
_UNIT = re.compile(r"(?!inf(inity)?$)([^\W\d]|[(\[{°%‰/]|1/|10\^).*", re.IGNORECASE)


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


class CsvTable:
    """The table in a file that has the columns `measured`, and perhaps one of labels, `group`.

    Empty rows are passed over. With `keep_empty`, those amid a table of no other columns stay.
    """

    def __init__(
        self,
        path: Path,
        measured: Sequence[str],
        group: str | None = None,
        *,
        skip_lines: Collection[int] = (),
        keep_empty: bool = False,
    ) -> None:
        self.path, self._skip_lines = path, set(skip_lines)
        self._text = read_text(path, limit=MAX_BYTES)
        if self._text.count("\n") > MAX_LINES:
            raise InputError(f"{path} is longer than the limit of {MAX_LINES:,} lines.")
        wanted = list(dict.fromkeys([*measured, group] if group else measured))
        self._header = _find_header(path, self._text, wanted)
        self.header = self._header.cells[: self._header.width]
        self.delimiter = self._header.delimiter
        self.positions = {name: self._header.positions(name)[0] for name in wanted}
        self._keep_empty = keep_empty and len(wanted) == len(self.header)
        self.unit_lines = self._find_units([self.positions[name] for name in measured])

    def rows(self) -> Iterator[list[str]]:
        """The cells of each row of data, one for each name in `header`."""
        return (row[: len(self.header)] for _, rows in self.blocks() for row in rows)

    def blocks(self) -> Iterator[tuple[NDArray[np.int64], list[list[str]]]]:
        """The rows of data, with the line on which each begins."""
        width, to_skip = len(self.header), {*self._skip_lines, *self.unit_lines}
        ending: list[list[str]] = []
        lines: list[int] = []
        rows: list[list[str]] = []
        for line, row in self._records():
            if line in to_skip:
                to_skip.remove(line)
                continue
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                message = f"the row has {len(row)} cells, and the header has {width}."
                raise InputError(f"{self.path}:{line}: {message}")
            if len(rows) == _BLOCK_ROWS:
                yield np.array(lines), rows
                ending, lines, rows = rows[-1:], [], []
            lines.append(line)
            rows.append(row)
        if to_skip:
            message = "'skip_lines' names this line, but no row of data begins on it."
            raise InputError(f"{self.path}:{min(to_skip)}: {message}")
        if not rows:
            raise InputError(f"{self.path} has no rows below its header.")
        ending = [*ending, *rows[-2:]][-2:]
        _refuse_summary_row(f"{self.path}:{lines[-1]}", ending[0], ending[-1])
        yield np.array(lines), rows

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """What stands below the header and is not blank, with the line on which it begins."""
        above, width = self._header.line, len(self.header)
        reader = csv.reader(
            (f"{line}\n" for line in islice(_lines(self._text), above, None)),
            delimiter=self.delimiter,
            skipinitialspace=True,
            strict=True,
        )
        line, has_begun = above + 1, False
        empty: list[int] = []
        try:
            for row in reader:
                if row and (row[0].strip() or "".join(row).strip()):
                    if empty:
                        yield from ((number, [""] * width) for number in empty)
                        empty = []
                    has_begun = True
                    yield line, row
                elif self._keep_empty and has_begun and max(len(row), 1) >= width:
                    empty.append(line)
                line = above + reader.line_num + 1
        except csv.Error as error:
            message = f"a quote is misplaced or not closed ({error})."
            raise InputError(f"{self.path}:{line}: {message}") from None

    def _find_units(self, measured: list[int]) -> list[int]:
        """The lines under the header that hold words where the rows below them hold numbers."""
        top = list(islice(self._records(), _MOST_UNIT_ROWS + 1))
        found = []
        for (line, row), (_, below) in pairwise(top):
            cells = [cell.strip() for cell in chain(row, [""] * len(self.header))]
            words = [cells[i] for i in measured if not is_missing(cells[i]) and cells[i] != "1"]
            # A number, or the label of the next row, shows that this is a faulty row of data.
            is_data = any(
                (is_number(cell) and cell != "1") or (cell == under.strip() and i not in measured)
                for i, (cell, under) in enumerate(zip(cells, below, strict=False))
                if not is_missing(cell)
            )
            has_no_units = set("".join(cells)) <= set("-=") and not self._keep_empty
            if is_data or not (has_no_units or (words and all(map(_UNIT.fullmatch, words)))):
                break
            found.append(line)
        return found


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
    top = list(islice(_lines(text), _HEADER_WITHIN_LINES + 1))
    # Some programs write the header as a comment. A plain header goes before such a one.
    plain, comments = [], []
    for number, (line, below) in enumerate(pairwise([*top, ""][: _HEADER_WITHIN_LINES + 1]), 1):
        if line.startswith(("#", "%")):
            comments.append((number, line.lstrip("#% ")))
        if not (line.startswith(("# ", "% ")) and len(line.split()) == len(below.split()) + 1 > 2):
            plain.append((number, line))
    readings = []
    for number, line in [*plain, *comments]:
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
