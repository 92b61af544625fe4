import os
import threading

import numpy as np
import psutil
import pytest
from docker.errors import DockerException

from sandbox import Sandbox, SandboxUnavailable
from sandbox.backends.image import OWNER_LABEL
from sandbox.backends.ownership import own_name
from sandbox.backends.ssh import ssh_command
from tests.support.boxes import TOOLS, ask, containers, engine_api, open_box, wait_until
from tests.support.owners import start_owner
from tests.support.ssh_server import ssh_server


@pytest.fixture(scope="module")
def remote():
    with ssh_server(os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock")) as variables:
        yield variables


def ssh_processes():
    return [child for child in psutil.Process().children() if child.name() == "ssh"]


def test_an_address_becomes_arguments_that_neither_ssh_nor_a_shell_can_misread():
    command = ssh_command("ssh://-me@-host:2222/run/my%20engine;.sock")
    assert command[-7:-1] == ["-l", "-me", "-p", "2222", "--", "-host"]
    assert command[-1] == "docker --host 'unix:///run/my engine;.sock' system dial-stdio"


@pytest.mark.parametrize("address", ["ssh://", "ssh://host:port", "ssh://me:secret@host"])
def test_a_bad_address_is_refused_with_the_form(address):
    with pytest.raises(DockerException, match=r"^the address must have the form"):
        ssh_command(address)


def test_a_missing_ssh_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", "ssh://127.0.0.1")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SandboxUnavailable, match="ssh cannot be run"):
        Sandbox("docker")


@pytest.mark.docker
@pytest.mark.servers
def test_a_failed_login_is_told_in_the_words_of_ssh(remote, monkeypatch):
    monkeypatch.setenv("PATH", remote["PATH"])
    monkeypatch.setenv("DOCKER_HOST", remote["DOCKER_HOST"].replace("//", "//no-"))
    with pytest.raises(SandboxUnavailable, match=r"Permission denied \(publickey\).*must log in"):
        Sandbox("docker")


@pytest.mark.docker
@pytest.mark.servers
def test_a_worker_answers_is_timed_out_and_leaves_nothing(remote, monkeypatch):
    data, label = np.arange(1e6), {"label": f"{OWNER_LABEL}={own_name()}"}
    with engine_api() as api, monkeypatch.context() as patch:
        for name, value in remote.items():
            patch.setenv(name, value)
        with open_box("docker") as box:
            assert ssh_processes()
            assert np.array_equal(ask(box, "echo", data=data)["data"], data)
            api.pause(api.containers(filters=label)[0])
            assert box.call(TOOLS, "echo", {"x": 1}, timeout=1) == {"x": 1}
    wait_until(lambda: not containers() and not ssh_processes())
    wait_until(lambda: "ssh" not in [thread.name for thread in threading.enumerate()])


@pytest.mark.docker
@pytest.mark.servers
def test_a_busy_worker_ends_with_its_owner(remote):
    with start_owner("docker", remote) as owner:
        assert containers(owner.name)
        owner.send(method="block_in_c")
        owner.process.kill()
        wait_until(lambda: not containers(owner.name))
