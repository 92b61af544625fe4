"""Files that the user names, and that a command writes for the user."""

import os
import re
import shutil
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from evolver.errors import InputError

_DRAFTS: set[Path] = set()  # those being written


def named_path(place: str | os.PathLike[str], role: str) -> Path:
    """An empty name is most often an unset variable, and `Path` would take it for "."."""
    if not os.fspath(place).strip():
        raise InputError(f"{role} is empty. Give a path; the current folder is written as '.'.")
    return Path(place)


@contextmanager
def replacing(path: Path, option: str) -> Iterator[Path]:
    """`drafting` for a place that the user chose with `option`. Raises InputError."""
    target = Path(os.path.realpath(path))  # A link stays a link.
    advice = f"Choose another place with {option}."
    try:
        if path.exists() and not path.is_file():
            cause = "Is a directory" if path.is_dir() else "Is not a regular file"
            raise InputError(f"Cannot write {path}: {cause}. {advice}")
        with suppress(FileExistsError):  # Writing then says that the parent is not a folder.
            target.parent.mkdir(parents=True)
        with drafting(target) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. {advice}") from None


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """An empty file that takes the place of `target` once it is whole, so nobody reads half.

    It takes over the permissions of a file that it replaces, and is private until then.
    """
    draft = target.with_name(f".{target.name}.{os.getpid()}.new")
    _remove_abandoned_drafts(target)
    with _removed_at_the_end(draft):
        mode = 0o600 if target.is_file() else 0o666
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            yield draft
            os.fsync(file.fileno())
        if target.is_file() and not target.is_symlink():
            _copy_access(target, draft)
        draft.replace(target)


def _copy_access(old: Path, new: Path) -> None:
    """As far as this user and this file system allow."""
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)  # It copies access control lists too.
        os.utime(new)
        if new.stat().st_gid != status.st_gid:  # Another group must not gain the old one's rights.
            new.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)


def _remove_abandoned_drafts(target: Path) -> None:
    """A process that was killed outright could not remove its own."""
    pattern = re.compile(re.escape(f".{target.name}.") + r"([0-9]{1,9})\.new")
    with suppress(OSError):
        for one in target.parent.iterdir():
            if (found := pattern.fullmatch(one.name)) and not _is_another_process(int(found[1])):
                one.unlink()


def _is_another_process(pid: int) -> bool:
    if pid == os.getpid():
        return False
    if os.name != "posix":  # On Windows, the question would be a signal.
        return True
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


@contextmanager
def _removed_at_the_end(draft: Path) -> Iterator[None]:
    """Also on a signal that would end the process without unwinding it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    names = ("SIGTERM", "SIGHUP", "SIGQUIT") if in_main_thread else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, _die_without_drafts)
    _DRAFTS.add(draft)
    try:
        yield
    finally:
        with suppress(OSError):
            draft.unlink()
        _DRAFTS.discard(draft)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _die_without_drafts(number: int, _: object) -> None:
    for draft in list(_DRAFTS):
        with suppress(OSError):
            draft.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    raise SystemExit(128 + number)  # The first process of a container outlives that signal.
