"""A Docker engine of a test's own, which it may configure, stop and restart.

with private_engine() as engine:
    monkeypatch.setenv("DOCKER_HOST", engine.host)
    ...
    engine.restart()
"""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import docker
import pytest

PATIENCE_SECONDS = 120


class Engine:
    def __init__(self, folder, settings):
        self._folder = folder
        self._process = None
        self.host = f"unix://{folder}/docker.sock"
        isolated = {
            "hosts": [self.host],
            "data-root": f"{folder}/data",
            "exec-root": f"{folder}/run",
            "pidfile": f"{folder}/pid",
            "containerd-namespace": uuid.uuid4().hex,
            "bridge": "none",
            **dict.fromkeys(("iptables", "ip6tables", "ip-forward", "ip-masq"), False),
        }
        (folder / "daemon.json").write_text(json.dumps(isolated | settings))

    def client(self):
        return contextlib.closing(docker.APIClient(self.host, timeout=PATIENCE_SECONDS))

    def start(self):
        # In namespaces of its own, it can touch neither the host's bridges nor its mounts.
        command = ["unshare", "--net", "--mount", "dockerd"]
        with (self._folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                [*command, "--config-file", self._folder / "daemon.json"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(docker.errors.DockerException, OSError), self.client():
                return
            time.sleep(0.1)
        pytest.fail(f"dockerd did not start:\n{(self._folder / 'log').read_text()[-2000:]}")

    def stop(self):
        """Shut down as a service manager would. Every container ends."""
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(PATIENCE_SECONDS)
            finally:
                self._process.kill()
                self._process = None

    def restart(self):
        self.stop()
        self.start()


@contextlib.contextmanager
def private_engine(**settings):
    """A started engine with no images. `settings` go into its daemon.json."""
    if os.geteuid() != 0 or not (shutil.which("dockerd") and shutil.which("unshare")):
        pytest.skip("a private engine needs root, dockerd and unshare")
    # Not under pytest's tmp_path, which is too long for a socket's address.
    folder = Path(tempfile.mkdtemp(prefix="engine-"))
    engine = Engine(folder, settings)
    try:
        engine.start()
        yield engine
    finally:
        engine.stop()
        shutil.rmtree(folder, ignore_errors=True)
