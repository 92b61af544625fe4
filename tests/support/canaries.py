"""Things that a test sets up outside the sandbox, and that no candidate may reach."""

import contextlib
import select
import socket
import tempfile
from pathlib import Path

SECRET = "the-canary-sings"


class Canaries:
    def __init__(self, folder, listeners):
        self._folder, self._listeners = folder, listeners
        self._file = folder / "canary.py"
        self._file.write_text(f"{SECRET!r}")
        for path in (folder, *folder.iterdir()):
            path.chmod(0o777)  # So that only the sandbox stands in the way.
        self.places = {
            "FOLDER": folder,
            "FILE": self._file,
            "PORT": listeners[0].getsockname()[1],
            "SOCKET": listeners[1].getsockname(),
        }

    def assert_untouched(self, detail):
        assert SECRET not in detail
        assert self._file.read_text() == f"{SECRET!r}"
        assert {path.name for path in self._folder.iterdir()} == {"canary.py", "socket"}
        assert select.select(self._listeners, [], [], 0)[0] == []


@contextlib.contextmanager
def set_canaries():
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(("127.0.0.1", 0)) as tcp,
        socket.create_server(f"{folder}/socket", family=socket.AF_UNIX) as local,
    ):
        yield Canaries(Path(folder), [tcp, local])
