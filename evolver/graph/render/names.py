"""Turns a task's names, which can be any text, into Python names that do not collide."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable

_MAX_LENGTH = 24
_RESERVED = frozenset({"np", "numpy", "math", *keyword.kwlist, *vars(builtins)})


def identifier(text: str) -> str:
    """The plain ASCII name nearest to `text`, which hides nothing that a program may need."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", letters))[:_MAX_LENGTH] or "value"
    if name[0].isdigit():
        name = f"v{name}"
    return f"{name}_" if name in _RESERVED else name


class Names:
    """Hands out each name once."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def claim(self, wish: str) -> str:
        name = identifier(wish)
        if name in self._taken:
            return self.numbered(f"{name.rstrip('_')}_", start=2)
        self._taken.add(name)
        return name

    def numbered(self, stem: str, start: int = 1) -> str:
        while f"{stem}{start}" in self._taken:
            start += 1
        self._taken.add(f"{stem}{start}")
        return f"{stem}{start}"
