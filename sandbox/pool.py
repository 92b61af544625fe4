"""A pool of workers that heals: the dead, the hung and the worn are replaced."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import tenacity

from sandbox.backends.base import START_SECONDS, Backend, StartFailed, Worker, WorkerLost
from sandbox.errors import SandboxClosed, SandboxFault, ServiceError
from sandbox.log import log_event
from sandbox.service import Service
from sandbox.worker import wire

ATTEMPTS = 4
# Building a service may mean compiling, which the caller's timeout for one call does not cover.
SETUP_SECONDS = 300.0

RECYCLE_AFTER_CALLS = 100_000
RECYCLE_AFTER_SECONDS = 3600.0
RECYCLE_ABOVE_MEMORY_SHARE = 0.75
# A service that is simply large must not cost a new worker for every call.
RECYCLE_FOR_MEMORY_AFTER_CALLS = 20


@dataclass
class Member:
    worker: Worker
    born: float = field(default_factory=time.monotonic)
    calls: int = 0
    resident_bytes: int = 0

    def is_worn(self, memory_mb: int) -> bool:
        swollen = self.resident_bytes > memory_mb * 2**20 * RECYCLE_ABOVE_MEMORY_SHARE
        return (
            self.calls >= (RECYCLE_FOR_MEMORY_AFTER_CALLS if swollen else RECYCLE_AFTER_CALLS)
            or time.monotonic() - self.born >= RECYCLE_AFTER_SECONDS
        )


class Pool:
    """Starts one worker at once, to prove that the back end confines, and the rest on demand."""

    def __init__(self, backend: Backend, size: int, memory_mb: int, patience: float) -> None:
        self.backend = backend
        self.confinement: dict[str, Any] = {}
        self._memory_mb = memory_mb
        self._patience = patience
        self._closed = threading.Event()
        self._changed = threading.Condition()
        self._free_places = size
        self._live: set[Worker] = set()
        self._with_retries = self._retrying(WorkerLost, tenacity.stop_after_attempt(ATTEMPTS))
        self._idle = [self._start()]

    def call(
        self, service: Service, method: str, message: wire.Message, timeout: float
    ) -> wire.Message:
        if service.setup_bytes > self._memory_mb * 2**20 * RECYCLE_ABOVE_MEMORY_SHARE:
            raise ServiceError(
                f"{service.setup_bytes >> 20} MB of data do not fit in a worker of "
                f"{self._memory_mb} MB. Raise worker_memory_mb."
            )
        request = {"service": service.key, "method": method, "message": message}
        try:
            with self._place():
                reply = self._with_retries(self._attempt, service, request, timeout)
        except WorkerLost as error:
            self._check_open()
            raise SandboxFault(f"{ATTEMPTS} workers failed in a row. Last, {error}") from error
        if "error" in reply:
            failure = ServiceError(reply["error"])
            failure.add_note(f"Inside the sandbox:\n{reply.get('traceback')}")
            raise failure
        result: wire.Message = reply["result"]
        return result

    def close(self) -> None:
        """Stop the idle workers. The busy ones are aborted, and stopped by their callers."""
        with self._changed:
            self._closed.set()
            idle, self._idle = self._idle, []
            for worker in self._live:
                worker.abort()
            self._changed.notify_all()
        for member in idle:
            self._stop(member.worker)

    @contextmanager
    def _place(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._free_places or self._closed.is_set())
            self._check_open()
            self._free_places -= 1
        try:
            yield
        finally:
            with self._changed:
                self._free_places += 1
                self._changed.notify()

    def _attempt(self, service: Service, request: wire.Message, timeout: float) -> wire.Message:
        with self._changed:
            member = self._idle.pop() if self._idle else None
        member = member or self._start_patiently()
        try:
            reply = _converse(member.worker, service, request, timeout)
        except BaseException:  # After an interrupt too, the stream is in an unknown state.
            self._stop(member.worker)
            raise
        member.calls += 1
        member.resident_bytes = reply.get("resident", 0)
        with self._changed:
            keep = not (self._closed.is_set() or member.is_worn(self._memory_mb))
            if keep:
                self._idle.append(member)
        if not keep:
            self._stop(member.worker)
        return reply

    def _start_patiently(self) -> Member:
        """Wait out whatever keeps workers from starting, such as an engine's restart."""
        try:
            return self._retrying(StartFailed, tenacity.stop_after_delay(self._patience))(
                self._start
            )
        except StartFailed as error:
            self._check_open()
            raise SandboxFault(f"No worker started in {self._patience:g} s: {error}") from error

    def _start(self) -> Member:
        self._check_open()
        worker = self.backend.start()
        try:
            with self._changed:
                self._check_open()
                self._live.add(worker)
            try:
                facts = worker.exchange(None, START_SECONDS)
            except WorkerLost as error:
                raise StartFailed(str(error)) from error
            versions = {name: facts[name] for name in ("python", "numpy")}
            self.confinement = self.backend.confirm(facts) | versions
        except BaseException:
            self._stop(worker)
            raise
        return Member(worker)

    def _stop(self, worker: Worker) -> None:
        with self._changed:
            self._live.discard(worker)
        worker.stop()

    def _retrying(self, fault: type[Exception], stop: tenacity.stop.stop_base) -> tenacity.Retrying:
        return tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(fault),
            stop=stop | tenacity.stop_when_event_set(self._closed),
            wait=tenacity.wait_exponential(multiplier=0.1, max=5),
            sleep=tenacity.sleep_using_event(self._closed),
            before_sleep=_log_retry,
            reraise=True,
        )

    def _check_open(self) -> None:
        if self._closed.is_set():
            raise SandboxClosed("The sandbox is closed.")


def _converse(
    worker: Worker, service: Service, request: wire.Message, timeout: float
) -> wire.Message:
    reply = worker.exchange(request, timeout)
    if "missing" in reply:
        setup = {"service": service.key, "factory": service.factory, "setup": service.setup}
        reply = worker.exchange(setup, timeout + SETUP_SECONDS)
        if "error" not in reply:
            reply = worker.exchange(request, timeout)
    if "error" not in reply and not isinstance(reply.get("result"), dict):
        raise WorkerLost("the worker sent a reply without a result")
    return reply


def _log_retry(state: tenacity.RetryCallState) -> None:
    cause = state.outcome.exception() if state.outcome else None
    log_event("sandbox_retry", attempt=state.attempt_number, cause=str(cause))
