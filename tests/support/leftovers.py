"""The processes and containers that belong to one process's sandboxes."""

import contextlib
import time

import docker
import psutil
import tenacity

from sandbox.backends.image import OWNER_LABEL
from sandbox.backends.local import SCRATCH_PREFIX

PATIENCE_SECONDS = 120


def eventually(condition, what):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
    return value


def alive(processes):
    living = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def local_processes(owner):
    """Found by their scratch folder, which names the owner even after its death."""
    found = []
    for process in psutil.process_iter(["cmdline"]):
        for argument in process.info["cmdline"] or ():
            name = argument.partition(f"/{SCRATCH_PREFIX}")[2]
            if name.split("-")[1:2] == [str(owner)]:
                found.append(process)
                break
    return alive(found)


def engine():
    return contextlib.closing(docker.from_env())


def containers(owner):
    # A listing can fail while any container, even another's, is being removed.
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(docker.errors.APIError),
        stop=tenacity.stop_after_attempt(5),
        wait=tenacity.wait_fixed(0.1),
        reraise=True,
    )
    with engine() as client:
        listed = retrying(client.api.containers, all=True, filters={"label": OWNER_LABEL})
    return [one for one in listed if one["Labels"][OWNER_LABEL].split("-")[1:2] == [str(owner)]]


def container_processes(owner):
    """As this machine sees them."""
    found = []
    for container in containers(owner):
        with contextlib.suppress(docker.errors.NotFound, psutil.NoSuchProcess), engine() as client:
            if pid := client.api.inspect_container(container["Id"])["State"]["Pid"]:
                first = psutil.Process(pid)
                found += [first, *first.children(recursive=True)]
    return alive(found)


def sandbox_processes(owner, backend):
    return container_processes(owner) if backend == "docker" else local_processes(owner)
