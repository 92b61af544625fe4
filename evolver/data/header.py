"""Where a table's header is, what it calls each column, and how the rows below it are cut."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path

from evolver.data.notes import FEW_ROWS
from evolver.data.numbers import is_number
from evolver.errors import InputError, suggest

COMMENT_MARKS = ("#", "%", "//", "```")

_WITHIN_LINES = 100
_LONGEST_HEADER = 200_000
_MOST_HEADER_ROWS = 3
_MOST_WRAPPED_LINES = 50
_BLOCK_CHARACTERS = 1 << 20
# UTF-8 is here because one stray byte has a whole file read as Western.
_CODE_PAGES = (
    *("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp437", "cp850", "mac_roman"),
    *("cp932", "cp949", "gbk"),
)
_ROW_NAME = re.compile(r'\s*"(?![^"]*\d[-:/.]\d)[^"]+"[^"]')
_ROW_NUMBER = re.compile(r'\s*"\d+"[^"]')


class NoSuchColumn(InputError):
    def __init__(self, message: str, found: int) -> None:
        super().__init__(message)
        self.found = found


class TwinColumns(InputError):
    """Several columns have the name that was asked for."""


@dataclass(frozen=True)
class Dialect:
    """Where cells are aligned, each match of `gap` stands for one delimiter."""

    delimiter: str
    gap: re.Pattern[str] | None = None

    def reader(self, lines: Iterable[str], *, strict: bool = False) -> Iterator[list[str]]:
        if gap := self.gap:
            lines = (gap.sub(self.delimiter, line.strip()) for line in lines)
        ended = map("{}\n".format, lines)
        return csv.reader(ended, delimiter=self.delimiter, skipinitialspace=True, strict=strict)

    def cells(self, *lines: str) -> list[str]:
        """Of the row that begins on the first of `lines`."""
        with suppress(csv.Error):
            return [cell.strip() for cell in next(self.reader(lines), [])]
        return []


_TABS = Dialect("\t")
_TAB_STOPS = Dialect("\t", re.compile(r" *\t\s*"))
_SPACES = Dialect(" ", re.compile(r"\t"))
_WIDE_GAPS = Dialect("\t", re.compile(r"\s{2,}"))
_DIALECTS = (Dialect(","), Dialect(";"), _TABS, Dialect("|"), _SPACES, _WIDE_GAPS)


@dataclass(frozen=True)
class Header:
    """It takes the lines from `line` to `last_line`. `short_names` has the lowest row's cells."""

    line: int
    last_line: int
    dialect: Dialect
    cells: list[str]
    short_names: Sequence[str] = ()
    has_row_names: bool = False

    @property
    def width(self) -> int:
        return max(index for index, cell in enumerate(self.cells, 1) if cell)

    @property
    def is_spaced(self) -> bool:
        return self.dialect.gap is not None

    @cached_property
    def _folded(self) -> tuple[list[str], list[str]]:
        return list(map(folded, self.cells)), list(map(folded, self.short_names))

    def positions(self, name: str) -> list[int]:
        """An exact match wins, so that 'x' and 'X' can be two columns."""
        exact = [index for index, cell in enumerate(self.cells) if cell == name.strip()]
        spellings = _spellings(name)
        full, short = ([i for i, one in enumerate(row) if one in spellings] for row in self._folded)
        joined = {one.replace("_", "") for one in spellings}
        return (
            exact
            or full
            or short
            or [i for i, one in enumerate(self._folded[0]) if one and one in joined]
        )


def lines_of(text: str) -> Iterator[str]:
    """A block at a time, since a list of all lines would take several times the file's size."""

    def blocks() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + _BLOCK_CHARACTERS)
            end = len(text) if end < 0 else end
            yield text[start:end].split("\n")
            start = end + 1

    return chain.from_iterable(blocks())


def find_header(path: Path, text: str, names: Sequence[str]) -> Header:
    """The first line that holds the most of `names`. Titles and notes may stand above it."""
    top = list(islice(lines_of(text), _WITHIN_LINES + _MOST_WRAPPED_LINES))
    readings = list(_readings(top))
    if not readings:
        raise InputError(f"{path} has no header in its first {_WITHIN_LINES} lines.")

    def found(header: Header) -> int:
        return sum(bool(header.positions(name)) for name in names)

    def merit(header: Header) -> tuple[int, bool, int]:
        # A title may mention the columns too, with spaces between them.
        count = found(header)
        return count, not header.is_spaced, 0 if count == len(names) else header.width

    complete = (one for one in readings if not one.is_spaced and found(one) == len(names))
    header = next(complete, None) or max(readings, key=merit)
    if found(header) < len(names) or any(len(header.positions(name)) > 1 for name in names):
        header = _best_stack(header, readings, top, names) or header
    for name in names:
        places = header.positions(name)
        if not places:
            hint = suggest(name, [cell[:40] for cell in header.cells[:200] if cell])
            message = f"{path}:{header.line}: there is no column {name!r}. {hint}"
            raise NoSuchColumn(message, found(header))
        if len(places) > 1:
            full = list(dict.fromkeys(header.cells[place] for place in places[:5]))
            hint = f" Say which: {' or '.join(map(repr, full))}." if header.short_names else ""
            message = f"{len(places)} columns are called {name!r}.{hint if len(full) > 1 else ''}"
            raise TwinColumns(f"{path}:{header.line}: {message}")
    twins = [one for one in readings if one.line == header.line and one.is_spaced]
    return _fitted_to_rows(header, [one for one in twins if found(one) == len(names)], text)


def _readings(top: list[str]) -> Iterator[Header]:
    """Some programs write the header as a comment. A plain header goes before such a one."""
    plain, comments = [], []
    for number, (line, below) in enumerate(pairwise([*top, ""][: _WITHIN_LINES + 1]), 1):
        if line.startswith(COMMENT_MARKS):
            comments.append((number, line.lstrip("#%/ ")))
        if not (line.startswith(("# ", "% ")) and len(line.split()) == len(below.split()) + 1 > 2):
            plain.append((number, line))
    for number, line in [*plain, *comments]:
        # A heading that wraps has a line break within its quotes.
        lines = [line]
        for below in top[number : number + _MOST_WRAPPED_LINES]:
            if sum(one.count('"') for one in lines) % 2:
                lines.append(below)
        for dialect in _DIALECTS if sum(map(len, lines)) <= _LONGEST_HEADER else ():
            for taken in dict.fromkeys((len(lines), 1)):
                cells = dialect.cells(*lines[:taken])
                if any(cells):
                    last_line = number + sum(cell.count("\n") for cell in cells)
                    yield Header(number, last_line, dialect, [c.replace("\n", " ") for c in cells])


def _best_stack(
    header: Header, readings: list[Header], top: list[str], names: Sequence[str]
) -> Header | None:
    """Rows of headings, one above another, that name more of the columns than `header` does."""

    def merit(one: Header) -> tuple[int, int]:
        counts = [len(one.positions(name)) for name in names]
        return counts.count(1), len(counts) - counts.count(0)

    worded: dict[tuple[int, Dialect], Header] = {}
    for one in readings:
        if len(one.cells) > 1 and sum(map(is_number, one.cells)) < len(one.cells):
            worded.setdefault((one.line, one.dialect), one)
    stacks = []
    for upper in worded.values():
        rows = [upper]
        while len(rows) < _MOST_HEADER_ROWS:
            lower = worded.get((rows[-1].last_line + 1, upper.dialect))
            if lower is None or _looks_like_data(lower, top):
                break
            rows.append(lower)
            stacks.append(_stacked(rows))
    # Of equals, the lowest and shortest leaves a title out.
    best = max(stacks, key=lambda one: (merit(one), -one.last_line, one.line), default=None)
    if best is None or merit(best) < merit(header):
        return None
    # Even where a name is wrong, a gap in a row shows that the names to offer are the joined ones.
    has_gaps = best.line <= header.line <= best.last_line and "" in header.cells[: best.width]
    return best if merit(best) > merit(header) or has_gaps or merit(best)[1] == len(names) else None


def _looks_like_data(row: Header, top: list[str]) -> bool:
    """Whether it has numbers wherever the row below does."""
    below = row.dialect.cells(*top[row.last_line :][:1])
    pairs = zip(row.cells, below, strict=False)
    numbers = [is_number(cell) for cell, under in pairs if cell and is_number(under)]
    return all(numbers) if numbers else any(map(is_number, row.cells))


def _stacked(rows: list[Header]) -> Header:
    """A heading spans the empty cells to its right, as a merged cell does."""
    width = max(len(row.cells) for row in rows)
    grid = [[*row.cells, *[""] * (width - len(row.cells))] for row in rows]
    for upper, lower in pairwise(grid):
        for place in range(1, width):
            if lower[place] and lower[place - 1] and not upper[place]:
                upper[place] = upper[place - 1]
    columns = [list(filter(None, column)) for column in zip(*grid, strict=True)]
    full = [" ".join(column) for column in columns]
    short = [column[-1] if column else "" for column in columns]
    return Header(rows[0].line, rows[-1].last_line, rows[0].dialect, full, short)


def _fitted_to_rows(header: Header, twins: list[Header], text: str) -> Header:
    """`header`, or the same line cut in the way that suits the rows below it."""

    def body() -> Iterator[str]:
        lines = islice(lines_of(text), header.last_line, None)
        return (line for line in lines if line.strip() and not line.startswith(COMMENT_MARKS))

    if header.dialect == _TABS and ("\t\t" in text or "\n\t" in text) and _is_aligned(header, body):
        return replace(header, dialect=_TAB_STOPS, cells=list(filter(None, header.cells)))
    sample = list(islice(body(), _WITHIN_LINES))

    def fitting(one: Header) -> int:
        rows = map(one.dialect.cells, sample)
        return sum(len(row) >= one.width and not any(row[one.width :]) for row in rows)

    choices = [header]
    if header.is_spaced or (header.dialect == _TABS and fitting(header) < len(sample) / 2):
        spaced = (_SPACES, _WIDE_GAPS) if all(header.cells) else ()
        choices += [*twins, *(replace(header, dialect=dialect) for dialect in spaced)]
    # R gives each row a name in quotes, and writes no heading above these.
    is_quoted = next(islice(lines_of(text), header.line - 1, None)).lstrip().startswith('"')
    row_name = _ROW_NAME if is_quoted else _ROW_NUMBER
    if all(map(row_name.match, sample)) and not all(
        one.count('"') > 2 * header.width for one in sample
    ):
        choices.append(
            replace(header, cells=["", *header.cells], short_names=(), has_row_names=True)
        )
    return max(choices, key=fitting)


def _is_aligned(header: Header, body: Callable[[], Iterator[str]]) -> bool:
    """Two tabs may hold a miss between them. They do not if each row has all its values anyway."""
    named = [place for place, cell in enumerate(header.cells) if cell]
    odd_rows, is_shifted = 0, False
    for line in body():
        filled = [place for place, cell in enumerate(line.split("\t")) if cell.strip()]
        odd_rows += len(filled) != len(named)
        # One more value shows a column without a heading, which a miss must not hide.
        if odd_rows > FEW_ROWS or len(filled) > len(named):
            return False
        is_shifted |= len(filled) == len(named) and filled != named
    return is_shifted


def folded(name: str) -> str:
    visible = "".join(char for char in name if unicodedata.category(char) != "Cf")
    return "".join(unicodedata.normalize("NFKC", visible).casefold().split())


def _spellings(name: str) -> set[str]:
    """`name`, and what it looks like when a file in some other code page is read as Western."""
    spellings = {folded(name)}
    for code_page in () if name.isascii() else _CODE_PAGES:
        for read_as in ("cp1252", "latin-1"):
            with suppress(UnicodeError):
                spellings.add(folded(name.encode(code_page).decode(read_as)))
    return spellings
