"""Files that the user names, and that a command writes for the user."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from evolver.errors import InputError


def named_path(place: str | os.PathLike[str], role: str) -> Path:
    """An empty name is most often an unset variable, and `Path` would take it for "."."""
    if not os.fspath(place).strip():
        raise InputError(f"{role} is empty. Give a path; the current folder is written as '.'.")
    return Path(place)


@contextmanager
def replacing(path: Path, option: str) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is whole, so a reader never sees half."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    draft = target.parent / f".{target.name}.{os.getpid()}.new"
    advice = f"Choose another place with {option}."
    try:
        if path.exists() and not path.is_file():
            cause = "Is a directory" if path.is_dir() else "Is not a regular file"
            raise InputError(f"Cannot write {path}: {cause}. {advice}")
        with suppress(FileExistsError):  # Writing then says that the parent is not a folder.
            target.parent.mkdir(parents=True)
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. {advice}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
