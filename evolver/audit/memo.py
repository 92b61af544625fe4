"""Keeps measured distances between audits, so that a report need run only the new replies.

They are in the user's cache, and not in the run's folder, where its sender could have forged them.
"""

import hashlib
import json
import tempfile
from contextlib import suppress
from pathlib import Path

from evolver.resources import cache_folder

_FILES_KEPT = 16


class Memo:
    """A distance and a loss for each source. `conditions` is all else that they depend on."""

    def __init__(self, conditions: object) -> None:
        self._path = cache_folder() / f"distances-{_digest(repr(conditions))}.json"
        self._saved: dict[str, tuple[float, float]] = {}
        self._changed = False
        with suppress(OSError, ValueError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes()).items()
            self._saved = {key: (float(distance), float(loss)) for key, (distance, loss) in stored}

    def get(self, source: str) -> tuple[float, float] | None:
        return self._saved.get(_digest(source))

    def put(self, source: str, distance: float, loss: float) -> None:
        self._saved[_digest(source)] = distance, loss
        self._changed = True

    def save(self) -> None:
        """Without a writable cache every audit measures again, and that is all."""
        if not self._changed:
            return
        folder = self._path.parent
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                draft = Path(scratch) / self._path.name
                draft.write_text(json.dumps(self._saved), encoding="ascii")
                draft.replace(self._path)
            files = sorted(folder.glob("distances-*.json"), key=lambda file: file.stat().st_mtime)
            for old in files[:-_FILES_KEPT]:
                old.unlink()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
