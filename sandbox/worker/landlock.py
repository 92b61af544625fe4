"""Landlock: the kernel's own list of the files that a process may open. It needs no privilege."""

import ctypes
import functools
import os
import resource
import stat
import struct
from collections.abc import Iterable
from pathlib import Path

from sandbox.errors import SandboxUnavailable
from sandbox.worker.confinement import PR_SET_NO_NEW_PRIVS, libc, prctl, system_call, try_in_fork

# These calls have the same numbers on every architecture.
CREATE_RULESET, ADD_RULE, RESTRICT_SELF = 444, 445, 446
ASK_VERSION = PATH_BENEATH = 1

EXECUTE, WRITE_FILE, READ_FILE, READ_DIR = 1, 2, 4, 8
REMOVE_FILE, MAKE_FILE, REFER, TRUNCATE = 1 << 5, 1 << 8, 1 << 13, 1 << 14
DEVICE_IOCTL, RESOLVE_UNIX = 1 << 15, 1 << 16
READ = READ_FILE | READ_DIR
EVERYTHING = (1 << 17) - 1
ABSTRACT_SOCKETS, SIGNALS = 1, 2  # Scopes: what a process cannot reach outside its own rules.
_FOR_FILES = EXECUTE | WRITE_FILE | READ_FILE | TRUNCATE | DEVICE_IOCTL | RESOLVE_UNIX
_FIRST_RIGHTS = REFER - 1
# A program is held without these, and without the scopes: its seccomp filter refuses the calls.
_LATER_RIGHTS = (REFER, TRUNCATE, DEVICE_IOCTL, RESOLVE_UNIX)


def version() -> int:
    """0 where the kernel has no Landlock, or has it turned off."""
    return max(0, libc.syscall(*map(ctypes.c_long, (CREATE_RULESET, 0, 0, ASK_VERSION))))


class Ruleset:
    """Built once, and entered by any number of forks. What it does not allow is refused."""

    def __init__(self) -> None:
        # Each is tried, since a kernel with backports may offer less than its version promises.
        self._handled = _FIRST_RIGHTS + sum(one for one in _LATER_RIGHTS if _is_offered(one, 0))
        scopes = sum(one for one in (ABSTRACT_SOCKETS, SIGNALS) if _is_offered(0, one))
        self.confines_sockets = bool(self._handled & RESOLVE_UNIX and scopes & ABSTRACT_SOCKETS)
        self._descriptor = _create(self._handled, scopes)
        self._granted: list[Path | str] = []

    def allow(self, paths: Iterable[Path | str], rights: int) -> None:
        """Grant `rights` on each path that exists, and on all beneath it."""
        for path in paths:
            try:
                target = os.open(path, os.O_PATH)
            except OSError:
                continue
            fitting = EVERYTHING if stat.S_ISDIR(os.fstat(target).st_mode) else _FOR_FILES
            rule = struct.pack("=Qi", rights & fitting & self._handled, target)
            _call(ADD_RULE, self._descriptor, PATH_BENEATH, rule, 0)
            self._granted.append(path)
            # A rule names an inode. 9p, as under WSL, makes a new one unless the file is held open.
            if _is_on_9p(target):
                most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
                resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
            else:
                os.close(target)

    def enter(self) -> None:
        """Bind this process and its descendants for good. It must have only one thread."""
        prctl(PR_SET_NO_NEW_PRIVS, 1)
        _call(RESTRICT_SELF, self._descriptor, 0)
        os.close(self._descriptor)  # With it, a process could widen the rules of later forks.

    def verify(self) -> None:
        """Raises `SandboxUnavailable` unless a fork under these rules gets just what they grant."""

        def attempt() -> None:
            readable = list(filter(_opens, self._granted))
            self.enter()
            if _opens("/"):
                raise SandboxUnavailable("this kernel accepts Landlock's rules, and ignores them.")
            for path in readable:
                if not _opens(path):
                    raise SandboxUnavailable(
                        f"Landlock's rules fail on the file system of {Path(path).resolve()}. Keep "
                        "Python, its packages and TMPDIR on a Linux disk: under WSL, outside /mnt."
                    )

        try_in_fork(attempt)


def _opens(path: Path | str) -> bool:
    try:
        os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


def _is_on_9p(descriptor: int) -> bool:
    device = os.fstat(descriptor).st_dev
    return b"%d:%d" % (os.major(device), os.minor(device)) in _9p_devices()


@functools.cache
def _9p_devices() -> set[bytes]:
    """From the list of mounts, since statfs may give the type of the server's own disk."""
    mounts = Path("/proc/self/mountinfo").read_bytes().splitlines()
    return {line.split()[2] for line in mounts if b" - 9p " in line}


def _is_offered(right: int, scope: int) -> bool:
    try:
        os.close(_create(_FIRST_RIGHTS | right, scope))
    except OSError:
        return False
    return True


def _create(rights: int, scopes: int) -> int:
    attributes = struct.pack("=QQQ", rights, 0, scopes)
    return _call(CREATE_RULESET, attributes, len(attributes), 0)


def _call(*arguments: int | bytes) -> int:
    return system_call("Landlock", *arguments)
