"""Sandboxes that can run the tests' own services, and ways to look at their processes."""

import contextlib
import sys
import time
from pathlib import Path

import docker

from sandbox import Limits, Sandbox
from sandbox.backends.image import OWNER_LABEL
from sandbox.backends.ownership import own_name
from sandbox.prepare import prepare
from sandbox.service import Service

INSIDE = Path(__file__).with_name("inside")
sys.path.append(str(INSIDE))

TOOLS = Service("box_services:Tools")
# Long enough that only a real hang runs into it, however loaded the machine is.
HANG_SECONDS = 90


def open_box(backend, **options):
    return Sandbox(backend, packages=["box_services", *options.pop("packages", ())], **options)


def ask(box, method, **message):
    return box.call(TOOLS, method, message, timeout=HANG_SECONDS)


def ticket(source, inputs=1, outputs=1, unrestricted=True, **limits):
    limits = Limits(**{"wall_seconds": HANG_SECONDS / 2, **limits})
    return prepare(source, inputs=inputs, outputs=outputs, limits=limits, unrestricted=unrestricted)


def wait_until(condition):
    deadline = time.monotonic() + HANG_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def engine_api():
    return contextlib.closing(docker.from_env().api)


def containers(owner=None):
    """The ids of an owner's containers, newest first."""
    with engine_api() as api:
        label = f"{OWNER_LABEL}={owner or own_name()}"
        return [each["Id"] for each in api.containers(all=True, filters={"label": label})]


def zygote_of(box, owner=None):
    """The host's id for the first process of the box's only worker."""
    inside = ask(box, "about")["zygote"]
    return inside if box.backend == "local" else first_process(containers(owner)[0])


def first_process(container):
    with engine_api() as api:
        return api.inspect_container(container)["State"]["Pid"]


def children_of(parent):
    """Living children, oldest first. A zygote's first child is its server."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        fields = _stat(folder.name)
        if fields and fields[0] != "Z" and int(fields[1]) == parent:
            found.append((int(fields[19]), int(folder.name)))
    return [pid for _, pid in sorted(found)]


def is_running(pid):
    return _stat(pid)[:1] not in ([], ["Z"], ["X"])


def _stat(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []
