import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from evolver.errors import InputError
from evolver.store.database import SCHEMA_VERSION, Database, StorageError
from evolver.store.program import Program
from evolver.store.records import Failure, StoredProgram, Usage
from evolver.store.store import FAILURES_KEPT, Changes, Store
from sandbox.verdict import Status
from tests.support.runs import bred


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a run?#%.db"


@pytest.fixture
def store(path):
    with Store.create(path) as store:
        yield store


def stored(program):
    return StoredProgram(program, program.source or "printed", 1, 2, 3.5)


def answered(store, reply="text"):
    exchange = store.exchanges.record_prompt(b"\xff{}", island=1, parents=["p"])
    store.exchanges.record_reply(exchange, reply, prompt_tokens=3, completion_tokens=5)
    return exchange


def test_programs_come_back_as_they_went_in(store):
    written = Program("d", "'); DROP TABLE programs; --", None, 4, 0.1, 0.2, "llm", ("a", "b"))
    programs = [stored(written), *(stored(bred(n, 1 / 3)) for n in range(1500))]
    store.commit(Changes(programs=programs))
    assert list(store.programs()) == programs
    assert store.program_counts() == {"llm": 1, "cgp": 1500}


def test_a_failed_commit_leaves_no_trace(store):
    store.exchanges.mark_scored([answered(store)])
    broken = Failure(Status.ERROR, "detail", proposer=None)
    with pytest.raises(sqlite3.IntegrityError):
        store.commit(Changes({"tally": 1}, [stored(bred(1, 1.0))], failures=[broken]))
    assert store.fact("tally") is None
    assert list(store.programs()) == []
    assert len(store.exchanges.unscored()) == 1


def test_a_reply_is_safe_at_once_and_scored_only_with_its_iteration(store, path):
    exchange = answered(store)
    store.exchanges.mark_scored([exchange])
    with Store.open(path) as reader:
        (waiting,) = reader.exchanges.unscored()
        assert (waiting.request, waiting.reply, waiting.parents) == (b"\xff{}", "text", ("p",))
        store.commit(Changes())
        assert reader.exchanges.unscored() == []


def test_prompts_in_flight_are_told_from_those_given_up(store):
    flying, failed, free = (
        store.exchanges.record_prompt(b"{}", island=0, parents=()) for _ in range(3)
    )
    store.exchanges.record_error(failed, "timed out")
    store.exchanges.record_error(free, "401", free=True)
    errors = {exchange.id: exchange.error for exchange in store.exchanges}
    assert errors == {flying: "", failed: "timed out", free: "401"}
    assert store.exchanges.usage().prompts == 2


def test_replies_from_many_threads_are_all_kept(store):
    with ThreadPoolExecutor(4) as threads:
        ids = list(threads.map(lambda _: answered(store, "half a pair \ud800\0."), range(70)))
    assert [exchange.id for exchange in store.exchanges] == sorted(ids)
    assert store.exchanges.usage() == Usage(70, 70, 210, 350)


def test_only_the_latest_failures_of_each_verdict_are_kept(store):
    store.commit(Changes(failures=[Failure(Status.TIMEOUT, "rare")]))
    store.commit(Changes(failures=[Failure(Status.ERROR, str(n), "x" * 9999) for n in range(99)]))
    rare, *common = store.failures()
    assert rare.detail == "rare"
    assert [int(failure.detail) for failure in common] == list(range(99 - FAILURES_KEPT, 99))
    assert len(common[0].source) < 9999


def test_a_snapshot_does_not_see_later_commits(store, path):
    store.remember(count=1)
    with Store.open(path) as reader, reader.snapshot():
        before = reader.fact("count")
        store.remember(count=2)
        assert reader.fact("count") == before == 1


def test_a_newer_schema_is_refused(store, path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    with pytest.raises(InputError, match="newer evolver"):
        Store.open(path)


@pytest.mark.parametrize("content", [b"", b"not a database at all" * 99])
def test_another_file_is_refused_and_left_alone(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"damaged|not the database"):
        Store.open(path, writable=True)
    assert path.read_bytes() == content


def test_a_full_database_says_how_to_go_on_and_keeps_what_it_had(path):
    database = Database(path, create=True, writable=True)
    with Store(database) as store:
        store.remember(count=1)
        database.rows("PRAGMA max_page_count = 1")
        with pytest.raises(StorageError, match="evolver resume"):
            store.commit(Changes({"count": 2, "large": "x" * 100_000}))
        assert store.fact("count") == 1
