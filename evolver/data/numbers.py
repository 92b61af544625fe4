"""Cells into numbers, with a decimal point or a decimal comma. What is ambiguous is refused."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.data.notes import Indices
from evolver.errors import InputError

_OTHER_MARK = {".": ",", ",": "."}
_SPACING = " '\u00a0\u202f\u2019"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other}{_SPACING}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", other + _SPACING) for mark, other in _OTHER_MARK.items()
}
_STATE_THE_MARK = "State the decimal mark: 'decimal' under [csv], or --decimal for a new task."
# Text with a zero byte is never read, so no cell holds one.
BETWEEN_CELLS = "\0"
_MISSING = frozenset(
    ("", "nan", "-nan", "+nan", "n/a", "na", "#n/a", "<na>", "null", "none", "-", "--")
) | frozenset("\u2013\u2014\u2212")
_BOOLEANS = {"true": 1.0, "false": 0.0}
_AS_NAN = {spelled: "nan" for word in _MISSING for spelled in (word, word.upper(), word.title())}


class TextColumn:
    """Cells kept as a few long strings, which take far less memory than one string a cell."""

    def __init__(self, name: str, *, may_miss: bool = False) -> None:
        self.name, self.may_miss = name, may_miss
        self.blocks: list[tuple[str, Indices]] = []

    def extend(self, cells: Iterable[str], lines: Indices) -> None:
        self.blocks.append((BETWEEN_CELLS.join(cells), lines))

    def cells(self) -> Iterator[str]:
        return (cell for block, _ in self.blocks for cell in _cells(block))

    def cell(self, row: int) -> str:
        return next(islice(self.cells(), row, None))

    def line(self, row: int) -> int:
        return int(np.concatenate([lines for _, lines in self.blocks])[row])


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_boolean(cell: str) -> bool:
    return cell.strip().lower() in _BOOLEANS


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with one decimal mark or the other."""
    return any(map(str.isdigit, cell)) and bool(_marks_that_fit(cell))


def to_numbers(
    path: Path, columns: Sequence[TextColumn], decimal: str | None, delimiter: str
) -> tuple[list[Array], str]:
    """Each column's numbers, with NaN where one may be and is missed, and the decimal mark."""
    mark = decimal or _infer_mark(path, columns, delimiter)
    # A number such as 1,234.5 shows that the other mark separates thousands in this file.
    other, both_marks = _OTHER_MARK[mark], re.compile(rf"\d[{_OTHER_MARK[mark]}]\d{{3}}[{mark}]\d")
    blocks = (block for column in columns for block, _ in column.blocks if other in block)
    is_settled = decimal is not None or any(map(both_marks.search, blocks))
    booleans = [one for one in columns if one.may_miss and is_boolean(next(_values(one), ""))]

    def convert(column: TextColumn, block: str, lines: Indices) -> Array:
        if other not in block and "_" not in block:
            with suppress(ValueError):
                numbers = _plain_numbers(block.replace(mark, ".").split(BETWEEN_CELLS))
                if not (np.isinf(numbers) if column.may_miss else ~np.isfinite(numbers)).any():
                    return numbers
        numbers = np.full(len(lines), np.nan)
        for row, cell in enumerate(_cells(block)):
            try:
                if column in booleans and is_boolean(cell):
                    numbers[row] = _BOOLEANS[cell.lower()]
                elif not (column.may_miss and is_missing(cell)):
                    numbers[row] = _number(cell, mark, stated=is_settled)
            except ValueError as error:
                message = f"column {column.name!r} {error}{_advice(column, cell)}"
                raise InputError(f"{path}:{lines[row]}: {message}") from None
        return numbers

    return [
        np.concatenate([convert(column, *block) for block in column.blocks]) for column in columns
    ], mark


def _values(column: TextColumn) -> Iterator[str]:
    return (cell for cell in column.cells() if not is_missing(cell))


def _advice(column: TextColumn, cell: str) -> str:
    if not column.may_miss or is_number(cell):
        return ""
    first = list(islice(_values(column), 100))
    if any(is_boolean(one) or is_number(one) for one in first):
        return (
            " Correct the cell. If it means a miss, give it as --missing ('missing' under [csv])."
        )
    return (
        " The column holds words. Give each a number, or a column of 0 and 1 of its own. "
        "If they name batches or tracks, give the column as --group."
    )


def _plain_numbers(cells: list[str]) -> Array:
    with suppress(ValueError):
        spelled = map(_AS_NAN.get, cells, cells)
        return np.fromiter(map(float, spelled), dtype=np.float64, count=len(cells))
    return np.array([math.nan if is_missing(cell) else float(cell) for cell in cells])


def _cells(block: str) -> Iterator[str]:
    return (cell.strip().replace("\u2212", "-") for cell in block.split(BETWEEN_CELLS))


def _marks_that_fit(cell: str) -> list[str]:
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def _infer_mark(path: Path, columns: Sequence[TextColumn], delimiter: str) -> str:
    """The mark of the first cell that can be read in one way only."""
    blocks = [block for column in columns for block in column.blocks]
    if not any("," in block for block, _ in blocks):
        return "."
    doubtful = None
    for block, lines in blocks:
        for line, cell in zip(lines, _cells(block), strict=True):
            marks = _marks_that_fit(cell)
            if len(marks) == 1:
                return marks[0]
            if marks and "," in cell:
                doubtful = doubtful or f"{path}:{line}: {cell!r} can be read in two ways."
    # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
    if doubtful and delimiter != ";":
        raise InputError(f"{doubtful} {_STATE_THE_MARK}")
    return "," if doubtful else "."


def _number(cell: str, mark: str, *, stated: bool) -> float:
    if not cell:
        raise ValueError("is empty. Fill the gap, or remove the row.")
    marks = _marks_that_fit(cell)
    if marks == [_OTHER_MARK[mark]]:
        raise ValueError(f"holds {cell!r:.40}, but the file's decimal mark is {mark!r}.")
    if len(marks) == 2 and _OTHER_MARK[mark] in cell and not stated:
        raise ValueError(f"holds {cell!r}, which can be read in two ways. {_STATE_THE_MARK}")
    with suppress(ValueError):
        if marks and math.isfinite(number := float(cell.translate(_TO_PYTHON[mark]))):
            return number
    raise ValueError(f"holds {cell!r:.40}, which is not a finite number.")
