"""Text as people save it, and text that is safe to show on a terminal."""

import codecs
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path

from evolver.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_END_OF_FILE_MARK = "\x1a"
# Some spreadsheets also take the full-width forms for the start of a formula.
FORMULA_MARKS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class NotText(InputError):
    """The file can be opened, but is binary, damaged or too large."""


def read_text(path: Path, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes."""
    text = decode_text(read_bytes(path, limit), path)
    if "\0" in text:
        raise NotText(f"{path} is not a text file. Save it as plain text.")
    return text


def decode_text(data: bytes, path: Path) -> str:
    """With Unix line ends and no byte-order mark. What is not Unicode is read as Windows-1252."""
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise NotText(f"{path} is not readable text: {error}.") from None
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE_MARK)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """`text` with every control character but newline and tab spelled out as an escape."""
    return "".join(
        char if char.isprintable() or char in "\n\t" else ascii(char)[1:-1] for char in text
    )


def occurrences(text: str, part: str) -> Iterator[int]:
    """Where `part` begins, overlaps included."""
    index = -1
    while (index := text.find(part, index + 1)) >= 0:
        yield index


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        too_large = stat.S_ISREG(status.st_mode) and status.st_size > limit
        if not too_large:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # A pipe does not state its size.
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    raise NotText(f"{path} is larger than the limit of {limit:,} bytes.")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # In unmarked UTF-16, the high byte of most characters is zero.
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def format_loss(loss: float | None) -> str:
    if loss is None:
        return "-"
    return f"{loss:.6f}" if loss == 0 or 1e-3 <= abs(loss) < 1e6 else f"{loss:.5e}"


def format_metrics(metrics: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.7g}" for name, value in metrics.items())
