"""The host's side of a confined service: typed arguments go in, and a checked result comes back."""

from typing import Any

from evolver.core.codec import Malformed, from_plain, to_plain
from sandbox import Sandbox
from sandbox.errors import ServiceError
from sandbox.service import Service

# Where a call is bounded by its work, this only ends a hang.
_TIMEOUT = 600.0


class Client:
    """Each worker builds the class "package.module:Class" from `arguments`. Thread-safe."""

    def __init__(
        self, box: Sandbox, name: str, timeout: float = _TIMEOUT, **arguments: Any
    ) -> None:
        self._box, self._timeout = box, timeout
        setup = {"class": name, "arguments": to_plain(arguments)}
        self._service = Service("evolver.confined.messages:Served", setup)

    def call(self, method: str, returns: Any, /, **arguments: Any) -> Any:
        """Raises `ServiceError` if the method does, or if its result is not of type `returns`."""
        message = {"method": method, "arguments": to_plain(arguments)}
        reply = self._box.call(self._service, "call", message, timeout=self._timeout)
        try:
            return from_plain(dict[str, returns], reply)["result"]
        except (Malformed, KeyError) as error:
            raise ServiceError(
                f"The sandbox's answer to {method!r} is malformed: {error}"
            ) from None
