"""A real Dask scheduler and workers, as processes on 127.0.0.1 with no dashboard."""

import contextlib
import json
import os
import subprocess
import sys

from tests.support.leftovers import eventually

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Wherever it lacks a host, Dask finds this machine's address by pointing a socket at a public one.
LAUNCH = """
import sys

def stay_on_loopback(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        assert arguments[1][0] == "127.0.0.1", arguments

sys.addaudithook(stay_on_loopback)
from dask.__main__ import main
main()
"""


class DaskCluster(contextlib.ExitStack):
    def __init__(self, folder, protocol="tcp"):
        super().__init__()
        self._folder, self._protocol = folder, protocol
        self.address = None

    def start_scheduler(self):
        """A second one takes the address of the first."""
        file = self._folder / "scheduler.json"
        file.unlink(missing_ok=True)
        port = self.address.rpartition(":")[2] if self.address else 0
        process = self._start("scheduler", ["--port", port, "--scheduler-file", file], {})
        eventually(lambda: file.exists() and file.read_text().endswith("}"), "Dask listens")
        self.address = json.loads(file.read_text())["address"]
        return process

    def start_worker(self, threads=1, **variables):
        options = ["--nthreads", threads, "--no-nanny", "--local-directory", self._folder]
        return self._start("worker", [self.address, *options], variables)

    def _start(self, role, options, variables):
        command = [sys.executable, "-c", LAUNCH, role, "--protocol", self._protocol, *ON_LOOPBACK]
        with (self._folder / f"{role}.log").open("ab") as log:
            process = subprocess.Popen(
                [*command, *map(str, options)],
                stdout=log,
                stderr=log,
                cwd=self._folder,
                env=os.environ | variables,
            )
        self.enter_context(process)
        self.callback(process.kill)
        return process
