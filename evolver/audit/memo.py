"""Keeps measured distances between audits, so that a report need run only the new replies.

They are in the user's cache, and not in the run's folder, where its sender could have forged them.
"""

import hashlib
import json
from contextlib import suppress

from evolver import cache
from evolver.resources import cache_folder

_FILES_KEPT = 16


class Memo:
    """A distance and a loss for each source. `conditions` is all else that they depend on."""

    def __init__(self, conditions: object) -> None:
        self._path = cache_folder() / f"distances-{_digest(repr(conditions))}.json"
        stored = json.loads(cache.load(self._path) or b"{}")
        self._saved: dict[str, tuple[float, float]] = {
            key: (distance, loss) for key, (distance, loss) in stored.items()
        }
        self._changed = False

    def get(self, source: str) -> tuple[float, float] | None:
        return self._saved.get(_digest(source))

    def put(self, source: str, distance: float, loss: float) -> None:
        self._saved[_digest(source)] = distance, loss
        self._changed = True

    def save(self) -> None:
        """Without a writable cache every audit measures again, and that is all."""
        if self._changed:
            with suppress(OSError):
                cache.save(self._path, json.dumps(self._saved).encode(), kept=_FILES_KEPT)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
