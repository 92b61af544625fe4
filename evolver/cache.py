"""Files named KIND-KEY, which hold results that can be worked out again.

Each ends with a digest of its name and content, so that any damage makes it a miss.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from evolver.files import drafting

_SEAL_BYTES = hashlib.sha256().digest_size


def load(path: Path) -> bytes | None:
    try:
        sealed = path.read_bytes()
    except OSError:
        return None
    content = sealed[:-_SEAL_BYTES]
    if sealed[-_SEAL_BYTES:] != _seal(path, content):
        return None
    with suppress(OSError):
        path.touch()
    return content


def save(path: Path, content: bytes, *, kept: int) -> None:
    """Of the files of its kind, only the `kept` that were used last stay. Raises OSError."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with drafting(path) as draft:
        draft.write_bytes(content + _seal(path, content))
    with suppress(OSError):  # Another process may be tidying too.
        others = path.parent.glob(f"{path.name.partition('-')[0]}-*")
        for old in sorted(others, key=lambda file: file.stat().st_mtime)[:-kept]:
            old.unlink()


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + b"\0" + content).digest()
