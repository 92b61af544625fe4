"""The trusted process of a worker: it holds the services and answers the host."""

import os
import pkgutil
import resource
import socket
import traceback
from collections import OrderedDict
from typing import NamedTuple

from sandbox.worker import confinement, facts, wire
from sandbox.worker.launcher import Launcher
from sandbox.worker.processes import Processes

KEPT_SERVICES = 8
# The share of the worker's memory that the setups of idle services may hold.
KEPT_SHARE = 0.25


class Built(NamedTuple):
    service: object
    setup_bytes: int


class Services:
    """The most recently used services, by key."""

    def __init__(self, launcher: Launcher, memory_bytes: int) -> None:
        self._launcher = launcher
        self._room = memory_bytes * KEPT_SHARE
        self._built: OrderedDict[str, Built] = OrderedDict()

    def answer(self, request: wire.Message, size: int) -> wire.Message:
        key = request["service"]
        if "factory" in request:
            self._make_room()
            service = pkgutil.resolve_name(request["factory"])(request["setup"], self._launcher)
            self._built[key] = Built(service, size)
            return {}
        if key not in self._built:
            return {"missing": True}
        self._built.move_to_end(key)
        result = getattr(self._built[key].service, request["method"])(request["message"])
        if not isinstance(result, dict):
            raise TypeError(f"{request['method']} returned {type(result).__name__}, not a dict")
        return {"result": result, "resident": facts.memory_use().resident}

    def _make_room(self) -> None:
        while len(self._built) >= KEPT_SERVICES:
            self._built.popitem(last=False)
        # The largest goes first: a small service may have been slow to build.
        while sum(built.setup_bytes for built in self._built.values()) > self._room:
            del self._built[max(self._built, key=lambda key: self._built[key].setup_bytes)]


def serve(zygote: socket.socket, memory_mb: int) -> None:
    """Greet the host with what confines this worker, then answer until it hangs up."""
    memory_bytes = memory_mb * 2**20
    confinement.lower_limit(resource.RLIMIT_DATA, memory_bytes)
    services = Services(Launcher(Processes(zygote, memory_mb)), memory_bytes)
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        # Whatever a service reads or prints must stay out of the stream.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        reply = wire.encode(facts.gather())
        while True:
            replies.writelines(reply)
            replies.flush()
            try:
                request, size = wire.read(requests.readinto, limit=memory_bytes)
            except EOFError:
                return
            try:
                reply = wire.encode(services.answer(request, size))
            except Exception as error:
                reply = wire.encode(_report(error, memory_mb))
            del request  # An idle worker should not hold on to a large message.


def _report(error: Exception, memory_mb: int) -> wire.Message:
    summary = f"{type(error).__name__}: {error}"
    if isinstance(error, MemoryError):
        summary += f" (a worker has {memory_mb} MB; raise worker_memory_mb)"
    return {"error": summary, "traceback": traceback.format_exc()}
