"""Score untrusted numerical code: source and arrays in, a verdict out."""

from typing import TYPE_CHECKING

from sandbox.errors import SandboxClosed, SandboxFault, SandboxUnavailable
from sandbox.limits import Limits
from sandbox.verdict import Status, Verdict

if TYPE_CHECKING:
    from sandbox.box import Sandbox
else:

    def __getattr__(name):
        # Workers import this package too, and have none of the host's dependencies.
        if name == "Sandbox":
            from sandbox.box import Sandbox

            return Sandbox
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Limits",
    "Sandbox",
    "SandboxClosed",
    "SandboxFault",
    "SandboxUnavailable",
    "Status",
    "Verdict",
]
