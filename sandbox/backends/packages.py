"""Finds, on the host, the packages that a worker imports."""

import importlib.util
from collections.abc import Iterable
from pathlib import Path

from sandbox.errors import SandboxUnavailable

WORKER_NEEDS = ("sandbox", "numpy", "RestrictedPython", "pyseccomp")


def locate(extra: Iterable[str]) -> dict[str, Path]:
    """The folder or file of each package, by its top-level name. Nothing is imported."""
    return {name: _find(name) for name in (*WORKER_NEEDS, *extra)}


def _find(name: str) -> Path:
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    if spec is None or not spec.has_location or spec.origin is None:
        raise SandboxUnavailable(
            f"The sandbox needs the top-level package {name!r}, which is not installed. "
            "Install it with pip."
        )
    origin = Path(spec.origin).absolute()
    return origin.parent if spec.submodule_search_locations else origin
