"""Tar files for the engine, written to disk so that their size does not weigh on the host."""

import io
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple


class Snapshot(NamedTuple):
    """A file's content, with the time that Python's byte code checks itself against."""

    content: bytes
    modified: int = 0


@contextmanager
def packed(files: Mapping[str, Path | Snapshot]) -> Iterator[IO[bytes]]:
    """A tar of `files`, owned by root and open to any user, whatever their modes on the host."""
    folders = {parent for name in files for parent in PurePosixPath(name).parents if parent.name}
    first_names: dict[Path, str] = {}
    with tempfile.TemporaryFile() as file:
        with tarfile.open(fileobj=file, mode="w") as archive:
            for folder in sorted(folders):
                entry = _entry(str(folder), 0, 0)
                entry.type = tarfile.DIRTYPE
                archive.addfile(entry)
            for name, source in files.items():
                if isinstance(source, Snapshot):
                    entry = _entry(name, len(source.content), source.modified)
                    archive.addfile(entry, io.BytesIO(source.content))
                elif (first := first_names.setdefault(source.resolve(), name)) != name:
                    # conda's BLAS has three names. Each copy would be loaded, with its own buffers.
                    entry = _entry(name, 0, int(source.stat().st_mtime))
                    entry.type, entry.linkname = tarfile.LNKTYPE, first
                    archive.addfile(entry)
                else:
                    stat = source.stat()
                    with source.open("rb") as content:
                        archive.addfile(_entry(name, stat.st_size, int(stat.st_mtime)), content)
        file.seek(0)
        yield file


def _entry(name: str, size: int, modified: int) -> tarfile.TarInfo:
    entry = tarfile.TarInfo(name)
    entry.size, entry.mtime, entry.mode = size, modified, 0o755
    return entry
