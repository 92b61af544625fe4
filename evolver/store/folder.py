"""A run's folder: what is where, who may write to it, and files that are never half written."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from evolver.errors import InputError
from evolver.files import drafting
from evolver.store.database import StorageError
from evolver.store.sharing import NO_LOCKS, HostRecord, obstacle, private_copy
from evolver.store.store import Store
from sandbox.locks import lock

_LOCK_SECONDS = 1.0  # `is_live` holds the lock for an instant, which must not look like a run


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.database = self.path / "run.db"
        self.settings = self.path / "settings.toml"
        self.task = self.path / "task"
        self.best = self.path / "best.py"
        self.log = self.path / "log.jsonl"
        self._lock = self.path / "run.lock"
        self._host = HostRecord(self.path / "run.host")
        self._draft = self.path / "run.db.new"
        self._made: list[Path] = []

    @classmethod
    def numbered(cls, task: str, parent: Path = Path("runs")) -> Self:
        """Make `runs/TASK-N` for the first N that is free, even among runs that start together."""
        stem = "".join(char if char.isalnum() or char in "-_" else "-" for char in task[:60])
        number = 1
        while not (folder := cls(parent / f"{stem}-{number}"))._make():
            number += 1
        return folder

    def check_free(self) -> None:
        """Refuse a folder in which a new run would overwrite anything."""
        try:
            nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
            taken = [path for path in self._contents() if path.is_symlink() or path.exists()]
        except OSError as error:
            raise InputError(f"Cannot use the folder {self.path}: {error.strerror}.") from None
        if not nearest.is_dir():
            raise InputError(f"Cannot make the folder {self.path}: {nearest} is a file.")
        if self.database in taken:
            raise InputError(
                f"{self.path} already holds a run. Continue it with `evolver resume {self.path}`, "
                "or choose another --out."
            )
        if taken and not self._draft.exists():
            raise InputError(f"A run would overwrite {taken[0]}. Choose another --out.")

    def check_holds_run(self) -> None:
        try:
            if self.database.is_file():
                return
            what = "holds no run" if self.path.is_dir() else "is not a folder"
        except OSError as error:
            what = f"cannot be read: {error.strerror}"
        raise InputError(f"{self.path} {what}. Give the folder that `evolver run` wrote.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock however the process ends."""
        self._make()
        try:
            file = self._lock.open("a")
        except OSError as error:
            raise InputError(f"Cannot write to {self.path}: {error.strerror}.") from None
        with ExitStack() as held:
            # Last, since on a network file system a deleted file stays for as long as it is open.
            held.callback(self._remove_if_empty)
            self._take_lock(held.enter_context(file).fileno())
            if rival := self._host.rival():
                raise self._in_use(f"Another process ({rival.pid} on {rival.host})")
            with self._host.kept():
                yield

    def is_live(self) -> bool:
        if (writer := self._host.elsewhere()) and writer.seems_alive:
            return True
        try:
            with self._lock.open() as file:
                return not lock(file.fileno(), shared=True)
        except OSError:
            return False

    @contextmanager
    def reading(self) -> Iterator[Store]:
        """The database, or a copy of it where opening it would fail or could harm its writer."""
        with ExitStack() as held:
            store = None
            if not self._host.elsewhere():
                with suppress(StorageError):
                    store = Store.open(self.database)
            store = store or Store.open(held.enter_context(private_copy(self.database)))
            yield held.enter_context(store)

    def create(self, fill: Callable[[Store], None]) -> None:
        """Lay out a new run under the lock. It becomes one only when its database is renamed."""
        self.check_free()
        self._clear()
        try:
            with Store.create(self._draft) as store:
                fill(store)
            self._draft.rename(self.database)
        except BaseException as error:
            self.discard()
            cause = error.cause if isinstance(error, StorageError) else error
            if isinstance(error, OSError | StorageError):
                raise InputError(f"Cannot start a run in {self.path}: {cause}.") from error
            raise

    def discard(self) -> None:
        """Take back what `create` made, when the run could not start."""
        self._clear()
        self._lock.unlink(missing_ok=True)

    def write(self, path: Path, text: str) -> None:
        """Readers see the old text or the new, even after a crash or on a full disk."""
        try:
            with drafting(path) as draft:
                draft.write_text(text, encoding="utf-8")
        except OSError as error:
            raise StorageError(path, error.strerror) from error

    def _take_lock(self, descriptor: int) -> None:
        deadline = time.monotonic() + _LOCK_SECONDS
        try:
            while not lock(descriptor):
                if time.monotonic() > deadline:
                    raise self._in_use("Another process")
                time.sleep(0.05)
        except OSError as error:
            reason: str | None = NO_LOCKS.format(error.strerror)
        else:
            reason = obstacle(self.path)
        if reason is None:
            return
        holds_run = self.database.exists()
        if not holds_run:
            self._lock.unlink(missing_ok=True)
        if sys.platform == "win32":
            raise InputError("A search does not run on Windows itself. Use WSL.")
        remedy = "Copy the folder to" if holds_run else "Give --out a folder on"
        raise InputError(
            f"A run cannot be kept safely in {self.path}: {reason}. {remedy} a local disk."
        )

    def _in_use(self, by: str) -> InputError:
        return InputError(
            f"{by} is running in {self.path}. Follow it with `evolver status {self.path}`, "
            "or stop it first."
        )

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            for folder in self._made:
                folder.rmdir()

    def _make(self) -> bool:
        """Whether this call made the folder."""
        try:
            missing = [path for path in (self.path, *self.path.parents) if not path.exists()]
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                self.path.mkdir()
                self._made = missing
                return True
        except OSError as error:
            raise InputError(f"Cannot make the folder {self.path}: {error.strerror}.") from None
        return False

    def _contents(self) -> tuple[Path, ...]:
        return self.database, self.settings, self.task, self.best, self.log

    def _clear(self) -> None:
        shutil.rmtree(self.task, ignore_errors=True)
        for path in (self.settings, self.log, self.database, self._draft):
            for suffix in ("", "-wal", "-shm"):
                path.with_name(path.name + suffix).unlink(missing_ok=True)
