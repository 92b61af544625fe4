"""The coordinator's view of a cluster: which workers are ready, and which one runs each job.

Jobs are placed here, not by Dask, so that none waits on a worker that is still compiling its
kernel or that cannot confine. All methods run on one event loop.
"""

import asyncio
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, KilledWorker

from evolver.errors import EvolverError, InputError
from evolver.executors.dask.lease import Lease
from evolver.executors.dask.worker import Posting, open_plugin, run_job
from evolver.run_log import get_logger
from evolver.search.protocol import Job, Outcome
from sandbox.errors import SandboxFault

_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 60
_POLL_SECONDS = 0.5
_QUIET_SECONDS = 10  # A longer time without any worker is an outage.
_STEADY_SECONDS = 2
_SECOND_CHANCE_SECONDS = 30
_WORKERS_A_JOB = 4
_log = get_logger(__name__)


@dataclass(eq=False)
class _PooledWorker:
    """A worker, from the opening of its sandbox until it is lost."""

    address: str
    threads: int
    lost: asyncio.Future[None] = field(default_factory=asyncio.Future)


class WorkerPool:
    def __init__(self, address: str, posting: Posting) -> None:
        self.address = address
        self.threads = 0  # of the workers that are ready
        self.all_refused = False
        self._no_worker = f"No worker of the scheduler at {address} is ready."
        self.trouble = self._no_worker
        self._posting = posting
        self._client: Any = None
        self._keepers: dict[str, asyncio.Task[None]] = {}
        self._refusals: dict[str, str] = {}
        self._free: asyncio.Queue[_PooledWorker] = asyncio.Queue()  # one entry for each idle thread

    async def connect(self) -> None:
        client = await _connected(self.address)
        try:
            await client.register_plugin(Lease(client.id))
        except Exception as error:
            await _close(client)
            raise EvolverError(
                f"The scheduler at {self.address} cannot load evolver ({_brief(error)}). "
                "Install the same version there."
            ) from None
        self._client = client

    async def disconnect(self) -> None:
        self._follow({})
        await _close(self._client)

    async def watch(self) -> None:
        """Follow workers as they come and go, and outlast a restart of the scheduler."""
        while True:
            try:
                if self._client.status != "running":
                    await self.disconnect()
                    await self.connect()
                self._follow(await asyncio.wait_for(self._client.nthreads(), _ANSWER_SECONDS))
            except Exception as error:  # Dask has many ways to say that its scheduler is away.
                await self.disconnect()
                self.trouble = f"The scheduler is away: {_brief(error)}"
            await asyncio.sleep(_POLL_SECONDS)

    async def run(self, job: Job) -> Outcome:
        """The job's outcome, from the first worker that lasts long enough to give it."""
        for _ in range(_WORKERS_A_JOB):
            member = await self._take()
            try:
                return await self._run_on(member, job)
            except (SandboxFault, KilledWorker, OSError) as error:
                cause = _brief(error)
                if not member.lost.done():
                    _log.warning("A worker failed", worker=member.address, cause=cause)
                    member.lost.set_result(None)
            finally:
                self._free.put_nowait(member)
        raise SandboxFault(f"{_WORKERS_A_JOB} of the cluster's workers failed in a row: {cause}")

    async def _take(self) -> _PooledWorker:
        while True:
            try:
                async with asyncio.timeout(_QUIET_SECONDS):
                    member = await self._free.get()
            except TimeoutError:
                if not self.threads:
                    raise SandboxFault(self.trouble) from None
            else:
                if not member.lost.done():
                    return member

    async def _run_on(self, member: _PooledWorker, job: Job) -> Outcome:
        client, key = self._client, f"evolver-{uuid.uuid4().hex}"
        if client.status != "running":
            raise SandboxFault("the scheduler is away")
        remote = client.submit(run_job, client.id, job, key=key, workers=[member.address])
        answer = asyncio.ensure_future(_answer(remote))
        either: list[asyncio.Future[Any]] = [answer, member.lost]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise SandboxFault(f"{member.address} has left")
            return answer.result()
        finally:
            answer.cancel()
            remote.release()

    def _follow(self, present: dict[str, int]) -> None:
        for address in self._keepers.keys() - present.keys():
            self._keepers.pop(address).cancel()
            self._refusals.pop(address, None)
            _log.info("worker left", worker=address)
        for address in present.keys() - self._keepers.keys():
            self._keepers[address] = asyncio.create_task(self._keep(address, present[address]))
        self.trouble = next(iter(self._refusals.values()), self._no_worker)
        self.all_refused = bool(present) and self._refusals.keys() == present.keys()

    async def _keep(self, address: str, threads: int) -> None:
        """Keep one worker in service for as long as the scheduler lists it."""
        while True:
            if await self._prepare(address):
                await self._employ(_PooledWorker(address, threads))
                await asyncio.sleep(2 * _POLL_SECONDS)  # If it died, that is known by then.
            else:
                await asyncio.sleep(_SECOND_CHANCE_SECONDS)

    async def _prepare(self, address: str) -> bool:
        client = self._client
        try:
            # Dask mends a broken connection by itself, but the break has ended the lease.
            await client.register_plugin(Lease(client.id))
            answers = await client.run(open_plugin, client.id, self._posting, workers=[address])
        except OSError as error:  # It died meanwhile, which says nothing of the next worker.
            _log.info("worker unreachable", worker=address, cause=_brief(error))
            return False
        except Exception as error:
            refusal = f"The worker {address} cannot take part. {_brief(error)}"
            if address not in self._refusals:
                (_log.warning if len(self._keepers) > 1 else _log.info)(refusal)
            self._refusals[address] = refusal
            return False
        self._refusals.pop(address, None)
        _log.info("worker ready", worker=address, sandbox=answers[address])
        return True

    async def _employ(self, member: _PooledWorker) -> None:
        self.threads += member.threads
        for _ in range(member.threads):
            self._free.put_nowait(member)
        try:
            await member.lost  # Cancelling this task cancels the future, which also ends jobs.
        finally:
            self.threads -= member.threads


async def steady_threads(address: str, patience: float, note: Callable[[str], None]) -> int:
    """The threads of the scheduler's workers, once there are some and no more are joining."""
    client, clock = await _connected(address), asyncio.get_running_loop().time
    try:
        began = changed = clock()
        if not (threads := sum((await client.nthreads()).values())):
            note(f"Waiting for a worker of {address}.")
        while not threads or clock() < min(changed + _STEADY_SECONDS, began + patience):
            if not threads and clock() > began + patience:
                raise EvolverError(
                    f"No worker has joined the scheduler at {address}. "
                    f"Gave up after {patience:g} s (sandbox.max_outage)."
                )
            await asyncio.sleep(_POLL_SECONDS)
            if threads != (threads := sum((await client.nthreads()).values())):
                changed = clock()
        return int(threads)
    except OSError as error:
        raise EvolverError(f"The scheduler at {address} is away: {_brief(error)}") from None
    finally:
        await _close(client)


async def _connected(address: str) -> Any:
    client = None
    try:
        client = Client(address, asynchronous=True, set_as_default=False, timeout=_CONNECT_SECONDS)
        await asyncio.wait_for(client, 2 * _CONNECT_SECONDS)
    except Exception as error:
        await _close(client)
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} "
            f"({_brief(error.__cause__ or error)}). Check the address, that `dask scheduler` "
            "runs there, and Dask's TLS settings."
        ) from None
    return client


async def _answer(remote: Any) -> Outcome:
    try:
        outcome: Outcome = await remote
    except CancelledError as error:  # Dask's, when the scheduler has dropped the job
        raise SandboxFault("the scheduler dropped the job") from error
    return outcome


async def _close(client: Any) -> None:
    if client is not None:
        with suppress(Exception):  # With its scheduler gone, there is nobody to take leave of.
            await client.close(timeout=_CONNECT_SECONDS)


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
