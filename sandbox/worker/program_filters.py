"""The seccomp filters for whole programs, which import packages, and for their evaluators.

Which files either may open is Landlock's part.
"""

import errno
import fcntl
import os
import socket
import termios
from typing import Any

from sandbox.worker.confinement import ALWAYS_ALLOWED, LAST_OWN_CLOCK, SyscallFilter, new_rules

CLONE_THREAD = 0x10000
SOCKET_KIND = 0xF

_MEMORY = ("madvise", "mbind", "membarrier", "mmap", "mprotect", "mremap")
_FILES = (
    *("access", "chdir", "close", "dup", "dup2", "dup3", "faccessat", "faccessat2", "fstat"),
    *("ftruncate", "getcwd", "getdents64", "lseek", "lstat", "newfstatat", "pread64", "pwrite64"),
    *("read", "readlink", "readlinkat", "readv", "stat", "statx", "write", "writev"),
    # Landlock decides these, and answers "it exists" first, which libraries rely on.
    *("mkdir", "mkdirat", "rename", "renameat", "renameat2", "unlink", "unlinkat"),
)
_THREADS = ("futex", "gettid", "rseq", "sched_getaffinity", "sched_yield", "set_robust_list")
_OWN_SIGNALS = (
    *("alarm", "getitimer", "pause", "rt_sigaction", "rt_sigprocmask", "setitimer", "sigaltstack"),
)
_WAITING = (
    *("epoll_create1", "epoll_ctl", "epoll_pwait", "epoll_wait", "getsockname", "pipe2", "poll"),
    *("ppoll", "pselect6", "recvfrom", "select", "sendto"),
)
_FACTS = (
    *("clock_getres", "getcpu", "getegid", "geteuid", "getgid", "getrusage", "getuid", "sysinfo"),
    *("time", "times", "uname"),
)


def program_filter() -> SyscallFilter:
    """Threads, files and timers. No new process, no network, and no signal to anyone else."""
    seccomp, rules = new_rules(errno.EPERM)

    def allow(name: str, *conditions: tuple[int, ...]) -> None:
        rules.add_rule(seccomp.ALLOW, name, *(seccomp.Arg(*each) for each in conditions))

    for name in (*ALWAYS_ALLOWED, *_MEMORY, *_FILES, *_THREADS, *_OWN_SIGNALS, *_WAITING, *_FACTS):
        allow(name)
    for name, flags in (("open", 1), ("openat", 2)):
        # Before Linux 6.2, Landlock lets a file be emptied by opening it to read.
        allow(name, (flags, seccomp.MASKED_EQ, os.O_TRUNC, 0))
        for mode in (os.O_WRONLY, os.O_RDWR):
            allow(name, (flags, seccomp.MASKED_EQ, os.O_ACCMODE, mode))
    allow("clone", (0, seccomp.MASKED_EQ, CLONE_THREAD, CLONE_THREAD))
    # A filter cannot see the flags of clone3. On this answer, the C library uses clone.
    rules.add_rule(seccomp.ERRNO(errno.ENOSYS), "clone3")
    for order in (fcntl.F_GETFD, fcntl.F_SETFD, fcntl.F_GETFL, fcntl.F_DUPFD_CLOEXEC):
        allow("fcntl", (1, seccomp.EQ, order))
    for order in (termios.FIOCLEX, termios.FIONCLEX, termios.FIONBIO):
        allow("ioctl", (1, seccomp.EQ, order))
    # asyncio wakes itself through a pair. Unlike datagrams, a stream cannot be readdressed.
    stream = (1, seccomp.MASKED_EQ, SOCKET_KIND, socket.SOCK_STREAM)
    allow("socketpair", (0, seccomp.EQ, socket.AF_UNIX), stream)
    allow("prlimit64", (0, seccomp.EQ, 0), (2, seccomp.EQ, 0))
    for name in ("clock_gettime", "clock_nanosleep"):
        allow(name, (0, seccomp.LE, LAST_OWN_CLOCK))
    return SyscallFilter(rules)


def evaluator_filter() -> SyscallFilter:
    """An evaluator is trusted. It loses only the network, as it would in a container."""
    seccomp, rules = new_rules(None)
    not_local: Any = seccomp.Arg(0, seccomp.NE, socket.AF_UNIX)
    rules.add_rule(seccomp.ERRNO(errno.ENETUNREACH), "socket", not_local)
    rules.add_rule(seccomp.ERRNO(errno.ENOSYS), "io_uring_setup")  # It has sockets of its own.
    return SyscallFilter(rules)
