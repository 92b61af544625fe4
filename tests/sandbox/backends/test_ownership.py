import tempfile

from sandbox import Sandbox
from sandbox.backends.local import SCRATCH_PREFIX
from sandbox.backends.ownership import is_dead, own_name
from tests.support.owners import dead_owner


def test_an_owner_is_dead_only_when_that_is_certain():
    scope, pid, started = own_name().split("-")
    assert not is_dead(own_name())
    assert is_dead(dead_owner())
    assert is_dead(f"{scope}-{pid}-{int(started) - 1}"), "the id was given out again"
    assert not is_dead(dead_owner().replace(scope, "elsewhere"))
    assert not any(map(is_dead, ["", scope, f"{scope}-x-1", f"{scope}-{'9' * 30}-1"]))


def test_scratch_folders_of_dead_owners_are_swept(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    dead, alive = (tmp_path / f"{SCRATCH_PREFIX}{name}.x" for name in (dead_owner(), own_name()))
    dead.mkdir()
    alive.mkdir()
    Sandbox("local").close()
    assert list(tmp_path.iterdir()) == [alive]
