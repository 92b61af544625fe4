"""Runs commands in one process that lacks what Windows or macOS lacks, and prints how each ended.

python -m tests.support.as_platform PLATFORM COMMANDS_AS_JSON
"""

import contextlib
import io
import json
import os
import signal
import sys

# Libraries look at the platform when they load, and on the real one they take other routes.
import matplotlib.pyplot  # noqa: F401
import scipy.optimize  # noqa: F401

LINUX_ONLY = {os: "sched_getaffinity sched_setaffinity O_PATH memfd_create pidfd_open"}
POSIX_ONLY = {
    os: "getuid geteuid killpg fork O_NOFOLLOW pread setsid",
    signal: "SIGKILL SIGHUP SIGALRM SIGXCPU SIGSYS SIGPROF SIGCHLD SIGXFSZ setitimer",
}
POSIX_MODULES = ("fcntl", "resource", "termios", "pwd", "grp")


class Elsewhere:
    """The `sys` that this project's modules see."""

    def __init__(self, platform):
        self.platform = platform

    def __getattr__(self, name):
        return getattr(sys, name)


def become(platform):
    for lacking in (LINUX_ONLY, POSIX_ONLY) if platform == "win32" else (LINUX_ONLY,):
        for module, names in lacking.items():
            for name in names.split():
                delattr(module, name)
    sys.modules |= dict.fromkeys(POSIX_MODULES if platform == "win32" else ())
    import evolver.api  # noqa: F401

    for name, module in list(sys.modules.items()):
        if name.startswith(("evolver.", "sandbox.")) and hasattr(module, "sys"):
            module.sys = Elsewhere(platform)


def outcome(arguments):
    from evolver.cli import main

    sys.argv, printed = ["evolver", *arguments], io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main()
        except SystemExit as ended:
            return ended.code or 0, printed.getvalue()


if __name__ == "__main__":
    become(sys.argv[1])
    print(json.dumps([outcome(command.split()) for command in json.loads(sys.argv[2])]))
