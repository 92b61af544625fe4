"""A table's file as CSV text, be it plain, compressed, a workbook or Parquet.

A file is known by its first bytes, whatever its name. The limits hold for what it unpacks to.
"""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

from evolver.data.notes import FEW_ROWS, Note, note_on
from evolver.errors import InputError
from evolver.text import NotText, decode_text, read_bytes

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_ZIP, _PARQUET, _OLD_OFFICE = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "Save it as .xlsx or .csv."
_BATCH_ROWS = 20_000
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
_PADDING = re.compile(r"(?<!\0)\0{1,64}(?=[,;\t|\"\n])")
_PADDED_WORD = re.compile(rf"(?<![\d.,]){_PADDING.pattern}")
_BREAKS_A_ROW = r"[\r\n\x00]"
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


@dataclass(frozen=True)
class Sheet:
    """Each row of a workbook is the line of the same number. Parquet's names take line 1."""

    text: str
    name: str | None = None
    notes: tuple[Note, ...] = ()
    is_verbatim: bool = False


def read_sheets(path: Path) -> Iterator[Sheet]:
    """Only a workbook has more than one."""
    data = read_bytes(path, MAX_BYTES)
    unpacked = _unpacked(path, data)
    is_verbatim, data = unpacked is data, unpacked
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{path} is an .xls workbook, or one with a password. {_SAVE_AS}")
    if data.startswith(_ZIP):
        yield from _workbook_sheets(path, data)
    elif data.startswith(_PARQUET) and b"\0" in data[:1000]:
        yield Sheet(_parquet_text(path, data))
    else:
        # UTF-16 needs an even number of bytes, which a tail of zeros may have spoilt.
        is_odd = data.endswith(b"\0") and len(data) % 2
        text = decode_text(data + b"\0" if is_odd else data, path)
        del data, unpacked
        _check_size(path, 0, text.count("\n"))
        text, notes = _without_zero_bytes(path, text)
        yield Sheet(text, notes=notes, is_verbatim=is_verbatim)


def _check_size(path: Path, size: int, lines: int = 0) -> None:
    if size > MAX_BYTES:
        raise NotText(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes.")
    if lines > MAX_LINES:
        raise InputError(f"{path} is longer than the limit of {MAX_LINES:,} lines.")


@contextmanager
def _read_as(kind: str, path: Path) -> Iterator[None]:
    """The libraries raise all kinds of error on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"{path} is damaged, cut short or not {kind} ({cause}).") from None


def _unpacked(path: Path, data: bytes) -> bytes:
    with _read_as("a readable archive", path):
        for mark, opened in _COMPRESSIONS.items():
            if data.startswith(mark):
                data = opened(io.BytesIO(data)).read(MAX_BYTES + 1)
                _check_size(path, len(data))
        if not data.startswith(_ZIP):
            return data
        archive = zipfile.ZipFile(io.BytesIO(data))
        # zipfile gives no more of a member than its stated size.
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.match(r"__MACOSX/|.*/$", name)]
        if "xl/workbook.xml" in names:
            return data
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError(f"{path} is an office document, but no .xlsx workbook. {_SAVE_AS}")
        if len(names) != 1:
            raise InputError(f"{path} holds {len(names):,} files. Unpack it, and give each one.")
        with archive.open(names[0]) as member:
            inner = member.read(MAX_BYTES)
        if inner.startswith(_ZIP):
            raise InputError(f"{path} holds a workbook or another archive. Unpack it first.")
        return inner


def _without_zero_bytes(path: Path, text: str) -> tuple[str, tuple[Note, ...]]:
    """Zeros pad the cells of some exports, and fill what a power cut left unwritten."""
    if "\0" not in text:
        return text, ()
    if _CONTROL_CHARACTER.search(text, 0, 10_000) or not text.strip("\0"):
        raise NotText(f"{path} is not a table. Save it as CSV, .xlsx or Parquet.")
    # Zeros after a number may hide its last digits, unless many cells are padded in that way.
    is_padded = len(list(islice(_PADDING.finditer(text), FEW_ROWS + 1))) > FEW_ROWS
    text = (_PADDING if is_padded else _PADDED_WORD).sub("", text)
    kept, cut, start, line = [], [], 0, 1
    for hole in re.finditer(r"\0+", text):
        if hole.start() < start:
            raise NotText(f"{path}:{line}: the text is mixed with zero bytes. Save it as UTF-8.")
        # What stands before and after the zeros on their line may each be part of a row.
        first, stop = text.rfind("\n", 0, hole.start()) + 1, text.find("\n", hole.end())
        stop = len(text) if stop < 0 else stop
        kept.append(text[start:first])
        start, line = stop, line + kept[-1].count("\n")
        cut += [line] if text[first:stop].strip("\0 \t") else []
    remark = "zero bytes cut into this row, as after a power cut. It is left out."
    return "".join([*kept, text[start:]]), (note_on(path, cut, remark),) if cut else ()


def _workbook_sheets(path: Path, data: bytes) -> Iterator[Sheet]:
    import openpyxl

    with _read_as("an .xlsx workbook", path):
        with warnings.catch_warnings(action="ignore"):  # They are about styles.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        notes = tuple(_lacking_values(path, data))
        for sheet in sorted(book.worksheets, key=lambda one: one.sheet_state != "visible"):
            # Some programs state the size wrongly, and the rows beyond it would be lost.
            sheet.reset_dimensions()
            with warnings.catch_warnings(action="ignore"):
                text = _sheet_text(path, sheet.iter_rows(values_only=True))
            yield Sheet(text, sheet.title, notes)


def _lacking_values(path: Path, data: bytes) -> Iterator[Note]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as member:
                if _FORMULA_WITHOUT_VALUE.search(member.read(MAX_BYTES)):
                    yield Note(
                        f"{path} has formulas with no stored value, which are read as misses. "
                        "Open it in a spreadsheet program and save it to have them computed."
                    )
                    return


def _sheet_text(path: Path, rows: Iterable[tuple[object, ...]]) -> str:
    buffer, widths, size = io.StringIO(), [], 0
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        cells = list(map(_cell_text, row))
        while cells and not cells[-1]:
            cells.pop()
        # An empty cell takes as long to read as several bytes do.
        size += writer.writerow(cells) + 8 * (len(row) - len(cells))
        widths.append(max(len(cells), 1))
        _check_size(path, size, len(widths))
    widest = max(widths, default=0)
    _check_size(path, buffer.tell() + widest * len(widths) - sum(widths))
    lines = zip(buffer.getvalue().split("\n"), widths, strict=False)
    return "".join(f"{line}{',' * (widest - width)}\n" for line, width in lines)


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return re.sub(_BREAKS_A_ROW, " ", value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _parquet_text(path: Path, data: bytes) -> str:
    try:
        import pyarrow as arrow
        import pyarrow.csv
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{path} is a Parquet file, which needs evolver's extra 'parquet'. In the checkout, "
            "run: pip install '.[parquet]'. Or run: pip install pyarrow"
        ) from None
    with _read_as("a Parquet file", path):
        stated = arrow.parquet.read_metadata(arrow.BufferReader(data))
        groups = map(stated.row_group, range(stated.num_row_groups))
        _check_size(path, sum(group.total_byte_size for group in groups), stated.num_rows + 1)
        _check_size(path, stated.num_rows * stated.num_columns)
        # Repeated texts stay in a dictionary until their full size is known.
        leaves = [stated.schema.column(index).path for index in range(stated.num_columns)]
        file = arrow.parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=leaves)
        flat = [one.name for one in file.schema_arrow if not arrow.types.is_nested(one.type)]
        names, text = list(map(_cell_text, flat)), io.BytesIO()
        for batch in file.iter_batches(_BATCH_ROWS, columns=flat, use_threads=False):
            _check_size(path, text.tell() + sum(map(_decoded_size, batch.columns)))
            plain = arrow.record_batch(list(map(_writable, batch.columns)), names=names)
            options = arrow.csv.WriteOptions(include_header=not text.tell())
            arrow.csv.write_csv(plain, text, options)
            _check_size(path, text.tell())
        return str(text.getbuffer(), "utf-8")


def _decoded_size(column: Any) -> int:
    from pyarrow import compute, types

    if not (types.is_dictionary(column.type) and _is_text(column.type.value_type)):
        return 0
    lengths = compute.binary_length(column.dictionary).take(column.indices)
    return int(compute.sum(lengths).as_py() or 0)


def _is_text(kind: Any) -> bool:
    return str(kind).endswith(("string", "binary"))


def _writable(column: Any) -> Any:
    """Raw bytes hold nothing that a task could use, and are left empty."""
    import pyarrow as arrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if "binary" in str(column.type) or isinstance(column.type, arrow.BaseExtensionType):
        return arrow.nulls(len(column), arrow.string())
    if _is_text(column.type):
        return compute.replace_substring_regex(column, _BREAKS_A_ROW, " ")
    if types.is_duration(column.type):
        ticks = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        return compute.divide(column.cast("int64").cast("float64", safe=False), ticks)
    if types.is_timestamp(column.type) and column.type.tz:
        return column.cast(arrow.timestamp(column.type.unit, "UTC"))
    return column
