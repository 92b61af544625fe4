"""The supervisor's end of the fork servers."""

import json
import os
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Any

from evolver.confined.programs import fork_server
from evolver.confined.programs.plan import Plan
from evolver.confined.programs.workspace import Workspace, shared_modules

_ENVIRONMENT = {
    "MALLOC_ARENA_MAX": "1",  # Each thread would otherwise map 64 MB of the program's limit.
    "MPLBACKEND": "agg",
    "PYTHONDONTWRITEBYTECODE": "1",
}


class ForkServer:
    def __init__(self, role: str, workspace: Workspace, plan: Plan) -> None:
        self._control, other_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        preload = plan.preload if role == fork_server.PROGRAM else plan.evaluator_preload
        arguments = role, str(workspace.root), list(preload), shared_modules(plan)
        code = f"import sys; sys.path[:] = {sys.path!r}; import {fork_server.__name__} as server; "
        with other_end:
            self._process = subprocess.Popen(
                [sys.executable, "-S", "-P", "-u", "-c", f"{code}server.main{arguments!r}"],
                stdin=other_end.fileno(),
                env={**os.environ, **_ENVIRONMENT},
            )

    def order(self, what: str, stream: socket.socket | None = None, **details: object) -> Any:
        self.send(what, stream, **details)
        return self.reply()

    def send(self, what: str, stream: socket.socket | None = None, **details: object) -> None:
        message = json.dumps({"do": what, **details}).encode()
        with suppress(ConnectionError):
            socket.send_fds(self._control, [message], [stream.fileno()] if stream else [])

    def close(self) -> None:
        self._control.close()
        self._process.wait()

    def reply(self) -> Any:
        with suppress(ConnectionError):
            if reply := self._control.recv(fork_server.MAX_ORDER_BYTES):
                return json.loads(reply)
        print("the fork server of a program task has ended", file=sys.stderr)
        os._exit(1)  # No program can cause that. The host tries again on a new worker.


class ForkServers:
    """One for evaluators and one for programs. They start, and sweep, side by side.

    `fault` says why one could not start.
    """

    def __init__(self, workspace: Workspace, plan: Plan) -> None:
        self.evaluators = ForkServer(fork_server.EVALUATOR, workspace, plan)
        self.programs = ForkServer(fork_server.PROGRAM, workspace, plan)
        faults = [self.evaluators.reply(), self.programs.reply()]
        self.fault: str | None = faults[0] or faults[1]

    def sweep(self) -> Any:
        """End every process, and return the endings of the programs'."""
        for server in (self.evaluators, self.programs):
            server.send(fork_server.SWEEP)
        self.evaluators.reply()
        return self.programs.reply()

    def close(self) -> None:
        self.evaluators.close()
        self.programs.close()
