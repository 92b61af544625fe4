"""The rows of a table, however it was saved. No row is ever dropped in silence."""

import csv
import re
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np

from evolver.data.formats import Sheet, read_sheets
from evolver.data.header import (
    COMMENT_MARKS,
    Header,
    NoSuchColumn,
    TwinColumns,
    find_header,
    lines_of,
)
from evolver.data.notes import FEW_ROWS, Indices, Note, note_on
from evolver.data.numbers import is_boolean, is_missing, is_number
from evolver.data.summary_rows import LEFT_OUT, refuse_closing_total, summary_label
from evolver.errors import InputError

_BLOCK_ROWS = 2_000
_ENDING_ROWS = FEW_ROWS + 1
_MOST_UNIT_ROWS = 2
# A longer file has not been through a spreadsheet, and only its ending is searched for summaries.
_SEARCHED_CHARACTERS = 3_000_000
_UNIT = re.compile(r"(?!inf(inity)?$)([^\W\d]|[(\[{°%‰/]|1/|10\^).*", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.IGNORECASE)

_COMMENT = "a comment is left out."
_COMMENTED_ROW = (
    "a row that is commented out is left out. If it is data, put its first cell in quotes."
)
_MARKED_ROW = (
    "many rows begin like a comment, so they are read as data. Remove them if they are not."
)
_REPEATED_HEADER = "the header comes again, and is left out."
_FOOTER = "a remark under the table is left out."
_MESSAGE = "a line of text amid the rows is left out."
_VOID = "a row with no time and no value is left out."
_CUT_ROW = "the file ends within this row, which is left out."

Rows = list[list[str]]
Record = tuple[int, list[str]]  # a row, and the line on which it begins
Block = tuple[list[int], Rows]


class CsvTable:
    """The table in a file that has the columns `measured` and `clock`, and perhaps `group`.

    Empty rows are passed over. With `keep_empty`, those amid a table of no other columns stay.
    With `literal`, every other row under the header and its units is data.

    Once the rows have been read, `labels` has the lines that call themselves a summary but could
    be data.
    """

    def __init__(
        self,
        path: Path,
        measured: Sequence[str],
        group: str | None = None,
        *,
        clock: Sequence[str] = (),
        skip_lines: Collection[int] = (),
        keep_empty: bool = False,
        literal: bool = False,
    ) -> None:
        self.path, self._skip_lines, self.literal = path, set(skip_lines), literal
        measured = [*measured, *clock]
        wanted = list(dict.fromkeys([*measured, group] if group else measured))
        self._sheet, self._header, self._file_notes = _find_sheet(path, wanted)
        self._text = self._sheet.text
        self.header = self._header.cells[: self._header.width]
        self.delimiter = self._header.dialect.delimiter
        self.positions = {name: self._header.positions(name)[0] for name in wanted}
        self._measured = [self.positions[name] for name in measured]
        self.clock = [self.positions[name] for name in clock]
        self.is_workbook = self._sheet.name is not None
        self._group = self.positions[group] if group else None
        self._keep_empty = keep_empty and len(wanted) == len(self.header)
        self._is_searched = not literal and len(self._text) < _SEARCHED_CHARACTERS
        self._marks = tuple(mark for mark in COMMENT_MARKS if f"\n{mark}" in self._text)
        self._marks, self._marked_data = ((), set()) if literal else (self._marks, self._numbered())
        self._left_out: dict[str, list[int]] = defaultdict(list)
        self.labels: dict[int, str] = {}
        self.unit_lines = self._find_units()

    def notes(self) -> list[Note]:
        """What was left out, once the rows have been read."""
        notes = [*self._sheet.notes, *self._file_notes]
        for reason, lines in self._left_out.items():
            if unasked := sorted(set(lines) - self._skip_lines):
                warns = reason not in (_COMMENT, _REPEATED_HEADER)
                notes.append(note_on(self.path, unasked, reason, warns=warns, mends=True))
        return notes

    def save(self, path: Path) -> None:
        """Write a CSV file that has the same rows on the same lines."""
        if self._sheet.is_verbatim:
            shutil.copyfile(self.path, path)
        else:
            path.write_text(self._text, encoding="utf-8")

    def rows(self, lines: Indices) -> Iterator[list[str]]:
        """The cells of the rows on `lines`, which ascend, one for each name in `header`."""
        for block_lines, rows in self.blocks():
            places = np.searchsorted(lines, block_lines).clip(max=len(lines) - 1)
            for index in np.flatnonzero(lines[places] == block_lines).tolist():
                yield rows[index][: len(self.header)]

    def blocks(self) -> Iterator[tuple[Indices, Rows]]:
        """The rows of data, with the line on which each begins."""
        self._left_out.clear()
        to_skip = {*self._skip_lines, *self.unit_lines}
        held: Block = [], []
        for block in self._blocks_as_written():
            if skipped := to_skip.intersection(block[0]):
                to_skip -= skipped
                block = _as_block(one for one in zip(*block, strict=True) if one[0] not in skipped)
            # The last rows are held back, since they may turn out to close the table.
            lines, rows = held[0] + block[0], held[1] + block[1]
            held = lines[-_ENDING_ROWS:], rows[-_ENDING_ROWS:]
            yield from self._checked(lines[:-_ENDING_ROWS], rows[:-_ENDING_ROWS])
        to_skip -= {line for lines in self._left_out.values() for line in lines}
        if to_skip:
            message = "'skip_lines' names this line, but no row of data begins on it."
            raise InputError(f"{self.path}:{min(to_skip)}: {message}")
        if not self.literal:
            held = _as_block(self._without_ending(list(zip(*held, strict=True))))
        elif len(held[0]) > 1:
            refuse_closing_total(f"{self.path}:{held[0][-1]}", *held[1][-2:])
        last = list(self._checked(*held))
        if not last:
            raise InputError(f"{self.path} has no rows below its header.")
        yield from last

    def _checked(self, lines: list[int], rows: Rows) -> Iterator[tuple[Indices, Rows]]:
        place = next(iter(self.positions.values()))
        is_even = set(map(len, rows)) == {len(self.header)} and not self._is_searched
        if is_even and self.clock:
            is_even = "" not in map(itemgetter(self.clock[0]), rows)
        if not is_even or self.header[place] in map(itemgetter(place), rows):
            lines, rows = _as_block(filter(self._is_data, zip(lines, rows, strict=True)))
        if rows:
            yield np.array(lines), rows

    def _is_data(self, record: Record) -> bool:
        (line, row), width = record, len(self.header)
        if self._is_searched and self._is_summary(line, row):
            return False
        if not self.literal and (reason := self._why_no_row(row)):
            self._left_out[reason].append(line)
            return False
        # In a workbook no cell can have slipped, so one without a heading is only a remark.
        if len(row) < width or ("".join(row[width:]).strip() and not self.is_workbook):
            message = f"the row has {len(row)} cells, and the header has {width}."
            raise InputError(f"{self.path}:{line}: {message}")
        places = self.positions.values()
        if all(row[place] == self.header[place] and not is_number(row[place]) for place in places):
            self._left_out[_REPEATED_HEADER].append(line)
            return False
        return True

    def _why_no_row(self, row: list[str]) -> str | None:
        if len(row) < len(self.header):
            is_text = len(row) == 1 and re.search(r"[^\W\d]{3}", row[0])
            return _MESSAGE if is_text and not re.match(r"\W*\d{4}", row[0]) else None
        is_void = self.clock and all(is_missing(row[place]) for place in self._measured)
        return _VOID if is_void else None

    def _without_ending(self, records: list[Record]) -> list[Record]:
        """Summaries, remarks and a row that was cut off may close a table."""
        width = len(self.header)
        ending: list[Record | None] = []
        while len(records) > 1 and len(ending) < FEW_ROWS:
            line, row = records[-1]
            label, filled = summary_label(row), [cell for cell in row if cell.strip()]
            is_prose = len(filled) == 1 and re.search(r"[^\W\d]{3}.*[\s:]|^[-=_*]{3}", filled[0])
            if label and not self._cannot_be_data(row):
                self.labels[line], is_out = label, False
            elif label or (is_prose and self._cannot_be_data(row)):
                self._left_out[LEFT_OUT if label else _FOOTER].append(line)
                is_out = True
            elif not ending and len(row) < width and not self._text.endswith("\n"):
                self._left_out[_CUT_ROW].append(line)
                is_out = True
            else:
                break
            record = records.pop()
            ending.append(None if is_out else record)
        return [*records, *filter(None, reversed(ending))]

    def _is_summary(self, line: int, row: list[str]) -> bool:
        """Whether it surely is one. Where a row could also be data, its numbers must tell."""
        if (label := summary_label(row)) is None:
            return False
        if is_malformed := self._is_malformed(row):
            self._left_out[LEFT_OUT].append(line)
        else:
            self.labels[line] = label
        return is_malformed

    def _is_malformed(self, row: list[str]) -> bool:
        if len(row) < len(self.header):
            return True
        lacks_group = self._group is not None and not row[self._group].strip()
        return lacks_group or bool(summary_label([row[place] for place in self._measured]))

    def _cannot_be_data(self, row: list[str]) -> bool:
        cells = (row[place].strip() for place in self._measured)
        return self._is_malformed(row) or not any(is_number(c) or is_boolean(c) for c in cells)

    def _numbered(self) -> set[int]:
        """The lines of rows whose labels, such as '#12', begin like comments, if they are many."""
        if not self._marks or 0 in self._measured:
            return set()
        marked, others = set(), 0
        for line, text in enumerate(self._body(), self._header.last_line + 1):
            if not text.startswith(self._marks):
                others += bool(text.strip())
            elif not self._cannot_be_data(self._header.dialect.cells(text)):
                marked.add(line)
        if others and len(marked) > FEW_ROWS:
            self._file_notes.append(note_on(self.path, list(marked), _MARKED_ROW))
        return marked if len(marked) > min(FEW_ROWS, others) else set()

    def _body(self) -> Iterator[str]:
        return islice(lines_of(self._text), self._header.last_line, None)

    def _blocks_as_written(self) -> Iterator[Block]:
        """What stands below the header and is neither blank nor a comment, with its first line."""
        body, dialect, width = self._body(), self._header.dialect, len(self.header)
        line, has_begun = self._header.last_line, False
        empty: list[int] = []
        while texts := list(islice(body, _BLOCK_ROWS)):
            if not empty and (rows := self._plain_rows(texts)):
                yield list(range(line + 1, line + 1 + len(rows))), rows
                line, has_begun = line + len(rows), True
                continue
            records: list[Record] = []
            stop, rest = line + len(texts), enumerate(chain(texts, body), line + 1)
            while line < stop:
                line, text = next(rest)
                first = line
                if self._is_comment(first, text):
                    continue
                # A cell in quotes may go on in the lines below.
                reader = dialect.reader(chain([text], map(itemgetter(1), rest)), strict=True)
                try:
                    row = next(reader)
                except csv.Error as error:
                    message = f"a quote is misplaced or not closed ({error})."
                    raise InputError(f"{self.path}:{first}: {message}") from None
                line += sum(cell.count("\n") for cell in row)
                if "".join(row).strip():
                    records += [*((number, [""] * width) for number in empty), (first, row)]
                    empty, has_begun = [], True
                elif self._keep_empty and has_begun and max(len(row), 1) >= width:
                    empty.append(first)
            yield _as_block(records)

    def _plain_rows(self, texts: list[str]) -> Rows | None:
        """The rows, if each line is one. That takes no step of Python for each."""
        if self._marks and any(text.startswith(self._marks) for text in texts):
            return None
        with suppress(csv.Error):
            rows = list(self._header.dialect.reader(texts, strict=True))
            if len(rows) == len(texts) and all(map(str.strip, map("".join, rows))):
                return rows
        return None

    def _is_comment(self, line: int, text: str) -> bool:
        """A comment may hold a stray quote, so the CSV reader must not see it."""
        if not text.startswith(self._marks) or _SPREADSHEET_ERROR.match(text):
            return False
        if line in self._marked_data:
            return False
        cells = self._header.dialect.cells(text.lstrip("#%/"))
        self._left_out[_COMMENT if self._cannot_be_data(cells) else _COMMENTED_ROW].append(line)
        return True

    def _find_units(self) -> list[int]:
        """The lines under the header that hold words where the rows below them hold numbers."""
        records = chain.from_iterable(zip(*one, strict=True) for one in self._blocks_as_written())
        top, measured = list(islice(records, _MOST_UNIT_ROWS + 1)), self._measured
        found = []
        for (line, row), (_, below) in pairwise(top):
            cells = [cell.strip() for cell in chain(row, [""] * len(self.header))]
            words = [cells[i] for i in measured if not is_missing(cells[i]) and cells[i] != "1"]
            # A number, or the label of the next row, shows that this is a faulty row of data.
            is_data = any(map(is_boolean, words)) or any(
                (is_number(cell) and cell != "1") or (cell == under.strip() and i not in measured)
                for i, (cell, under) in enumerate(zip(cells, below, strict=False))
                if not is_missing(cell)
            )
            has_no_units = set("".join(cells)) <= set("-=:") and not self._keep_empty
            if is_data or not (has_no_units or (words and all(map(_UNIT.fullmatch, words)))):
                break
            found.append(line)
        return found


def _as_block(records: Iterable[Record]) -> Block:
    kept = list(records)
    return [line for line, _ in kept], [row for _, row in kept]


def columns_in(path: Path, names: Sequence[str], keys: Sequence[str] = ()) -> list[str]:
    """Those of `names` that the file has, on the sheet that has the most of them.

    A title may mention a name too, so it must stand beside those of `keys` that the file has.
    """

    def held(sheet: Sheet) -> list[str]:
        def has(*wanted: str) -> bool:
            try:
                return bool(find_header(path, sheet.text, wanted))
            except InputError as error:  # Reading will say that a name comes twice.
                return isinstance(error, TwinColumns)

        if has(*names):
            return list(names)
        beside = [key for key in keys if has(key)][:1]
        return [name for name in names if has(*beside, name)]

    return max(map(held, read_sheets(path)), key=len, default=[])


def _find_sheet(path: Path, names: Sequence[str]) -> tuple[Sheet, Header, list[Note]]:
    """The first that has all of `names`."""
    found, errors = None, []
    others: list[str] = []
    for sheet in read_sheets(path):
        try:
            header = find_header(path, sheet.text, names)
        except InputError as error:
            where = f" That is on the sheet {sheet.name!r}." if sheet.name else ""
            nearness = (
                error.found
                if isinstance(error, NoSuchColumn)
                else len(names) * bool(sheet.text.strip())
            )
            errors.append((nearness, f"{error}{where}"))
            continue
        others += [repr(sheet.name)] if found else []
        found = found or (sheet, header)
    if found is None:
        raise InputError(max(errors, key=lambda one: one[0], default=(0, f"{path} is empty."))[1])
    remark = (
        f"{path}: only the sheet {found[0].name!r} is read, though these have the same columns: "
        f"{', '.join(others)}. To use another, save it as a file of its own."
    )
    notes = [Note(remark)] if others else []
    if found[1].has_row_names:
        remark = "the rows have one more cell than the header. The first is taken for a row's name."
        notes.append(note_on(path, [found[1].last_line + 1], remark, warns=False))
    return *found, notes
