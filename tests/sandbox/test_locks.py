import errno
import fcntl

import pytest

from sandbox.backends.image import _build_lock
from sandbox.locks import lock


def failing(code):
    def fail(*_):
        raise OSError(code, "refused")

    return fail


def test_readers_share_a_lock_and_keep_a_writer_out(tmp_path):
    path = tmp_path / "lock"
    with path.open("w") as writer:
        with path.open() as first, path.open() as second:
            assert lock(first.fileno(), shared=True) and lock(second.fileno(), shared=True)
            assert not lock(writer.fileno())
        assert lock(writer.fileno())


def test_a_server_that_denies_access_means_that_the_lock_is_held(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.EACCES))
    assert not lock(0)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_an_image_is_built_where_files_cannot_be_locked(monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", failing(code))
    with _build_lock("test"), pytest.raises(OSError, match="refused"):
        lock(0)
