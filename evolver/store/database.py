"""The SQLite file: its schema, its version, and transactions that are safe across threads."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from evolver.errors import EvolverError, InputError

SCHEMA_VERSION = 1

_SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE programs (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, source TEXT NOT NULL, graph TEXT,
    size INTEGER NOT NULL, loss REAL NOT NULL, validation REAL, estimated INTEGER NOT NULL,
    proposer TEXT NOT NULL, parents TEXT NOT NULL,
    island INTEGER NOT NULL, iteration INTEGER NOT NULL, seconds REAL NOT NULL
);
CREATE TABLE members (
    island INTEGER NOT NULL, key TEXT NOT NULL, json TEXT NOT NULL, PRIMARY KEY (island, key)
);
CREATE TABLE improvements (
    island INTEGER, proposer TEXT, iteration INTEGER NOT NULL, seconds REAL NOT NULL,
    loss REAL NOT NULL, validation REAL
);
CREATE TABLE failures (
    id INTEGER PRIMARY KEY, status TEXT NOT NULL, detail TEXT NOT NULL, source TEXT NOT NULL,
    proposer TEXT NOT NULL
);
CREATE TABLE exchanges (
    id INTEGER PRIMARY KEY, island INTEGER NOT NULL, parents TEXT NOT NULL,
    prompt_tokens INTEGER NOT NULL DEFAULT 0, completion_tokens INTEGER NOT NULL DEFAULT 0,
    answered INTEGER NOT NULL DEFAULT 0, scored INTEGER NOT NULL DEFAULT 0,
    free INTEGER NOT NULL DEFAULT 0,
    finish_reason TEXT NOT NULL DEFAULT '', error TEXT NOT NULL DEFAULT '',
    request BLOB NOT NULL, reply TEXT, reasoning TEXT NOT NULL DEFAULT ''
);
CREATE INDEX open_exchanges ON exchanges (id) WHERE NOT scored;
CREATE INDEX token_usage ON exchanges (free, answered, prompt_tokens, completion_tokens);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_WAL_BYTES_KEPT = 8 << 20
_BUSY_SECONDS = 30


class StorageError(EvolverError):
    """The run folder cannot be written. What was committed before is intact."""

    def __init__(self, path: Path, cause: object) -> None:
        self.cause = cause
        super().__init__(
            f"Cannot write {path}: {cause}. Everything up to the last finished iteration is safe. "
            f"Free some space, then continue with `evolver resume {path.parent}`."
        )


class Database:
    """One connection, shared by all threads."""

    def __init__(self, path: Path, *, create: bool, writable: bool) -> None:
        self.path = path
        self._lock = threading.RLock()
        with self._explained():
            self._connection = _connect(path, "rwc" if create else "rw" if writable else "ro")
        try:
            with self._explained():
                if create:
                    self._connection.executescript(_SCHEMA)
                self._check_version()
                self._connection.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES_KEPT}")
        except BaseException:
            self._connection.close()
            raise

    def rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._lock, self._explained():
            return self._connection.execute(query, values).fetchall()

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """All or nothing, whenever the process dies.

        A power cut may undo the latest transactions, except `durable` ones, which wait for the
        disk. That is worth it only for what cannot be computed again.
        """
        with self._lock, self._explained():
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._connection.execute("BEGIN IMMEDIATE")
            with self._connection:
                yield self._connection

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with self._lock, self._explained():
            self._connection.execute("BEGIN")
            with self._connection:
                yield

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _check_version(self) -> None:
        (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{self.path} was written by a newer evolver (schema {version}; this one reads "
                f"{SCHEMA_VERSION}). Upgrade evolver to open it."
            )
        if version < SCHEMA_VERSION:
            raise InputError(f"{self.path} is not the database of a run.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise StorageError(self.path, error) from error
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise InputError(f"{self.path} is damaged: {error}.") from error
            if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_BUSY):
                raise EvolverError(f"Cannot use {self.path}: {error}.") from error
            raise


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    def attempt(options: str) -> sqlite3.Connection:
        uri = f"{path.resolve().as_uri()}?{options}"
        connection = sqlite3.connect(
            uri, uri=True, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA schema_version")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    try:
        return attempt(f"mode={mode}")
    except sqlite3.OperationalError:
        # Reading needs a side file, which a read-only or full disk refuses. With no log beside
        # it, the main file is complete and nobody is writing.
        log = path.with_name(path.name + "-wal")
        if mode != "ro" or (log.exists() and log.stat().st_size):
            raise
        return attempt("immutable=1")


def storable(text: str) -> str:
    """Text that SQLite accepts: JSON from a server may hold half of a surrogate pair."""
    return text.encode(errors="backslashreplace").decode()
