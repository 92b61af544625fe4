"""What a reader tells the user about a file that it did not take as it stood."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

# No more rows than this are ever left out unless the user, or the file itself, asks for it.
FEW_ROWS = 10

_RANGES_SHOWN = 5

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Note:
    """`warns` if the user should look. `mends` if the data differs from what the cells say."""

    text: str
    warns: bool = True
    mends: bool = False

    def __str__(self) -> str:
        return f"Warning: {self.text}" if self.warns else self.text


def note_on(
    path: Path,
    lines: Sequence[int] | Indices,
    text: str,
    *,
    warns: bool = True,
    mends: bool = False,
) -> Note:
    """A note that begins with the first of `lines`, and ends with all of them if there are more."""
    ordered = np.unique(lines)
    others = f" Lines: {spell_lines(ordered)}." if len(ordered) > 1 else ""
    return Note(f"{path}:{ordered[0]}: {text}{others}", warns, mends)


def spell_lines(lines: Indices) -> str:
    """As in '3, 102-109 and 40 more'."""
    runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1)[:_RANGES_SHOWN] + 1)
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_RANGES_SHOWN]]
    more = f" and {len(runs[-1]):,} more" if len(runs) > _RANGES_SHOWN else ""
    return ", ".join(shown) + more


def listed(things: Sequence[object]) -> str:
    *others, last = map(str, things)
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
