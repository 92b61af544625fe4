"""SEARCH/REPLACE edits: read from a reply's lines, and applied to a program as plain text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from evolver.task.program.blocks import MarkerError, split_blocks
from evolver.text import occurrences

MAX_EDITS = 100
_MAX_NEW_LINES = 5000
_MAX_MATCHES = 1000
_MAX_DIVIDERS = 8

_SEARCH = re.compile(r"([ \t]*+)(?:`{3,}+\w*+ *+)?<{3,}+ *+SEARCH\b.{0,40}", re.IGNORECASE)
_DIVIDER = re.compile(r"\s*+={3,}+\s*+")
_REPLACE = re.compile(r"\s*+>{3,}+ *+REPLACE\b.{0,40}", re.IGNORECASE)
_FENCE = re.compile(r"\s*+`{3,}+\w*+\s*+")

# Ever more forgiving ways to compare two lines. A line that comes out empty is passed over.
_READINGS: tuple[Callable[[str], str], ...] = (
    lambda line: f"{line.rstrip()}$",
    str.rstrip,
    lambda line: "".join(line.split()),
)


class Unusable(Exception):
    """A reply's code makes no child. The message says why, for the model and the user."""


@dataclass(frozen=True)
class Edit:
    """The lines between SEARCH and REPLACE, the divider among them."""

    number: int
    lines: tuple[str, ...]

    def halves(self) -> Iterator[tuple[list[str], list[str]]]:
        """What to find and what to put there. A docstring's underline looks like a divider too."""
        dividers = [place for place, line in enumerate(self.lines) if _DIVIDER.fullmatch(line)]
        if not dividers:
            raise Unusable(f"edit {self.number} has no ======= line")
        usual = [place for place in dividers if self.lines[place].rstrip() == "======="]
        for place in reversed((usual or dividers)[:_MAX_DIVIDERS]):
            yield _unfenced(self.lines[:place]), _unfenced(self.lines[place + 1 :])


def find_edits(lines: Sequence[str]) -> list[Edit]:
    """Raises Unusable if one is left open, since the others may be only half of a change."""
    edits: list[Edit] = []
    margin, body = "", None
    for line in lines:
        if opening := _SEARCH.fullmatch(line):
            if body is not None:
                break
            margin, body = opening[1], list[str]()
        elif body is not None and _REPLACE.fullmatch(line):
            edits.append(Edit(len(edits) + 1, tuple(body)))
            body = None
        elif body is not None:
            body.append(line.removeprefix(margin))
    if body is not None:
        raise Unusable(f"edit {len(edits) + 1} has no >>>>>>> REPLACE line")
    if len(edits) > MAX_EDITS:
        raise Unusable(f"the reply has more than {MAX_EDITS} edits")
    return edits


def apply_edits(source: str, edits: Sequence[Edit]) -> str:
    """Each edit in turn, all or none. Raises Unusable."""
    most_lines = source.count("\n") + _MAX_NEW_LINES
    for edit in edits:
        source = _applied(source, edit)
        if source.count("\n") > most_lines:
            raise Unusable(f"the edits add more than {_MAX_NEW_LINES:,} lines")
    return source


def reindented(lines: Sequence[str], old: str, new: str) -> list[str]:
    """`lines` moved sideways, as far as it takes to align the line `old` with the line `new`."""
    before, after = _margin(old), _margin(new)
    if before == after:
        return list(lines)
    shift = len(after.expandtabs(4)) - len(before.expandtabs(4))
    widths = (max(len(_margin(line).expandtabs(4)) + shift, 0) for line in lines)
    margins = (" " * n if "\t" not in after else "\t" * (n // 4) + " " * (n % 4) for n in widths)
    return [line and margin + line.lstrip() for margin, line in zip(margins, lines, strict=True)]


def _applied(source: str, edit: Edit) -> str:
    lines, wanted = source.split("\n"), ""
    for search, replacement in edit.halves():
        wanted = next((line for line in search if line.strip()), "")
        if not wanted:
            continue
        for reading in _READINGS:
            if spans := _line_matches(lines, search, reading):
                start, end = _the_one(spans, source, edit)
                found = next(line for line in lines[start:end] if line.strip())
                # A reply may misplace only the text that it quotes.
                first = next((line for line in replacement if line.strip()), "")
                if _margin(first) != _margin(found):
                    replacement = reindented(replacement, wanted, found)
                return "\n".join([*lines[:start], *replacement, *lines[end:]])
        if changed := _within_lines(source, search, replacement, edit):
            return changed
    if not wanted:
        raise Unusable(f"edit {edit.number} has an empty SEARCH text")
    known = set(map(_READINGS[-1], lines))
    strays = [line.strip() for line in search if line.strip() and _READINGS[-1](line) not in known]
    why = f"no line reads {strays[0][:100]!r}" if strays else "its lines do not follow each other"
    raise Unusable(f"the SEARCH text of edit {edit.number} is not in the program: {why}")


def _line_matches(
    lines: Sequence[str], search: Sequence[str], reading: Callable[[str], str]
) -> list[tuple[int, int]]:
    """Where whole lines match, as ranges of line numbers."""
    places = [place for place, line in enumerate(lines) if reading(line)]
    wanted = list(filter(None, map(reading, search)))
    text = "\n".join(["", *(reading(lines[place]) for place in places), ""])
    firsts = _lines_of(text, _occurrences(text, "\n".join(["", *wanted, ""])))
    return [(places[first], places[first + len(wanted) - 1] + 1) for first in firsts]


def _within_lines(
    source: str, search: Sequence[str], replacement: Sequence[str], edit: Edit
) -> str | None:
    """For a SEARCH text that begins or ends in the middle of a line, though not of a word."""
    part = "\n".join(search).strip()
    offsets = [
        offset
        for offset in _occurrences(source, part)
        if not (_joins(source, offset) or _joins(source, offset + len(part)))
    ]
    if not offsets:
        return None
    spans = [(first, first + part.count("\n") + 1) for first in _lines_of(source, offsets)]
    offset = offsets[spans.index(_the_one(spans, source, edit))]
    return source[:offset] + "\n".join(replacement).strip() + source[offset + len(part) :]


def _joins(text: str, place: int) -> bool:
    return place > 0 and bool(re.fullmatch(r"\w\w|\d\.|\.\d", text[place - 1 : place + 1]))


def _the_one(spans: list[tuple[int, int]], source: str, edit: Edit) -> tuple[int, int]:
    """Of several matches, only those in code that may change can have been meant."""
    if len(spans) > 1:
        blocks = _block_lines(source)
        spans = [(a, b) for a, b in spans if any(a in x and b - 1 in x for x in blocks)] or spans
    if len(spans) > 1:
        raise Unusable(
            f"the SEARCH text of edit {edit.number} is ambiguous: it matches at line "
            f"{spans[0][0] + 1} and at line {spans[1][0] + 1}"
        )
    return spans[0]


def _block_lines(source: str) -> list[range]:
    try:
        blocks = split_blocks(source)
    except MarkerError:
        return []
    ranges, line = [], 0
    for fixed, body in zip(blocks.fixed, blocks.bodies, strict=False):
        start = line + fixed.count("\n")
        line = start + body.count("\n")
        ranges.append(range(start, line))
    return ranges


def _occurrences(text: str, part: str) -> list[int]:
    return list(islice(occurrences(text, part), _MAX_MATCHES))


def _lines_of(text: str, offsets: Sequence[int]) -> Iterator[int]:
    line = reached = 0
    for offset in offsets:
        line, reached = line + text.count("\n", reached, offset), offset
        yield line


def _unfenced(lines: Sequence[str]) -> list[str]:
    fenced = len(lines) > 1 and _FENCE.fullmatch(lines[0]) and _FENCE.fullmatch(lines[-1])
    return list(lines[1:-1] if fenced else lines)


def _margin(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]
