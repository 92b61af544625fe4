"""The process layer: resource limits and a seccomp allow-list."""

import ctypes
import ctypes.util
import errno
import math
import mmap
import os
import resource
import signal
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from sandbox.errors import FILTER_REMEDY, LIBSECCOMP_REMEDY, SandboxUnavailable, ending, summary
from sandbox.limits import Limits
from sandbox.worker.steps import REPLIES, REQUESTS

PR_SET_PDEATHSIG, PR_SET_DUMPABLE, PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS = 1, 4, 22, 38
PR_SET_CHILD_SUBREAPER = 36
SECCOMP_MODE_FILTER = 2
BPF_INSTRUCTION_BYTES = 8
CPUCLOCK_SCHED = 2
MREMAP_MAYMOVE = MFD_CLOEXEC = 1
FUTEX_PRIVATE_FLAG = 128
LAST_OWN_CLOCK = 11  # Other ids name the CPU clocks of other processes.
FAILURE_TEXT_BYTES = 2000
STACK_BYTES = 8 << 20

ALWAYS_ALLOWED = (
    "brk",
    "exit",
    "exit_group",
    "getpid",
    "getrandom",
    "gettimeofday",
    "munmap",
    "nanosleep",
    "restart_syscall",
    "rt_sigreturn",
)

libc = ctypes.CDLL(None, use_errno=True)


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_ushort), ("instructions", ctypes.c_char_p))


class SyscallFilter:
    """Compiled once, so that each candidate's process has only to load it."""

    def __init__(self, rules: Any = None) -> None:
        """`rules` come from `new_rules`. Without them, this is the filter for step functions."""
        with os.fdopen(memory_file("filter"), "w+b") as file:
            (rules or _step_rules()).export_bpf(file)
            file.seek(0)
            code = file.read()
        self._program = _Program(len(code) // BPF_INSTRUCTION_BYTES, code)
        self.address = ctypes.addressof(self._program)

    def install(self) -> None:
        prctl(PR_SET_NO_NEW_PRIVS, 1)
        try:
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, self.address)
        except OSError as error:
            problem = f"this kernel refuses seccomp filters ({error}). {FILTER_REMEDY}"
            raise SandboxUnavailable(problem) from None

    def holds(self) -> bool:
        """Whether this process, once under the filter, is refused a call that is not listed."""
        return libc.dup(2) == -1 and ctypes.get_errno() == errno.EPERM


def memory_file(name: str) -> int:
    """`os.memfd_create`, which a Python that was built for an old C library lacks."""
    return _checked("memfd_create", libc.memfd_create(name.encode(), MFD_CLOEXEC))


def system_call(name: str, *arguments: int | bytes) -> int:
    """A call by its number, which comes first. Raises OSError."""
    words = (ctypes.c_long(one) if isinstance(one, int) else one for one in arguments)
    return _checked(name, libc.syscall(*words))


def _checked(name: str, result: int) -> int:
    """The result of a call into the C library, or its errno as an exception."""
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{name}: {os.strerror(number)}")
    return result


def try_in_fork(action: Callable[[], None]) -> None:
    """Try what cannot be undone, such as confining oneself. Raises `SandboxUnavailable`."""
    with mmap.mmap(-1, FAILURE_TEXT_BYTES) as failure:  # Writing to it needs no system call.
        if (pid := os.fork()) == 0:
            try:
                action()
            except BaseException as error:
                failure.write(summary(error).encode(errors="replace")[:FAILURE_TEXT_BYTES])
            finally:
                os._exit(0)
        if code := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
            raise SandboxUnavailable(f"a process that confined itself {ending(code)}")
        if text := failure.read().rstrip(b"\0"):
            raise SandboxUnavailable(text.decode(errors="replace"))


def limit_process(pid: int, limits: Limits, mapped_bytes: int) -> None:
    """Limit a process that is under the filter already, and so cannot undo it."""
    lower_limit(resource.RLIMIT_AS, mapped_bytes + int(limits.memory_mb * 2**20), pid)
    lower_limit(resource.RLIMIT_FSIZE, int(limits.output_kb * 2**10), pid)
    # The referee watches the exact time. This whole-second limit kills even while it is busy.
    lower_limit(resource.RLIMIT_CPU, math.ceil(limits.cpu_seconds) + 1, pid)


def cpu_seconds(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | CPUCLOCK_SCHED)  # The id of clock_getcpuclockid(3).


def lower_limit(which: int, value: int, pid: int = 0) -> None:
    ceiling = resource.getrlimit(which)[1]
    if ceiling != resource.RLIM_INFINITY:
        value = min(value, ceiling)
    resource.prlimit(pid, which, (value, value))


def harden_worker() -> None:
    """Set what every process of a worker inherits, whatever state the host was in."""
    prctl(PR_SET_DUMPABLE, 0)  # No tracing, and no reading through /proc, by the same user.
    lower_limit(resource.RLIMIT_CORE, 0)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    for number in (signal.SIGCHLD, signal.SIGINT, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    _map_stack()


def _map_stack() -> None:
    """A stack that must grow at the memory limit kills, and Python 3.14 frees by deep recursion."""
    limit = resource.getrlimit(resource.RLIMIT_STACK)[0]
    size = limit if 0 < limit < STACK_BYTES else STACK_BYTES
    for line in Path("/proc/self/maps").read_bytes().splitlines():
        if line.endswith(b" [stack]"):
            top = int(line.split()[0].partition(b"-")[2], 16)
            # When the kernel writes there, the stack grows. If it cannot, only this call fails.
            libc.uname(ctypes.c_void_p(top - size + mmap.PAGESIZE))


def die_with(parent: int) -> None:
    prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def prctl(option: int, first: int, second: int = 0) -> None:
    _checked(f"prctl({option})", libc.prctl(option, *map(ctypes.c_ulong, (first, second, 0, 0))))


def new_rules(refusal: int | None) -> tuple[Any, Any]:
    """pyseccomp, and empty rules under which a call fails with this errno, or with None passes.

    A call that is made through another architecture's ABI kills.
    """
    seccomp = _import_seccomp()
    default = seccomp.ALLOW if refusal is None else seccomp.ERRNO(refusal)
    return seccomp, seccomp.SyscallFilter(default)


def _step_rules() -> Any:
    seccomp, rules = new_rules(errno.EPERM)

    def allow(name: str, *conditions: tuple[int, ...]) -> None:
        rules.add_rule(seccomp.ALLOW, name, *(seccomp.Arg(*each) for each in conditions))

    for name in ALWAYS_ALLOWED:
        allow(name)
    allow("read", (0, seccomp.EQ, REQUESTS))
    for descriptor in (1, 2, REPLIES):
        allow("write", (0, seccomp.EQ, descriptor))
    # Plain private memory, placed by the kernel: scattered pages would cost unaccounted tables.
    allow(
        "mmap",
        (0, seccomp.EQ, 0),
        (2, seccomp.MASKED_EQ, mmap.PROT_EXEC, 0),
        (3, seccomp.EQ, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS),
    )
    allow("mremap", (3, seccomp.LE, MREMAP_MAYMOVE))
    for advice in (mmap.MADV_DONTNEED, mmap.MADV_HUGEPAGE):
        allow("madvise", (2, seccomp.EQ, advice))
    for wait_or_wake in (0, 1, 9, 10):  # FUTEX_WAIT, FUTEX_WAKE and their BITSET forms
        allow("futex", (1, seccomp.MASKED_EQ, 0xFF, FUTEX_PRIVATE_FLAG | wait_or_wake))
    for name in ("clock_gettime", "clock_nanosleep"):
        allow(name, (0, seccomp.LE, LAST_OWN_CLOCK))
    return rules


def _import_seccomp() -> ModuleType:
    """Import pyseccomp, whose own search for libraries needs tools that a bare image lacks."""
    search = ctypes.util.find_library

    def ask_the_loader(name: str) -> str | None:
        soname = {"c": "libc.so.6", "seccomp": "libseccomp.so.2"}[name]
        try:
            ctypes.CDLL(soname)
        except OSError as error:
            if found := search(name):
                return found
            if name == "seccomp":
                problem = f"libseccomp cannot be loaded ({error}). {LIBSECCOMP_REMEDY}"
                raise SandboxUnavailable(problem) from None
            return None
        return soname

    ctypes.util.find_library = ask_the_loader
    try:
        import pyseccomp
    finally:
        ctypes.util.find_library = search
    module: ModuleType = pyseccomp
    return module
