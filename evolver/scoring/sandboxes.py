"""A sandbox that can run evolver's referees and kernel."""

from typing import Any

from sandbox import Sandbox

PACKAGES = ("evolver", "numba", "llvmlite")


def open_sandbox(backend: str, workers: int = 1, **options: Any) -> Sandbox:
    """`options` are those of `Sandbox`."""
    return Sandbox(backend, workers=workers, packages=PACKAGES, **options)
