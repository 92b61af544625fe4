"""A run folder on a network file system. The other host is this one under another boot's name."""

import errno
import fcntl
import json
import mmap
import os
import shutil
import threading
import time

import pytest

from evolver.errors import InputError
from evolver.store import folder as folder_module
from evolver.store import sharing
from evolver.store.database import StorageError
from evolver.store.folder import RunFolder
from evolver.store.run import Run
from evolver.store.store import Store
from tests.support.stored_runs import stored_run


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "RENEW_SECONDS", 0.02)
    stored_run(tmp_path / "run", ended=False)
    return RunFolder(tmp_path / "run")


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def leave_record(run, age=0.0):
    (run.path / "run.host").write_text(json.dumps(["node7", "its boot", 41, time.time() - age]))


@pytest.mark.parametrize(
    ("module", "call", "code", "reason"),
    [
        (fcntl, "flock", errno.ENOSYS, "cannot lock files"),
        (fcntl, "flock", errno.ENOLCK, "cannot lock files"),
        (fcntl, "lockf", errno.ENOLCK, "cannot lock files"),
        (mmap, "mmap", errno.ENODEV, "cannot map files"),
    ],
)
def test_an_unfit_file_system_is_refused_and_left_as_it_was(
    run, tmp_path, monkeypatch, module, call, code, reason
):
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.setattr(module, call, failing(code))
    new = RunFolder(tmp_path / "runs" / "new")
    for folder, remedy in ((new, "--out"), (run, "Copy the folder")):
        message = f"{reason}.*{os.strerror(code)}.*{remedy}"
        with pytest.raises(InputError, match=message), folder.locked():
            pytest.fail("it was accepted")
    assert sorted(tmp_path.rglob("*")) == before
    with Run(run.path) as opened:
        assert opened.summary().state == "unfinished"


def test_a_writer_on_another_host_is_noticed_where_locks_do_not_reach_it(run, monkeypatch):
    here = threading.current_thread()
    with run.locked():
        monkeypatch.setattr(folder_module, "lock", lambda *_, **__: True)
        boot = sharing._this_boot()
        monkeypatch.setattr(
            sharing, "_this_boot", lambda: "other" if threading.current_thread() is here else boot
        )
        second = RunFolder(run.path)
        assert second.is_live()
        with (
            pytest.raises(InputError, match=rf"\({os.getpid()} on .+\) is running"),
            second.locked(),
        ):
            pytest.fail("both hosts write")
    assert not second.is_live() and not (run.path / "run.host").exists()


@pytest.mark.parametrize(("age", "silence"), [(1, 0.1), (7200, 7000)])
def test_a_writer_that_died_on_another_host_is_replaced(run, monkeypatch, age, silence):
    monkeypatch.setattr(sharing, "SILENT_SECONDS", silence)
    leave_record(run, age)
    assert not run.is_live()
    with run.locked():
        assert json.loads((run.path / "run.host").read_text())[2] == os.getpid()


@pytest.mark.parametrize("text", ["", "[1", "null", '["a", "b", 1e999, 0]', "\0" * 512])
def test_a_damaged_record_holds_nobody_up(run, text):
    (run.path / "run.host").write_text(text)
    assert not run.is_live()
    with run.locked():
        assert run.is_live()


def test_another_host_reads_the_latest_commit_and_touches_nothing(run):
    with Store.open(run.database, writable=True) as writer:
        writer.remember(note="only in the log")
        leave_record(run)
        (run.path / "run.db-shm").unlink()  # Opening the database itself would make it again.
        before = sorted(run.path.iterdir())
        with Run(run.path) as opened:
            assert opened.store.fact("note") == "only in the log"
            assert opened.summary().state == "running"
            assert sorted(run.path.iterdir()) == before


def test_a_copy_is_taken_again_if_the_log_starts_over_meanwhile(run, monkeypatch):
    copy_file, copies = shutil.copyfile, []
    with Store.open(run.database, writable=True) as writer:
        writer.remember(first="a" * 100_000)

        def copy_and_interfere(source, target):
            copies.append(copy_file(source, target))
            if len(copies) == 1:
                writer._database.rows("PRAGMA wal_checkpoint(RESTART)")
                writer.remember(second="b")

        monkeypatch.setattr(shutil, "copyfile", copy_and_interfere)
        with sharing.private_copy(run.database) as copy, Store.open(copy) as store:
            assert (store.fact("first"), store.fact("second")) == ("a" * 100_000, "b")


def test_a_database_that_cannot_be_opened_in_place_is_read_from_a_copy(run, monkeypatch):
    open_store = Store.open

    def open_elsewhere(path):
        if path == run.database:
            raise StorageError(path, "disk I/O error")
        return open_store(path)

    monkeypatch.setattr(Store, "open", open_elsewhere)
    with Run(run.path) as opened:
        assert opened.summary().best
