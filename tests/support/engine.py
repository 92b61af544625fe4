"""A Docker or Podman engine of a test's own, which it may configure, stop and restart.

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


PODMAN_SETTINGS = """\
[engine]
runtime = "runc"  # crun refuses a host that mounts both versions of cgroups.
cgroup_manager = "cgroupfs"
events_logger = "file"
lock_type = "file"
tmp_dir = "{folder}/tmp"
image_copy_tmp_dir = "{folder}"
[network]
network_config_dir = "{folder}/networks"
"""
# For the `podman` that cleans up after a container too, so not on the command line.
PODMAN_STORAGE = """\
[storage]
driver = "overlay"
graphroot = "{folder}/data"
runroot = "{folder}/run"
"""


def _dockerd(folder, host, settings):
    isolated = {
        "hosts": [host],
        "data-root": f"{folder}/data",
        "exec-root": f"{folder}/run",
        "pidfile": f"{folder}/pid",
        "containerd-namespace": uuid.uuid4().hex,
        "bridge": "none",
        **dict.fromkeys(("iptables", "ip6tables", "ip-forward", "ip-masq"), False),
    }
    (folder / "daemon.json").write_text(json.dumps(isolated | settings))
    return ["dockerd", "--config-file", folder / "daemon.json"]


def _podman(folder, host, variables):
    files = {"CONTAINERS_CONF": PODMAN_SETTINGS, "CONTAINERS_STORAGE_CONF": PODMAN_STORAGE}
    for name, text in files.items():
        (folder / name).write_text(text.format(folder=folder))
    variables = variables | {name: folder / name for name in files}
    service = ["podman", "system", "service", "--time=0", host]
    return ["env", *(f"{name}={value}" for name, value in variables.items()), *service]


class Engine:
    def __init__(self, folder, program, settings):
        self._folder = folder
        self._process = None
        self.host = f"unix://{folder}/docker.sock"
        self._command = {"dockerd": _dockerd, "podman": _podman}[program](
            folder, self.host, settings
        )

    def client(self):
        return contextlib.closing(docker.APIClient(self.host, timeout=PATIENCE_SECONDS))

    def start(self):
        # In namespaces of its own, it can touch neither the host's bridges nor its mounts.
        with (self._folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                ["unshare", "--net", "--mount", *self._command],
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
        pytest.fail(f"the engine did not start:\n{(self._folder / 'log').read_text()[-2000:]}")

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
def private_engine(program="dockerd", **settings):
    """A started engine with no images. `settings` go into daemon.json, or Podman's environment."""
    if os.geteuid() != 0 or not (shutil.which(program) and shutil.which("unshare")):
        pytest.skip(f"a private engine needs root, {program} and unshare")
    # Not under pytest's tmp_path, which is too long for a socket's address.
    folder = Path(tempfile.mkdtemp(prefix="engine-"))
    engine = Engine(folder, program, settings)
    try:
        engine.start()
        yield engine
    finally:
        engine.stop()
        shutil.rmtree(folder, ignore_errors=True)
