"""A run folder that several hosts can see, as on a cluster's network file system.

SQLite's write-ahead log is safe among the processes of one host only, and a file lock may not
reach other hosts. So a writer also leaves a record that names its host, and keeps renewing it.
"""

import errno
import json
import mmap
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from evolver.errors import EvolverError
from evolver.heartbeat import every

RENEW_SECONDS = 2.0
SILENT_SECONDS = 20.0  # A writer that has renewed nothing for so long is dead.
_CLOCKS_AGREE_SECONDS = 3600.0
_RECORD_BYTES = 512  # Always the same, since a host may have cached the size.
_COPY_ATTEMPTS = 10
_WAL_HEADER_BYTES = 32
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENODEV, errno.EINVAL)
NO_LOCKS = (
    "its file system cannot lock files ({}). Lustre needs the mount option `flock` for that, and "
    "NFS its lock service"
)


class HostClaim(NamedTuple):
    host: str
    boot: str
    pid: int
    renewed: float

    @property
    def seems_alive(self) -> bool:
        return time.time() - self.renewed < SILENT_SECONDS


def obstacle(folder: Path) -> str | None:
    """Why SQLite cannot keep a write-ahead log in this folder, if it cannot."""
    import fcntl

    lack = None
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            lack = NO_LOCKS
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            probe.truncate(mmap.PAGESIZE)
            lack = "its file system cannot map files into memory, as SQLite must ({})"
            mmap.mmap(probe.fileno(), mmap.PAGESIZE).close()
    except OSError as error:  # A full disk is reported by whatever writes next.
        if lack and error.errno in _UNSUPPORTED:
            return lack.format(error.strerror)
    return None


class HostRecord:
    """The file that says which host writes to a run. A writer that is killed leaves it behind."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def elsewhere(self) -> HostClaim | None:
        """The writer, alive or not, if it is on another host. On this one the lock tells."""
        try:
            with self._path.open("rb") as file:
                host, boot, pid, renewed = json.loads(file.read(_RECORD_BYTES))
            writer = HostClaim(str(host), str(boot), int(pid), float(renewed))
        except (OSError, ValueError, TypeError, OverflowError):
            return None
        return None if writer.boot == _this_boot() else writer

    def rival(self) -> HostClaim | None:
        """A writer on another host that is seen to renew its record, whatever its clock says."""
        first = self.elsewhere()
        if first is None or time.time() - first.renewed > _CLOCKS_AGREE_SECONDS:
            return None
        deadline = time.monotonic() + SILENT_SECONDS
        while (latest := self.elsewhere()) == first:
            if time.monotonic() > deadline:
                return None
            time.sleep(RENEW_SECONDS / 4)
        return latest

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Name this host for as long as the block lasts."""
        self._write(os.O_CREAT)
        try:
            with every(RENEW_SECONDS, lambda: self._write(0)):
                yield
        finally:
            with suppress(OSError):
                self._path.unlink()

    def _write(self, flags: int) -> None:
        """In place, as a rename would leave readers a stale handle. Closing sends it off."""
        record = HostClaim(socket.gethostname(), _this_boot(), os.getpid(), time.time())
        with (
            suppress(OSError),
            os.fdopen(os.open(self._path, os.O_WRONLY | flags, 0o666), "w") as file,
        ):
            file.write(json.dumps(record).ljust(_RECORD_BYTES - 1) + "\n")


@contextmanager
def private_copy(database: Path) -> Iterator[Path]:
    """The database as of some recent commit, taken without locks or shared memory.

    Until the log starts over, which changes its header, it holds every page that can have changed
    while the main file was being copied. SQLite ignores a transaction that was cut at its end.
    """
    log = database.with_name(f"{database.name}-wal")
    with tempfile.TemporaryDirectory(prefix="evolver-run-", ignore_cleanup_errors=True) as folder:
        copy, logs_copy = Path(folder, database.name), Path(folder, log.name)
        for _ in range(_COPY_ATTEMPTS):
            try:
                header = _header(log)
                shutil.copyfile(database, copy)
                logs_copy.unlink(missing_ok=True)
                with suppress(FileNotFoundError):
                    shutil.copyfile(log, logs_copy)
                if _header(log) == header:
                    break
            except OSError as error:
                raise EvolverError(f"Cannot copy {database} to read it: {error}.") from None
        else:
            raise EvolverError(f"{database} changes too fast to be read from another host.")
        yield copy


def _header(log: Path) -> bytes:
    with suppress(FileNotFoundError), log.open("rb") as file:
        return file.read(_WAL_HEADER_BYTES)
    return b""


def _this_boot() -> str:
    """Names the running kernel. Its containers share locks and memory, whatever they are called."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()
