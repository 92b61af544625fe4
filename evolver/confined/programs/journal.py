"""What the stand-ins saw, told past the evaluator, which may swallow any exception.

The journal is a folder, because stand-ins may live in any thread or subprocess of the evaluator.
No program can open it.
"""

import json
import mmap
import os
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from evolver.confined.programs.channel import MAX_DETAIL_CHARACTERS
from sandbox.verdict import Status, Verdict

# A stand-in's flags: a request is open, a call has returned, the evaluator has used an object.
WAITING, ANSWERED, USED_OBJECT = _FLAGS = range(3)
# Notes: an exception in a call, a name that was missing, an object that was given, and the rest.
RAISED, MISSING, OBJECT, REMARK = "raised", "missing", "object", "remark"
START_METHODS = "methods"  # A note from the supervisor, for the stand-ins.


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def listen(self) -> socket.socket:
        listener = socket.socket(socket.AF_UNIX)
        self._address(listener, bind=True)
        listener.listen()
        return listener

    def connect(self) -> socket.socket:
        """A stream to a new process, in which the program is ready to be loaded."""
        stream = socket.socket(socket.AF_UNIX)
        stream.settimeout(None)
        self._address(stream, bind=False)
        return stream

    def new_state(self) -> mmap.mmap:
        """Flags that outlive a stand-in's process, and cost nothing to set."""
        descriptor, _ = tempfile.mkstemp(".state", dir=self.folder)
        with os.fdopen(descriptor, "r+b", buffering=0) as file:
            file.write(bytes(len(_FLAGS)))
            return mmap.mmap(descriptor, len(_FLAGS))

    def any_state(self, flag: int) -> bool:
        return any(
            path.read_bytes()[flag : flag + 1] == b"\1" for path in self.folder.glob("*.state")
        )

    def fail(self, verdict: Verdict) -> None:
        """Settle the verdict, whatever the evaluator goes on to return."""
        self.note("failure", json.dumps([verdict.status, verdict.detail[:MAX_DETAIL_CHARACTERS]]))

    def failure(self) -> Verdict | None:
        if not (text := self.noted("failure")):
            return None
        status, detail = json.loads(text)
        return Verdict(Status(status), detail=detail)

    def note(self, name: str, text: str) -> None:
        """Only the first note of each name is kept."""
        if not (self.folder / name).exists():
            with tempfile.NamedTemporaryFile(dir=self.folder) as draft, suppress(FileExistsError):
                draft.write(text.encode(errors="backslashreplace"))
                draft.flush()
                os.link(draft.name, self.folder / name)

    def noted(self, name: str) -> str:
        with suppress(FileNotFoundError):
            return (self.folder / name).read_text(encoding="utf-8")
        return ""

    def obstacle(self) -> str:
        """What may have kept the evaluator from scoring the program."""
        missing = "" if self.any_state(ANSWERED) else self.noted(MISSING)
        unused = "" if self.any_state(USED_OBJECT) else self.noted(OBJECT)
        return missing or unused or self.noted(REMARK)

    def _address(self, stream: socket.socket, *, bind: bool) -> None:
        # A socket's path may have only 107 bytes, and the folder's own can be longer.
        folder = os.open(self.folder, os.O_PATH)
        try:
            (stream.bind if bind else stream.connect)(f"/proc/self/fd/{folder}/socket")
        finally:
            os.close(folder)
