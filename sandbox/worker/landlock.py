"""Landlock: the kernel's own list of the files that a process may open. It needs no privilege."""

import ctypes
import os
import stat
import struct
from collections.abc import Iterable
from pathlib import Path

from sandbox.worker.confinement import PR_SET_NO_NEW_PRIVS, libc

# These calls have the same numbers on every architecture.
CREATE_RULESET, ADD_RULE, RESTRICT_SELF = 444, 445, 446
ASK_VERSION = PATH_BENEATH = 1

EXECUTE, WRITE_FILE, READ_FILE, READ_DIR = 1, 2, 4, 8
REMOVE_FILE, MAKE_FILE, TRUNCATE, DEVICE_IOCTL = 1 << 5, 1 << 8, 1 << 14, 1 << 15
READ = READ_FILE | READ_DIR
EVERYTHING = (1 << 16) - 1
_FOR_FILES = EXECUTE | WRITE_FILE | READ_FILE | TRUNCATE | DEVICE_IOCTL
_RIGHTS_BY_VERSION = {1: 13, 2: 14, 3: 15, 4: 15}
_SIGNALS_AND_ABSTRACT_SOCKETS = 3
_FIRST_VERSION_WITH_SCOPES = 6


def version() -> int:
    """0 where the kernel has no Landlock, or has it turned off."""
    return max(0, libc.syscall(*map(ctypes.c_long, (CREATE_RULESET, 0, 0, ASK_VERSION))))


class Ruleset:
    """Built once, and entered by any number of forks. What it does not allow is refused."""

    def __init__(self) -> None:
        known = version()
        self._handled = (1 << _RIGHTS_BY_VERSION.get(known, 16)) - 1
        scopes = _SIGNALS_AND_ABSTRACT_SOCKETS if known >= _FIRST_VERSION_WITH_SCOPES else 0
        attributes = struct.pack("=QQQ", self._handled, 0, scopes)
        self._descriptor = _call(CREATE_RULESET, attributes, len(attributes), 0)

    def allow(self, paths: Iterable[Path | str], rights: int) -> None:
        """Grant `rights` on each path that exists, and on all beneath it."""
        for path in paths:
            try:
                target = os.open(path, os.O_PATH)
            except OSError:
                continue
            try:
                fitting = EVERYTHING if stat.S_ISDIR(os.fstat(target).st_mode) else _FOR_FILES
                rule = struct.pack("=Qi", rights & fitting & self._handled, target)
                _call(ADD_RULE, self._descriptor, PATH_BENEATH, rule, 0)
            finally:
                os.close(target)

    def enter(self) -> None:
        """Bind this process and its descendants for good. It must have only one thread."""
        libc.prctl(PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        _call(RESTRICT_SELF, self._descriptor, 0)
        os.close(self._descriptor)  # With it, a process could widen the rules of later forks.


def _call(*arguments: int | bytes) -> int:
    result: int = libc.syscall(*(ctypes.c_long(a) if isinstance(a, int) else a for a in arguments))
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, f"Landlock: {os.strerror(number)}")
    return result
