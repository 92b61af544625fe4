"""Keeps a process to the Unix sockets in its own folders, where Landlock is too old to.

seccomp cannot read an address, so it hands each `connect` to a parent process. That one connects
the caller's socket itself: were the call let through, the address could change after the check.
"""

import errno
import fcntl
import os
import re
import signal
import socket
import struct
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

from sandbox.worker import confinement
from sandbox.worker.confinement import SyscallFilter, new_rules, system_call
from sandbox.worker.program_filters import SOCKET_KIND

PIDFD_OPEN, PIDFD_GETFD = 434, 438  # The same on every architecture.
SET_MODE_FILTER, NEW_LISTENER = 1, 8
RECEIVE, SEND = 0xC0502100, 0xC0182101  # The listener's ioctls.
CALL = struct.Struct("=QI20xi4xQI28x")  # id, thread; socket, address, its length
ANSWER = struct.Struct("=Q8xi4x")  # id, minus the errno
FAMILY_BYTES, ADDRESS_BYTES = 2, 110


class SocketGuard:
    """Compiled once, and entered by any number of forks."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        seccomp, rules = new_rules(None)
        refuse = seccomp.ERRNO(errno.EACCES)
        rules.add_rule(seccomp.NOTIFY, "connect")
        for name in ("socket", "socketpair"):  # A datagram goes anywhere, without a `connect`.
            for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
                local = seccomp.Arg(0, seccomp.EQ, socket.AF_UNIX)
                rules.add_rule(
                    refuse, name, local, seccomp.Arg(1, seccomp.MASKED_EQ, SOCKET_KIND, kind)
                )
        # A later listener would be asked in this one's place.
        rules.add_rule(
            refuse, "seccomp", seccomp.Arg(1, seccomp.MASKED_EQ, NEW_LISTENER, NEW_LISTENER)
        )
        self._filter = SyscallFilter(rules)
        self._seccomp_call = seccomp.resolve_syscall(seccomp.Arch.NATIVE, "seccomp")

    def enter(self) -> None:
        """Returns in a new child, which is guarded if the system lets its parent inspect it.

        A container does not, and has no sockets but its own. Elsewhere, a checkup shows the gap.
        """
        parent, (parents_end, childs_end) = os.getpid(), socket.socketpair()
        if child := os.fork():
            lent = childs_end.fileno()
            childs_end.close()
            self._serve(child, lent, parents_end)
        confinement.die_with(parent)
        confinement.prctl(confinement.PR_SET_DUMPABLE, 1)
        parents_end.close()
        with childs_end:
            childs_end.send(b"?")
            if not childs_end.recv(1):
                return
            confinement.prctl(confinement.PR_SET_NO_NEW_PRIVS, 1)
            try:
                listener = system_call(
                    "seccomp",
                    self._seccomp_call,
                    SET_MODE_FILTER,
                    NEW_LISTENER,
                    self._filter.address,
                )
            except OSError:  # A process has one listener at most, and may have inherited it.
                return
            socket.send_fds(childs_end, [b"!"], [listener])
            os.close(listener)

    def _serve(self, child: int, lent: int, stream: socket.socket) -> NoReturn:
        # Yama lets only an ancestor inspect a process, so orphans must come here.
        confinement.prctl(confinement.PR_SET_CHILD_SUBREAPER, 1)
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        # The child's streams must end when the child does.
        os.closerange(3, stream.fileno())
        listeners: list[int] = []
        with stream, suppress(OSError):
            stream.recv(1)
            os.close(_borrow(child, lent))
            stream.send(b"!")
            listeners = socket.recv_fds(stream, 1, 1)[1]
        while listeners:
            call = bytearray(CALL.size)
            try:
                fcntl.ioctl(listeners[0], RECEIVE, call)
            except FileNotFoundError:  # The caller has gone, or all callers have.
                time.sleep(0.01)
                continue
            # A connection may have to wait for its server, which may be waiting for another.
            threading.Thread(target=self._answer, args=(listeners[0], call)).start()
        while True:
            signal.pause()

    def _answer(self, listener: int, call: bytes) -> None:
        identity, *arguments = CALL.unpack(call)
        failure = errno.EACCES
        try:
            self._connect(*arguments)
            failure = 0
        except OSError as error:
            failure = error.errno or failure
        finally:
            with suppress(OSError):
                fcntl.ioctl(listener, SEND, ANSWER.pack(identity, -failure))

    def _connect(self, thread: int, descriptor: int, address: int, length: int) -> None:
        own = Path(f"/proc/{thread}")
        with (own / "mem").open("rb", buffering=0) as memory:
            raw = os.pread(memory.fileno(), min(length, ADDRESS_BYTES), address)
        name = os.fsdecode(raw[FAMILY_BYTES:].partition(b"\0")[0])
        if not name:  # An abstract address, which lies in no folder.
            raise PermissionError
        process = int((own / "status").read_bytes().partition(b"\nTgid:")[2].split()[0])
        with ExitStack() as held:
            target = os.open(own / "cwd" / re.sub("^/proc/self/", f"{own}/", name), os.O_PATH)
            held.callback(os.close, target)
            found = Path(f"/proc/self/fd/{target}")
            if not any(map(found.readlink().is_relative_to, self._folders)):
                raise PermissionError
            held.enter_context(socket.socket(fileno=_borrow(process, descriptor))).connect(
                str(found)
            )


def _borrow(process: int, descriptor: int) -> int:
    """A copy of another process's descriptor."""
    handle = system_call("pidfd_open", PIDFD_OPEN, process, 0)
    try:
        return system_call("pidfd_getfd", PIDFD_GETFD, handle, descriptor, 0)
    finally:
        os.close(handle)
