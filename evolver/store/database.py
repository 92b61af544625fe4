"""The SQLite file: its schema, its version, and transactions that are safe across threads."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from evolver.errors import EvolverError, InputError

SCHEMA_VERSION = 2

# A new file is made as version 1 and then migrated, so that new and old files cannot differ.
_FIRST_SCHEMA = """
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
PRAGMA user_version = 1;
COMMIT;
"""
_REQUESTED_MODEL = (
    "CASE WHEN json_valid(CAST(request AS TEXT)) "
    "THEN ifnull(json_extract(CAST(request AS TEXT), '$.model'), '') ELSE '' END"
)
# What version 2 adds: table, column, declaration, and the value in a row that version 1 wrote.
_ADDED_COLUMNS = (
    ("programs", "extra", "TEXT NOT NULL DEFAULT '{}'", "'{}'"),
    ("exchanges", "model", "TEXT NOT NULL DEFAULT ''", _REQUESTED_MODEL),
    ("exchanges", "reserved_tokens", "INTEGER NOT NULL DEFAULT 0", "0"),
    ("exchanges", "reasoning_tokens", "INTEGER NOT NULL DEFAULT 0", "0"),
    ("exchanges", "cost", "REAL", "NULL"),
    ("exchanges", "programs", "INTEGER", "NULL"),
    ("exchanges", "improved", "INTEGER NOT NULL DEFAULT 0", "0"),
)
# With this index, totals are read without touching the long texts.
_CHANGED_INDEXES = (
    "DROP INDEX token_usage",
    "CREATE INDEX model_usage ON exchanges (model, free, answered, prompt_tokens, "
    "completion_tokens, reasoning_tokens, cost, programs, improved)",
)
_WAL_BYTES_KEPT = 8 << 20
_BUSY_SECONDS = 30


class StorageError(EvolverError):
    """The run folder cannot be written. What was committed before is intact."""

    def __init__(self, path: Path, cause: object) -> None:
        self.cause = cause
        super().__init__(
            f"Cannot write {path}: {cause}. Everything up to the last finished job is safe. "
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
                    self._connection.executescript(_FIRST_SCHEMA)
                outdated = self._version() < SCHEMA_VERSION
                if outdated and writable:
                    self._migrate()
                elif outdated:
                    self._read_as_current()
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

    def _version(self) -> int:
        (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{self.path} was written by a newer evolver (schema {version}; this one reads "
                f"{SCHEMA_VERSION}). Upgrade evolver to open it."
            )
        if version < 1:
            raise InputError(f"{self.path} is not the database of a run.")
        return int(version)

    def _migrate(self) -> None:
        with self.transaction() as connection:
            for table, column, declaration, value in _ADDED_COLUMNS:
                connection.execute(f"ALTER TABLE {table} ADD COLUMN {column} {declaration}")
                connection.execute(
                    f"UPDATE {table} SET {column} = {value} WHERE {column} IS NOT {value}"
                )
            for statement in _CHANGED_INDEXES:
                connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")

    def _read_as_current(self) -> None:
        """Views in memory stand in front of the old tables, and the file stays as it is."""
        self._connection.execute("PRAGMA temp_store = MEMORY")
        for table in {table for table, *_ in _ADDED_COLUMNS}:
            added = (f"{value} AS {name}" for of, name, _, value in _ADDED_COLUMNS if of == table)
            self._connection.execute(
                f"CREATE TEMP VIEW {table} AS SELECT *, {', '.join(added)} FROM main.{table}"
            )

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
