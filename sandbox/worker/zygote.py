"""A worker's first process. It forks the server once, and then a process for each candidate.

It never reads the host's stream, so no fork of it can hold a task's data. It is also the one
process that is never busy, which lets it end the worker as soon as the owner is gone.
"""

import contextlib
import gc
import os
import select
import shutil
import signal
import socket
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from sandbox.errors import SandboxUnavailable
from sandbox.worker import candidate, confinement, facts, language, server
from sandbox.worker.processes import ENDING, KILL_AND_REPORT, OFFER

OWNER_CHECK_MS = 1000
# Enough for the interpreter to specialise its byte code here, and not again in every fork.
REHEARSALS = 20


def main(memory_mb: int, scratch: str | None) -> None:
    """Serve the host on standard input and output. `scratch` is a folder to delete at the end."""
    owner = os.getppid()
    try:
        confinement.harden_worker()
        syscall_filter = confinement.SyscallFilter()
        _preload()
        confinement.try_in_fork(lambda: candidate.try_confinement(syscall_filter))
        control, servers_end = socket.socketpair(type=socket.SOCK_SEQPACKET)

        def serve() -> None:
            control.close()
            server.serve(servers_end, memory_mb)

        server_pid = _fork(serve)
        servers_end.close()
        try:
            with contextlib.suppress(ConnectionError):
                _supply_processes(control, syscall_filter, owner)
        finally:
            os.kill(server_pid, signal.SIGKILL)
            ending = os.waitstatus_to_exitcode(os.waitpid(server_pid, 0)[1])
            if ending < 0:
                print(f"the server ended with: {signal.strsignal(-ending)}", file=sys.stderr)
    except SandboxUnavailable as refusal:
        sys.exit(str(refusal))
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)


def _preload() -> None:
    language.preload()
    # BLAS maps its work space on first use, and gives up on the process if it cannot.
    np.linalg.inv(np.eye(200) @ np.eye(200))
    np.seterr(all="ignore")
    warnings.simplefilter("ignore")
    for _ in range(REHEARSALS):
        candidate.rehearse()
    gc.collect()
    gc.freeze()  # A collection in a fork would otherwise copy every page that it visits.


def _supply_processes(
    control: socket.socket, syscall_filter: confinement.SyscallFilter, owner: int
) -> None:
    """Keep one unused process on offer, and kill each when the server is done with it."""
    events = select.poll()
    events.register(control, select.POLLIN)
    events.register(0, select.POLLRDHUP)  # The hang-up alone: the data is the server's to read.
    mapped_bytes = facts.memory_use().mapped

    def next_order() -> bytes:
        """Empty once the server or the owner is gone."""
        while not (ready := dict(events.poll(OWNER_CHECK_MS))):
            # A fork of the owner may hold the stream open after the owner's death.
            if os.getppid() != owner:
                return b""
        return b"" if 0 in ready else control.recv(1)

    def offer_process() -> int:
        (requests, requests_in), (replies_out, replies) = os.pipe(), os.pipe()
        pid = _fork(lambda: candidate.live(requests, replies, syscall_filter))
        socket.send_fds(control, [OFFER.pack(pid, mapped_bytes)], [requests_in, replies_out])
        for descriptor in (requests, requests_in, replies_out, replies):
            os.close(descriptor)
        return pid

    # Whatever is left when this returns dies with the zygote.
    spare = offer_process()
    while next_order():
        taken, spare = spare, offer_process()
        order = next_order()
        os.kill(taken, signal.SIGKILL)
        _, status, usage = os.wait4(taken, 0)
        if order == KILL_AND_REPORT:
            control.send(ENDING.pack(status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss))


def _fork(life: Callable[[], None]) -> int:
    parent = os.getpid()
    return os.fork() or _live(life, parent)


def _live(life: Callable[[], None], parent: int) -> NoReturn:
    try:
        confinement.die_with(parent)
        life()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
