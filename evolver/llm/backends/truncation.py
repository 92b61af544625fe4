"""Tells from a server's own counts whether it silently drops part of each long prompt."""

import math
import re

# Tokenizers first split text into about these pieces, and make at least one token of each.
_PIECE = re.compile(r"[^\w\n]?[^\W\d]+|\d{1,3}|[^\w\s]+")
_SHORTEST_CONTEXT = 1000


class TruncationWatch:
    def __init__(self) -> None:
        self._pieces: dict[int, int] = {}  # of the first prompt with each count at a usual limit

    def seems_cut(self, prompt: str, tokens_read: int) -> bool:
        """Either the count is far too low, or it stays at a limit for prompts of other lengths.

        One count at a power of two shows nothing, since a whole prompt may have that length.
        """
        if tokens_read < _SHORTEST_CONTEXT:
            return False
        pieces = len(_PIECE.findall(prompt))
        if tokens_read < 0.75 * pieces:
            return True
        if abs(tokens_read - 2 ** round(math.log2(tokens_read))) > 4:
            return False
        return not math.isclose(pieces, self._pieces.setdefault(tokens_read, pieces), rel_tol=0.15)
