"""Reaching the container engine, Docker or Podman, and saying why when it cannot be reached."""

import contextlib
import shutil
from collections.abc import Iterator

import docker
from docker import APIClient
from docker.context import ContextAPI
from docker.errors import DockerException
from docker.utils import kwargs_from_env

from sandbox.backends.ssh import ssh_client

ENGINE_ERRORS = (DockerException, OSError)  # The HTTP client's errors are OSErrors.
PODMAN_REMEDY = (
    "For Podman, run `systemctl --user start podman.socket` and set "
    "DOCKER_HOST=unix://$XDG_RUNTIME_DIR/podman/podman.sock."
)


@contextlib.contextmanager
def client(timeout: int) -> Iterator[APIClient]:
    """A client for one job: they are not thread-safe, and a new one survives an engine restart."""
    address = _address()
    remote = address.startswith("ssh://")
    api = ssh_client(address, timeout) if remote else docker.from_env(timeout=timeout).api
    with contextlib.closing(api):
        yield api


def no_engine(error: Exception) -> str:
    cause = root_cause(error)
    if cause.startswith("ssh"):
        remedy = "ssh must log in there without a question, and find a working `docker` command."
    elif "Permission denied" in cause:
        remedy = "Join the group `docker`, or use a rootless engine."
    elif shutil.which("podman") and not shutil.which("dockerd"):
        remedy = PODMAN_REMEDY
    else:
        remedy = "Install and start one, or point DOCKER_HOST at it."
    return f"No Docker engine answers ({cause}). {remedy}"


def root_cause(error: BaseException) -> str:
    """The root of docker-py's deeply wrapped errors."""
    while not getattr(error, "explanation", None) and (inner := error.__context__):
        error = inner
    return str(getattr(error, "explanation", None) or getattr(error, "strerror", None) or error)


def _address() -> str:
    """What DOCKER_HOST names, or else the current context."""
    named = kwargs_from_env().get("base_url") or ContextAPI.kwargs_from_context().get("base_url")
    return str(named or "")
