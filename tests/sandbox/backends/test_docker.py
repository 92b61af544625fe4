import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import docker
import pytest

from sandbox import SandboxClosed, SandboxFault, SandboxUnavailable
from sandbox.backends.image import OWNER_LABEL
from sandbox.backends.ownership import own_name
from sandbox.backends.policy import Policy
from sandbox.checkup import examine
from tests.support.boxes import (
    HANG_SECONDS,
    TOOLS,
    ask,
    containers,
    engine_api,
    open_box,
    wait_until,
)
from tests.support.engine import private_engine
from tests.support.owners import dead_owner

pytestmark = pytest.mark.docker


@pytest.fixture(scope="module")
def own_engine():
    runsc = shutil.which("runsc")
    runtimes = {"runsc": {"path": runsc, "runtimeArgs": ["--network=none"]}} if runsc else {}
    with private_engine(runtimes=runtimes) as started:
        yield started


@pytest.fixture
def engine(own_engine, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", own_engine.host)
    return own_engine


def test_a_container_has_no_mounts_logs_or_proxy_settings(monkeypatch, tmp_path):
    proxies = '{"proxies": {"default": {"httpProxy": "http://user:secret@127.0.0.1"}}}'
    (tmp_path / "config.json").write_text(proxies)
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    with open_box("docker") as box, engine_api() as api:
        container = api.inspect_container(containers()[0])
        assert "secret" not in str(ask(box, "about")["environment"])
    assert container["Mounts"] == []
    assert container["HostConfig"]["LogConfig"]["Type"] == "none"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dropped", "fact"),
    [
        (["mem_limit", "memswap_limit"], "memory_bytes"),
        (["memswap_limit"], "swap_bytes"),
        (["cpu_quota"], "cpus"),
        (["pids_limit"], "pids"),
        (["read_only"], "read_only_root"),
        (["cap_drop"], "capabilities"),
    ],
)
def test_a_limit_that_the_engine_drops_silently_is_noticed(monkeypatch, dropped, fact):
    options, before = Policy.engine_options, set(containers())
    monkeypatch.setattr(
        Policy,
        "engine_options",
        lambda self: {name: value for name, value in options(self).items() if name not in dropped},
    )
    with pytest.raises(SandboxUnavailable, match=f"not confined: {fact} is"):
        open_box("docker")
    wait_until(lambda: set(containers()) <= before)


def test_a_warning_from_the_engine_is_a_refusal(monkeypatch):
    create = docker.APIClient.create_container
    monkeypatch.setattr(
        docker.APIClient,
        "create_container",
        lambda *args, **options: create(*args, **options) | {"Warnings": ["Limit discarded."]},
    )
    with pytest.raises(SandboxUnavailable, match="Limit discarded"):
        open_box("docker")


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["kill", "pause"])
def test_a_lost_container_is_replaced_and_removed(mishap):
    with open_box("docker") as box, engine_api() as api:
        lost = containers()[0]
        getattr(api, mishap)(lost)
        assert box.call(TOOLS, "echo", {"x": 1}, timeout=1) == {"x": 1}
        wait_until(lambda: lost not in containers())


def test_leftovers_of_dead_runs_are_swept_and_no_others():
    with open_box("docker") as box, engine_api() as api:
        image, working = box.describe()["image"], containers()[0]
        dead, alive, remote = (
            api.create_container(image, ["python3"], labels={OWNER_LABEL: owner})["Id"]
            for owner in (dead_owner(), own_name(), "elsewhere-1-1")
        )
        try:
            open_box("docker").close()
            left = {each["Id"] for each in api.containers(all=True)}
            assert left & {dead, alive, remote, working} == {alive, remote, working}
        finally:
            api.remove_container(alive)
            api.remove_container(remote)


def test_an_unknown_runtime_is_refused_with_those_that_exist():
    with pytest.raises(SandboxUnavailable, match=r"no runtime 'absent', only .*runc"):
        open_box("auto", runtime="absent")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("runsc"), reason="gVisor's runsc is not installed")
def test_every_limit_holds_under_gvisor(engine):
    checkup = examine("docker", runtime="runsc")
    assert checkup.sound, checkup
    assert checkup.description["runtime"] == "runsc"
    with open_box("docker", runtime="runsc"), engine.client() as api:
        assert api.inspect_container(containers()[0])["HostConfig"]["Runtime"] == "runsc"


@pytest.mark.slow
def test_a_call_waits_out_an_engine_restart_unless_closed_or_out_of_patience(engine):
    with (
        ThreadPoolExecutor() as threads,
        open_box("docker") as patient,
        open_box("docker") as closed,
        open_box("docker", patience=0.2) as impatient,
    ):
        engine.stop()
        try:
            waiting, aborted = (threads.submit(ask, box, "echo", x=1) for box in (patient, closed))
            with pytest.raises(SandboxFault, match=r"No worker started in 0\.2 s"):
                ask(impatient, "echo")
            time.sleep(0.5)
            assert not waiting.done() and not aborted.done()
            closed.close()
            assert isinstance(aborted.exception(HANG_SECONDS), SandboxClosed)
        finally:
            engine.start()
        assert waiting.result(HANG_SECONDS) == ask(impatient, "echo", x=1) == {"x": 1}
    wait_until(lambda: not containers())
