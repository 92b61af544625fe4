"""Everything that a run remembers, and the one transaction that saves each change."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, Self

from evolver.core.graph import Graph
from evolver.store.database import Database, storable
from evolver.store.exchanges import Exchanges
from evolver.store.program import Program
from evolver.store.records import Failure, Improvement, StoredProgram
from sandbox.verdict import Status

FAILURES_KEPT = 20  # of each verdict
_FAILURE_CHARACTERS = 4000
_PAGE = 1000
_EXTRA_FIELDS = ("metrics", "feedback", "written", "behaviour")  # which few programs have
_PROGRAM_COLUMNS = (
    "key, source, graph, size, loss, validation, estimated, proposer, parents, extra, "
    "island, iteration, seconds"
)


@dataclass
class Changes:
    """What a commit adds to the database. `facts` replace JSON values of the same name."""

    facts: dict[str, Any] = field(default_factory=dict)
    programs: list[StoredProgram] = field(default_factory=list)
    improvements: list[Improvement] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    joined: list[tuple[int, Program]] = field(default_factory=list)
    left: list[tuple[int, str]] = field(default_factory=list)
    forgotten: list[str] = field(default_factory=list)

    def forget(self, fact: str) -> None:
        self.facts.pop(fact, None)
        self.forgotten.append(fact)


class Store:
    """A run's database. Safe to use from any thread; other processes may read it meanwhile."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.exchanges = Exchanges(database)

    @classmethod
    def create(cls, path: Path) -> Self:
        return cls(Database(path, create=True, writable=True))

    @classmethod
    def open(cls, path: Path, *, writable: bool = False) -> Self:
        return cls(Database(path, create=False, writable=writable))

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def commit(self, changes: Changes) -> None:
        """Save the changes, together with the marks on the replies that they scored."""
        with self._database.transaction() as connection:
            connection.executemany("DELETE FROM facts WHERE name = ?", zip(changes.forgotten))
            _write_facts(connection, changes.facts)
            connection.executemany(
                f"INSERT OR IGNORE INTO programs ({_PROGRAM_COLUMNS}) VALUES (?{', ?' * 12})",
                map(_program_row, changes.programs),
            )
            connection.executemany(
                "INSERT INTO improvements VALUES (?, ?, ?, ?, ?, ?)",
                map(astuple, changes.improvements),
            )
            connection.executemany("DELETE FROM members WHERE island = ? AND key = ?", changes.left)
            connection.executemany(
                "INSERT OR REPLACE INTO members VALUES (?, ?, ?)",
                ((island, one.key, _dump(one.to_json())) for island, one in changes.joined),
            )
            connection.executemany(
                "UPDATE exchanges SET scored = 1 WHERE id = ?",
                ((exchange,) for exchange in self.exchanges.take_marks()),
            )
            _write_failures(connection, changes.failures)

    def remember(self, **facts: Any) -> None:
        """Save JSON values by name, outside any iteration."""
        with self._database.transaction(durable=True) as connection:
            _write_facts(connection, facts)

    def snapshot(self) -> AbstractContextManager[None]:
        """Reads inside the block agree with each other, whatever a live run commits meanwhile."""
        return self._database.snapshot()

    def fact(self, name: str) -> Any:
        """The value saved under `name`, or None."""
        rows = self._database.rows("SELECT json FROM facts WHERE name = ?", (name,))
        return json.loads(rows[0][0]) if rows else None

    def facts_of(self, group: str) -> dict[str, Any]:
        """The values saved as `group/name`, by name."""
        rows = self._database.rows("SELECT * FROM facts WHERE name GLOB ?", (f"{group}/*",))
        return {name.removeprefix(f"{group}/"): json.loads(text) for name, text in rows}

    def members(self, island: int) -> list[Program]:
        rows = self._database.rows("SELECT json FROM members WHERE island = ?", (island,))
        return [Program.from_json(json.loads(text)) for (text,) in rows]

    def __contains__(self, key: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM programs WHERE key = ?", (key,)))

    def program(self, key: str) -> StoredProgram | None:
        rows = self._database.rows(f"SELECT {_PROGRAM_COLUMNS} FROM programs WHERE key = ?", (key,))
        return _stored_program(rows[0]) if rows else None

    def programs(self) -> Iterator[StoredProgram]:
        """Every stored program, oldest first, read a page at a time."""
        query = f"SELECT id, {_PROGRAM_COLUMNS} FROM programs WHERE id > ? ORDER BY id LIMIT ?"
        last = 0
        while rows := self._database.rows(query, (last, _PAGE)):
            yield from (_stored_program(row[1:]) for row in rows)
            last = rows[-1][0]

    def program_counts(self) -> dict[str, int]:
        """How many programs of each proposer are stored."""
        return dict(self._database.rows("SELECT proposer, count(*) FROM programs GROUP BY 1"))

    def lowest_by_size(self) -> list[tuple[int, float]]:
        """The lowest stored validation loss of each size, estimates included, smallest first."""
        return self._database.rows(
            "SELECT size, min(validation) FROM programs WHERE validation NOT NULL "
            "GROUP BY size ORDER BY size"
        )

    def lineage(self, key: str, limit: int = 200) -> list[StoredProgram]:
        """A program, then its stored ancestors, nearest first."""
        found: list[StoredProgram] = []
        queue = [key]
        for ancestor in queue:
            if len(found) < limit and (stored := self.program(ancestor)):
                found.append(stored)
                queue.extend(parent for parent in stored.program.parents if parent not in queue)
        return found

    def improvements(self) -> list[Improvement]:
        rows = self._database.rows("SELECT * FROM improvements ORDER BY rowid")
        return [Improvement(*row) for row in rows]

    def failures(self) -> list[Failure]:
        """The latest few failures of each verdict."""
        rows = self._database.rows(
            "SELECT status, detail, source, proposer FROM failures ORDER BY id"
        )
        return [Failure(Status(status), *rest) for status, *rest in rows]


def _dump(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _write_facts(connection: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    connection.executemany(
        "INSERT OR REPLACE INTO facts VALUES (?, ?)",
        ((name, _dump(value)) for name, value in facts.items()),
    )


def _write_failures(connection: sqlite3.Connection, failures: list[Failure]) -> None:
    for failure in failures:
        texts = (storable(text[:_FAILURE_CHARACTERS]) for text in (failure.detail, failure.source))
        connection.execute(
            "INSERT INTO failures (status, detail, source, proposer) VALUES (?, ?, ?, ?)",
            (failure.status.value, *texts, failure.proposer),
        )
    for status in {failure.status.value for failure in failures}:
        connection.execute(
            "DELETE FROM failures WHERE id IN "
            "(SELECT id FROM failures WHERE status = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
            (status, FAILURES_KEPT),
        )


def _program_row(stored: StoredProgram) -> tuple[object, ...]:
    program = stored.program
    graph = _dump(program.graph.to_json()) if program.graph else None
    scores = (program.size, program.loss, program.validation, program.estimated)
    extra = _dump({name: value for name in _EXTRA_FIELDS if (value := getattr(program, name))})
    origin = (program.proposer, _dump(program.parents), extra, stored.island, stored.iteration)
    return (program.key, stored.listing, graph, *scores, *origin, stored.seconds)


def _stored_program(row: Any) -> StoredProgram:
    key, listing, graph, size, loss, validation, estimated, proposer, parents, extra, *origin = row
    optional = json.loads(extra)
    program = Program(
        key=key,
        source="" if estimated else listing,
        graph=Graph.from_json(json.loads(graph)) if graph else None,
        size=size,
        loss=loss,
        validation=validation,
        proposer=proposer,
        parents=tuple(json.loads(parents)),
        behaviour=tuple(optional.pop("behaviour", ())),
        **optional,
    )
    return StoredProgram(program, listing, *origin)
