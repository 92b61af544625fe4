"""Failures of the sandbox itself. None of them is ever charged to a candidate."""

import signal

FILTER_REMEDY = "Use a Linux kernel built with CONFIG_SECCOMP_FILTER, and libseccomp 2.4 or later."
LIBSECCOMP_REMEDY = (
    "Install it: `apt-get install libseccomp2`, `dnf install libseccomp`, or in a conda "
    "environment `conda install -c conda-forge libseccomp`."
)


class SandboxUnavailable(Exception):
    """Code cannot be confined here. The message says how to mend that."""


class SandboxFault(Exception):
    """Workers kept dying or hanging, or none could be started, until the retries ran out."""


class SandboxClosed(SandboxFault):
    """The sandbox was closed before the call had its answer."""


class ServiceError(Exception):
    """Trusted code inside the sandbox raised an exception. Retrying would not help."""


def summary(error: BaseException) -> str:
    """One line for the user. Only the sandbox's own refusals are clear without their type."""
    kind = "" if isinstance(error, SandboxUnavailable) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())


def ending(code: int) -> str:
    """How a process ended, by its exit code."""
    return f"died of a signal: {signal.strsignal(-code)}" if code < 0 else f"exited with {code}"
