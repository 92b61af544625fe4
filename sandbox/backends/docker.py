"""The main back end: each worker is a long-lived container, spoken to over its attach stream."""

import contextlib
import socket
import struct
import time
from typing import Any

from docker import APIClient
from docker.errors import DockerException, ImageNotFound

from sandbox.backends import ownership
from sandbox.backends.base import (
    ENVIRONMENT,
    LOG_TAIL_BYTES,
    StartFailed,
    Worker,
    worker_arguments,
)
from sandbox.backends.engine import ENGINE_ERRORS, client, no_engine, root_cause
from sandbox.backends.image import IMPORT_PATHS, OWNER_LABEL, Image, Recipe
from sandbox.backends.policy import CGROUP_REMEDY, Policy
from sandbox.errors import SandboxUnavailable
from sandbox.log import log_event
from sandbox.worker import wire

PING_SECONDS = 10
REQUEST_SECONDS = 60
BUILD_SECONDS = 1800
# A stopped container this old is a leftover, wherever its owner is.
ABANDONED_SECONDS = 3600
NOT_RUNNING = ("created", "exited", "dead", "initialized", "stopped")  # The last two are Podman's.

FRAME = struct.Struct(">B3xI")  # which stream, bytes that follow
STANDARD_OUTPUT = 1


class DockerBackend:
    name = "docker"

    def __init__(self, recipe: Recipe, memory_mb: int, runtime: str | None) -> None:
        self._memory_mb = memory_mb
        try:
            with client(PING_SECONDS) as api:
                engine = api.info()
        except ENGINE_ERRORS as error:
            raise SandboxUnavailable(no_engine(error)) from error
        if runtime and runtime not in engine["Runtimes"]:
            raise SandboxUnavailable(
                f"The engine has no runtime {runtime!r}, only {', '.join(engine['Runtimes'])}. "
                "Register it in the engine's daemon.json (`runsc install` does so for gVisor)."
            )
        podman = "BuildahVersion" in engine
        self._policy = Policy.load(
            memory_mb, runtime, rootful_podman=podman and not engine.get("Rootless")
        )
        self._runtime = runtime or engine["DefaultRuntime"]
        self._engine_version = ("Podman " if podman else "") + engine["ServerVersion"]
        self._image = Image(recipe, engine)

    def start(self) -> Worker:
        try:
            with client(REQUEST_SECONDS) as api:
                sweep(api)
                try:
                    return self._run(api)
                except ImageNotFound:
                    with client(BUILD_SECONDS) as builder:
                        self._image.ensure(builder)
                    return self._run(api)
        except ENGINE_ERRORS as error:
            advice = "Check the engine's log and its free disk."
            raise StartFailed(f"{root_cause(error)}. {advice}") from error

    def confirm(self, facts: wire.Message) -> dict[str, Any]:
        own_kernel = not self._runtime.startswith(("runc", "crun", "io.containerd.runc"))
        return {
            "layers": ["gate", "language", "process", "container"],
            "engine": self._engine_version,
            "runtime": self._runtime,
            "image": self._image.tag,
            "image_route": self._image.route,
            "container": self._policy.confirm(facts, own_kernel=own_kernel),
        }

    def _run(self, api: APIClient) -> Worker:
        created = api.create_container(
            self._image.tag,
            worker_arguments(IMPORT_PATHS, self._memory_mb, None),
            entrypoint=["python3"],
            user=self._policy.user,
            hostname="sandbox",
            working_dir="/",  # Were it /tmp, the engine would make that first, for root alone.
            environment={**ENVIRONMENT, "HOME": "/tmp", "TMPDIR": "/tmp"},
            # The engine closes the worker's input when we hang up, or die. That ends the worker.
            stdin_open=True,
            stop_signal="SIGKILL",
            labels={OWNER_LABEL: ownership.own_name()},
            host_config=api.create_host_config(**self._policy.engine_options()),
            use_config_proxy=False,
        )
        with contextlib.ExitStack() as undo:
            undo.callback(_remove, created["Id"])
            if created.get("Warnings"):
                warnings = " ".join(created["Warnings"])
                raise SandboxUnavailable(f"The engine dropped a limit: {warnings} {CGROUP_REMEDY}")
            streams = dict.fromkeys(("stdin", "stdout", "stderr", "stream"), 1)
            attached = api.attach_socket(created["Id"], streams)  # Before any output is lost.
            undo.callback(attached._response.close)
            stream: socket.socket = getattr(attached, "_sock", attached)
            undo.callback(stream.close)
            api.start(created["Id"])
            return ContainerWorker(stream, undo.pop_all())


class ContainerWorker(Worker):
    """Reads the engine's frames itself: docker-py's reader has no timeout, and hides cut frames."""

    def __init__(self, stream: socket.socket, held: contextlib.ExitStack) -> None:
        super().__init__(stream)
        self._held = held
        self._left_in_frame = 0
        self._log = b""

    def stop(self) -> None:
        self.abort()
        self._held.close()

    def _log_tail(self) -> bytes:
        return self._log

    def _read_into(self, buffer: memoryview) -> int:
        read_into = super()._read_into
        while not self._left_in_frame:
            kind, size = FRAME.unpack(wire.read_exactly(read_into, FRAME.size).data)
            if kind == STANDARD_OUTPUT:
                self._left_in_frame = size
            else:
                text = wire.read_exactly(read_into, size).tobytes()
                self._log = (self._log + text)[-LOG_TAIL_BYTES:]
        count = read_into(buffer[: self._left_in_frame])
        self._left_in_frame -= count
        return count


def sweep(api: APIClient) -> None:
    """Remove the containers that dead runs left behind."""
    # Listing can fail while another process removes a container; the next start sweeps again.
    with contextlib.suppress(DockerException):
        for container in api.containers(all=True, filters={"label": OWNER_LABEL}):
            owner = container["Labels"][OWNER_LABEL]
            stopped = container["State"] in NOT_RUNNING
            old = time.time() - container["Created"] > ABANDONED_SECONDS
            if owner and (ownership.is_dead(owner) or (stopped and old)):
                log_event("sandbox_sweeping", container=container["Id"][:12])
                _remove(container["Id"])


def _remove(container: str) -> None:
    # It may have removed itself. If the engine is away instead, a later sweep finds it.
    with contextlib.suppress(*ENGINE_ERRORS), client(PING_SECONDS) as api:
        api.remove_container(container, force=True)
