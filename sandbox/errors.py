"""Failures of the sandbox itself. None of them is ever charged to a candidate."""


class SandboxUnavailable(Exception):
    """Code cannot be confined here. The message says how to mend that."""


class SandboxFault(Exception):
    """Workers kept dying or hanging, or none could be started, until the retries ran out."""


class SandboxClosed(SandboxFault):
    """The sandbox was closed before the call had its answer."""


class ServiceError(Exception):
    """Trusted code inside the sandbox raised an exception. Retrying would not help."""
