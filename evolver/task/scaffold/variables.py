"""Names for a table's columns that a program can use, and that a reader still knows."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Sequence

from anyascii import anyascii

from evolver.toml_types import RESERVED_NAMES

_LONGEST = 20
_TAKEN = frozenset({*RESERVED_NAMES, "numpy", "math", *keyword.kwlist, *vars(builtins)})
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


def variable_names(columns: Sequence[str]) -> list[str]:
    """One for each column, all different. A unit in brackets is left out where it can be."""
    short = [_name(_UNIT.sub("", column) or column) for column in columns]
    wishes = [
        name if short.count(name) == 1 else _name(column)
        for name, column in zip(short, columns, strict=True)
    ]
    names: list[str] = []
    for place, wish in enumerate(wishes):
        name, number = wish, 1
        while name in names or (name != wish and name in wishes[place:]):
            number += 1
            name = f"{wish.rstrip('_')}_{number}"
        names.append(name)
    return names


def _name(text: str) -> str:
    letters = "".join(map(_spelled, unicodedata.normalize("NFKC", text)))
    name = "_".join(re.findall("[A-Za-z0-9]+", letters))[:_LONGEST].rstrip("_") or "value"
    name = f"v{name}" if name[0].isdigit() else name
    return f"{name}_" if name in _TAKEN else name


def _spelled(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        word = greek[2].replace("LAMDA", "LAMBDA")
        return f" {word.lower() if greek[1] == 'SMALL' else word.title()} "
    return anyascii(character)
