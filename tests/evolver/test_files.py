import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from evolver.files import replacing
from evolver.store.folder import RunFolder

WRITER = """
import signal, sys
from pathlib import Path
from evolver.files import replacing
for number in (signal.SIGTERM, signal.SIGHUP):
    signal.signal(number, signal.SIG_DFL)
with replacing(Path(sys.argv[1]), "--out") as one, replacing(Path(sys.argv[2]), "--out"):
    one.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def write(path, text):
    with replacing(path, "--out") as draft:
        draft.write_text(text)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "out[1].csv").write_text("old")
    return path


@pytest.fixture
def writer(old):
    """Another process, in the middle of replacing two files."""
    command = [sys.executable, "-c", WRITER, old, old.with_name("second")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert len(list(old.parent.glob(".*.new"))) == 2
        yield process


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o775], ids=oct)
@pytest.mark.parametrize("replace", [write, lambda path, text: RunFolder(path).write(path, text)])
def test_a_replaced_file_keeps_its_permissions_but_not_its_time(old, mode, replace):
    old.chmod(mode)
    os.utime(old, (1, 1))
    replace(old, "new")
    assert (old.read_text(), mode_of(old)) == ("new", mode)
    assert old.stat().st_mtime > 1


def test_a_private_file_is_private_while_it_is_written_through_a_link(old):
    old.chmod(0o600)
    (link := old.with_name("link")).symlink_to(old)
    with replacing(link, "--out") as draft:
        draft.write_text("new")
        assert mode_of(draft) == 0o600
    assert (link.is_symlink(), old.read_text(), mode_of(old)) == (True, "new", 0o600)


def test_a_new_file_has_the_usual_permissions_from_any_thread(old):
    with ThreadPoolExecutor(1) as threads:
        threads.submit(write, new := old.with_name("new"), "new").result()
    assert mode_of(new) == mode_of(old)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_owner_stays_and_no_other_group_gains_access(old, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    os.chown(old, 1234, 5678)
    old.chmod(0o640)
    write(old, "new")
    assert (old.stat().st_uid, old.stat().st_gid, mode_of(old)) == (1234, 5678, 0o640)
    monkeypatch.setattr(os, "chown", refuse)
    write(old, "newer")
    assert mode_of(old) == 0o600


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_file_and_no_draft(old, writer, number):
    writer.send_signal(number)
    assert writer.wait(30) == -number
    assert (list(old.parent.iterdir()), old.read_text()) == ([old], "old")


def test_a_draft_is_cleared_away_only_once_its_writer_is_dead(old, writer):
    draft = old.with_name(f".{old.name}.{writer.pid}.new")
    write(old, "new")
    assert draft.exists()
    writer.kill()
    writer.wait()
    write(old, "newer")
    assert not draft.exists()


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_the_callers_handling_of_signals_is_kept(old, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        write(old, "new")
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)
