import sqlite3
from contextlib import closing

import pytest

from evolver.store import database
from evolver.store.store import Store


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "run.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(database._FIRST_SCHEMA)
        with connection:
            connection.executemany(
                "INSERT INTO exchanges (island, parents, request, reply, answered, prompt_tokens) "
                "VALUES (0, '[]', ?, 'text', 1, 7)",
                [(b'{"model": "first"}',), (b"\xff",)],
            )
            connection.execute(
                "INSERT INTO programs VALUES (1, 'k', 'text', NULL, 3, 1, 1, 0, '', '[]', 0, 0, 0)"
            )
    return path


def contents(path, *, writable):
    with Store.open(path, writable=writable) as store:
        return list(store.exchanges), store.exchanges.usage_by_model(), list(store.programs())


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_version_1_reads_the_same_untouched_as_migrated(old):
    before = old.read_bytes()
    exchanges, usage, programs = contents(old, writable=False)
    assert old.read_bytes() == before
    assert [(one.model, one.cost) for one in exchanges] == [("first", None), ("", None)]
    assert programs[0].listing == "text"
    assert contents(old, writable=True) == (exchanges, usage, programs)
    assert version(old) == 2


def test_a_migration_that_fails_leaves_version_1(old, monkeypatch):
    expected = contents(old, writable=False)
    with monkeypatch.context() as patch, pytest.raises(sqlite3.Error):
        patch.setattr(database, "_CHANGED_INDEXES", ("DROP INDEX absent",))
        Store.open(old, writable=True)
    assert version(old) == 1
    assert contents(old, writable=True) == expected
