"""Whatever befalls a run, it loses nothing, leaves nothing, and ends as if undisturbed."""

import contextlib
import errno
import os
import random
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

import docker
import pytest

import evolver
import sandbox as sandbox_package
from evolver.resources import data_folder
from evolver.search.tuning import LAG
from evolver.store.run import Run
from tests.support.engine import private_engine
from tests.support.runs import (
    HANG_SECONDS,
    QUICK_TOML,
    started,
    summary_of,
    wait_until,
    write_task,
)

psutil = pytest.importorskip("psutil")

from tests.support.leftovers import (  # noqa: E402
    alive,
    containers,
    engine,
    eventually,
    sandbox_processes,
)

LONGEST_PAUSE = 0.5


@pytest.fixture(scope="module")
def copied_source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for package in (evolver, sandbox_package):
        shutil.copytree(Path(package.__file__).parent, folder / package.__name__)
    for name in ("tasks", "prompts", "containers"):
        shutil.copytree(data_folder(name), folder / name)
    return folder


@pytest.fixture(autouse=True)
def frozen_source(copied_source, monkeypatch):
    """Each resume imports evolver anew, so an edit during a test would change the search midway."""
    monkeypatch.chdir(copied_source)  # `python -m` looks here first.


class Search:
    """An endless run, and the checks that must hold after each fault."""

    def __init__(self, folder, backend, out=None):
        task = write_task(folder / "toy")
        (task / "quick.toml").write_text(QUICK_TOML)
        self._command = ["run", task, "--config", task / "quick.toml", "--seed", 3]
        self._folder, self._backend = folder, backend
        self.out = out or folder / "run"
        self.iterations, self._kept = 0, set()

    def start(self):
        if self.out.exists():
            return started("resume", self.out)
        options = ["--sandbox", self._backend, "--workers", 1, "--time", "1h"]
        return started(*self._command, *options, "--out", self.out)

    def await_progress(self, process):
        # The iterations under way may have had their last answers before the fault.
        target = self.iterations + LAG + 2
        wait_until(process, self.out, lambda summary: summary.iterations >= target)
        self.check_database()

    def check_database(self):
        """It is sound, and holds all that it held at the last check."""
        address = f"{(self.out / 'run.db').as_uri()}?mode=ro"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        with Run(self.out) as run, run.store.snapshot():
            iterations, kept = run.tally().iterations, {*run.programs(), *run.store.improvements()}
        assert iterations >= self.iterations
        assert kept >= self._kept
        self.iterations, self._kept = iterations, kept

    def check_ending(self):
        self.check_database()
        limit = ["--max-iterations", self.iterations + 3]
        disturbed = summary_of("resume", self.out, *limit)
        self.check_database()
        calm = summary_of(
            *self._command, *limit, "--sandbox", "local", "--out", self._folder / "calm"
        )
        assert disturbed["best"] | {"file": ""} == calm["best"] | {"file": ""}
        assert disturbed["verdicts"] == calm["verdicts"]
        assert disturbed["best"]["test_loss"] < disturbed["baselines"]["first"]


def kill_worker(host, backend):
    """The process that serves calls: once its kernel is loaded, the largest in the sandbox."""
    with contextlib.suppress(psutil.NoSuchProcess):
        if processes := sandbox_processes(host.pid, backend):
            max(processes, key=lambda process: process.memory_info().rss).kill()
            return processes
    return None


def kill_container(host, backend):
    processes = sandbox_processes(host.pid, backend)
    running = [one["Id"] for one in containers(host.pid) if one["State"] == "running"]
    with contextlib.suppress(docker.errors.APIError), engine() as client:
        if processes and running:
            client.api.kill(running[0], "SIGKILL")
            return processes
    return None


def kill_host(host, backend):
    processes = [psutil.Process(host.pid), *sandbox_processes(host.pid, backend)]
    assert host.poll() is None, host.stderr.read()
    host.kill()
    host.wait()
    return processes


def has_left_nothing(host, backend):
    """A container that was created but never started cannot end itself. The next run sweeps it."""
    started_containers = backend == "docker" and any(
        one["State"] != "created" for one in containers(host.pid)
    )
    return not started_containers and not sandbox_processes(host.pid, backend)


def inflict(fault, search, host, backend, pause):
    time.sleep(pause)
    search.check_database()
    doomed = eventually(lambda: fault(host, backend), f"{fault.__name__} has a target")
    eventually(lambda: not alive(doomed), f"{fault.__name__} leaves no process")
    search.check_database()


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("sandbox", "faults", "rounds"),
    [
        pytest.param(
            "docker", (kill_worker, kill_container, kill_host), 10, marks=pytest.mark.docker
        ),
        ("local", (kill_worker, kill_host), 2),
    ],
    ids=["docker-30-kills", "local-4-kills"],
)
def test_sigkill_at_random_moments_loses_nothing(tmp_path, sandbox, faults, rounds):
    if sandbox == "docker" and os.geteuid() != 0:
        pytest.skip("only root may signal a process inside a container")
    search, rng, hosts = Search(tmp_path, sandbox), random.Random(30), []
    for _ in range(rounds):
        with search.start() as host:
            hosts.append(host)
            search.await_progress(host)
            for fault in faults:
                # Otherwise this fault strikes while the run is still healing from the last.
                if fault is not faults[0] and rng.random() < 0.5:
                    search.await_progress(host)
                inflict(fault, search, host, sandbox, rng.uniform(0, LONGEST_PAUSE))
        eventually(lambda: has_left_nothing(hosts[-1], sandbox), "the sandbox ends with its host")
    search.check_ending()
    if sandbox == "docker":
        assert [one for host in hosts for one in containers(host.pid)] == []


@pytest.mark.slow
@pytest.mark.docker
@pytest.mark.timeout(900)
def test_a_restart_of_the_engine_is_waited_out(tmp_path, monkeypatch):
    search = Search(tmp_path, "docker")
    with private_engine() as own:
        monkeypatch.setenv("DOCKER_HOST", own.host)
        with search.start() as host:
            search.await_progress(host)
            before = sandbox_processes(host.pid, "docker")
            own.restart()
            assert before
            assert not alive(before)
            search.check_database()
            search.await_progress(host)
        search.check_ending()
        assert containers(host.pid) == []


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user may not mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(path):
    with path.open("wb", buffering=0) as file, pytest.raises(OSError) as full:
        while True:
            file.write(bytes(1 << 16))
    assert full.value.errno == errno.ENOSPC


@pytest.mark.slow
def test_a_full_disk_stops_the_run_cleanly(tmp_path, small_disk):
    search = Search(tmp_path, "local", small_disk / "run")
    with search.start() as host:
        search.await_progress(host)
        fill(small_disk / "ballast")
        _, errors = host.communicate(timeout=HANG_SECONDS)
    assert host.returncode == 1
    assert "Free some space" in errors.splitlines()[-1]
    assert "Traceback" not in errors
    assert has_left_nothing(host, "local")
    assert summary_of("status", search.out)["state"] == "unfinished"
    (small_disk / "ballast").unlink()
    search.check_ending()
