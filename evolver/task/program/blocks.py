"""The marked blocks of a program, which alone may change."""

import io
import re
import tokenize
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

START, END = "# EVOLVE-BLOCK-START", "# EVOLVE-BLOCK-END"
_MARKER = re.compile(r"\s*#+\s*EVOLVE-BLOCK-(START|END)\b")


class MarkerError(ValueError):
    """The markers of a program do not pair up."""


@dataclass(frozen=True)
class Blocks:
    """A source cut at its markers: `fixed[0] + bodies[0] + fixed[1] + ... + fixed[-1]`.

    The markers' own lines belong to `fixed`. A source without markers has no bodies.
    """

    fixed: tuple[str, ...]
    bodies: tuple[str, ...]

    def filled(self, bodies: Sequence[str]) -> str:
        """The source with other text in its blocks."""
        ended = [body if body.endswith("\n") or not body else f"{body}\n" for body in bodies]
        return "".join(map("".join, zip(self.fixed, [*ended, ""], strict=True)))


def split_blocks(source: str) -> Blocks:
    """Raises MarkerError."""
    parts, opened = [""], 0
    lines = io.StringIO(source, newline=None).readlines()
    quoted = _lines_inside_strings(lines)
    for number, line in enumerate(lines, 1):
        marker = None if number in quoted else _MARKER.match(line)
        if marker is None:
            parts[-1] += line
        elif (marker[1] == "START") == bool(opened):
            fault = "inside another block" if opened else f"without {START} before it"
            raise MarkerError(f"line {number} has {marker[0].strip()} {fault}")
        elif opened:
            parts.append(line)
            opened = 0
        else:
            parts[-1] += line
            parts.append("")
            opened = number
    if opened:
        raise MarkerError(f"the block that starts on line {opened} has no {END}")
    return Blocks(tuple(parts[::2]), tuple(parts[1::2]))


def change_outside_blocks(start: str, source: str) -> str | None:
    """How `source` departs from the fixed code of `start`, if it does.

    Blank lines and trailing spaces do not count. Where `start` has no markers, all may change.
    """
    original = split_blocks(start)
    if not original.bodies:
        return None
    try:
        edited = split_blocks(source)
    except MarkerError as error:
        return str(error)
    if len(edited.bodies) != len(original.bodies):
        return f"it has {len(edited.bodies)} marked blocks, and must keep {len(original.bodies)}"
    for before, after in zip(original.fixed, edited.fixed, strict=True):
        for old, new in zip_longest(_code_lines(before), _code_lines(after), fillvalue=""):
            if old != new:
                return f"code outside the marked blocks changed: {old[:80]!r} became {new[:80]!r}"
    return None


def _code_lines(text: str) -> list[str]:
    return [line.rstrip() for line in text.split("\n") if line.strip()]


def _lines_inside_strings(lines: Sequence[str]) -> set[int]:
    """A marker counts only as a comment, or a string across two blocks could hide fixed code."""
    inside: set[int] = set()
    with suppress(tokenize.TokenError, SyntaxError, ValueError):  # Such a source never runs.
        for token in tokenize.generate_tokens(iter(lines).__next__):
            inside.update(range(token.start[0] + 1, token.end[0] + 1))
    return inside
