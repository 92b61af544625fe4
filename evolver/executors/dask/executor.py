"""Runs jobs on a Dask cluster. Dask is imported only once a scheduler is named."""

import asyncio
import importlib.util
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from evolver.errors import EvolverError, InputError
from evolver.executors import Assignment
from evolver.search.protocol import Job, Outcome
from evolver.settings import Settings

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")
_POLL_SECONDS = 0.05
_CLOSE_SECONDS = 1.5


class DaskExecutor:
    """Connects to `settings.scheduler`, and has each of its workers open a sandbox for the task."""

    def __init__(self, assignment: Assignment, settings: Settings) -> None:
        address = _checked(settings.scheduler or "")
        from evolver.executors.dask.pool import WorkerPool
        from evolver.executors.dask.worker import Posting

        self._settings = settings
        sandbox = settings.sandbox.model_dump(exclude={"max_outage"})
        self._pool = WorkerPool(address, Posting(assignment, sandbox))
        self._closing = asyncio.Event()
        connected: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(
            target=asyncio.run, args=(self._serve(connected),), daemon=True
        )
        self._thread.start()
        self._loop = connected.result()

    @property
    def workers(self) -> int:
        return self._pool.threads

    def wait_for_workers(self, note: Callable[[str], None]) -> None:
        """Return once one worker is ready. Raises EvolverError if none can be."""
        pool, patience = self._pool, self._settings.sandbox.max_outage
        deadline = time.monotonic() + patience
        if not pool.threads:
            note(f"Waiting for a worker of {pool.address} to open its sandbox.")
        while not pool.threads:
            if pool.all_refused:
                raise EvolverError(pool.trouble)
            if time.monotonic() > deadline:
                raise EvolverError(
                    f"{pool.trouble} Gave up after {patience:g} s (sandbox.max_outage)."
                )
            time.sleep(_POLL_SECONDS)
        islands = self._settings.islands.count
        note(f"Cluster: {pool.address}. The {islands} islands can keep up to as many threads busy.")

    def submit(self, job: Job) -> Future[Outcome]:
        return asyncio.run_coroutine_threadsafe(self._pool.run(job), self._loop)

    def close(self) -> None:
        """Leave the scheduler, which then ends this run's sandboxes."""
        with suppress(RuntimeError):  # The loop has ended already.
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(_CLOSE_SECONDS)

    async def _serve(self, connected: Future[asyncio.AbstractEventLoop]) -> None:
        try:
            await self._pool.connect()
        except Exception as error:
            connected.set_exception(error)
            return
        connected.set_result(asyncio.get_running_loop())
        watching = asyncio.create_task(self._pool.watch())
        await self._closing.wait()
        watching.cancel()
        await self._pool.disconnect()


def count_threads(settings: Settings, note: Callable[[str], None]) -> int:
    """The size of the cluster. This waits for a first worker."""
    address = _checked(settings.scheduler or "")
    from evolver.executors.dask.pool import steady_threads

    count: Future[int] = Future()

    def ask() -> None:  # In a thread, since the caller may have an event loop, as a notebook does.
        try:
            count.set_result(
                asyncio.run(steady_threads(address, settings.sandbox.max_outage, note))
            )
        except Exception as error:
            count.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return count.result()


def _checked(address: str) -> str:
    match = _ADDRESS.fullmatch(address.strip())
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"{address!r} is not a scheduler's address. Give one such as tcp://HOST:8786 or "
            "tls://HOST:8786."
        )
    if importlib.util.find_spec("distributed") is None:
        raise InputError(
            "--scheduler needs the `cluster` extra. "
            "In evolver's checkout, run: pip install '.[cluster]'"
        )
    return match[0]
