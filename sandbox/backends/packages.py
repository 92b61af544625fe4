"""Finds, on the host, the packages that a worker imports."""

import importlib.util
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from sandbox.errors import SandboxUnavailable

WORKER_NEEDS = ("sandbox", "numpy", "RestrictedPython", "pyseccomp")


def locate(extra: Iterable[str]) -> dict[str, Path]:
    """The folder or file of each package, by its top-level name. Nothing is imported."""
    return {name: find(name) for name in (*WORKER_NEEDS, *extra)}


def find(name: str) -> Path:
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    folders = list(spec.submodule_search_locations or ()) if spec and not spec.origin else []
    if len(folders) == 1 and Path(folders[0]).parent.name.endswith("-packages"):
        return Path(folders[0])  # An installed namespace package, such as mpl_toolkits.
    if spec is None or not spec.has_location or spec.origin is None:
        raise SandboxUnavailable(
            f"The sandbox needs the top-level package {name!r}, which is not installed. "
            "Install it with pip."
        )
    origin = Path(spec.origin).absolute()
    return origin.parent if spec.submodule_search_locations else origin


def is_compiled(package: Path) -> bool:
    """Whether it holds machine code, which ties it to the platform that it was installed for."""
    return any(file.suffix in (".so", ".pyd", ".dylib") for file, _ in walk(package))


def walk(root: Path, skipped: Collection[str] = ()) -> Iterator[tuple[Path, str]]:
    """Each file under `root`, in a fixed order, with its path from `root`'s parent."""
    if root.is_file():
        yield root, root.name
    for folder, children, files in os.walk(root):
        children[:] = sorted(set(children) - set(skipped))
        relative = Path(folder).relative_to(root.parent).as_posix()
        for name in sorted(files):
            if ".opt-" not in name:  # Workers never run with -O.
                yield Path(folder, name), f"{relative}/{name}"
