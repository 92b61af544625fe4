"""Trusted code that runs inside the sandbox, such as a referee."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sandbox.worker import wire


@dataclass(frozen=True, eq=False)
class Service:
    """A class, named "package.module:Class", that each worker builds as `Class(setup, launcher)`.

    Its public methods take a dict and return one. A worker keeps the last few services that it
    built, and may be replaced at any time, so a method must not rely on earlier calls.
    `setup` must not change after the first call.
    """

    factory: str
    setup: dict[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def setup_bytes(self) -> int:
        return sum(map(len, wire.encode(self.setup)))

    @cached_property
    def key(self) -> str:
        """The same for any two services of equal content."""
        digest = hashlib.sha256()
        for part in wire.encode({"factory": self.factory, "setup": self.setup}):
            digest.update(part)
        return digest.hexdigest()
