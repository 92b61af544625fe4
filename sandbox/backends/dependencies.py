"""All that comes with a package: its distribution's other folders, and what it depends on."""

import functools
from contextlib import suppress
from importlib import metadata
from typing import NamedTuple

from packaging.requirements import InvalidRequirement, Requirement

from sandbox.backends.packages import find
from sandbox.errors import SandboxUnavailable


class Footprint(NamedTuple):
    """`modules` can be imported. `entries` adds the folders of libraries and metadata."""

    modules: tuple[str, ...]
    entries: tuple[str, ...]


@functools.cache
def footprint(packages: tuple[str, ...]) -> Footprint:
    """Of these top-level packages. Raises `SandboxUnavailable` if one is not installed."""
    entries, seen = set(packages), set()
    queue = [distribution for name in packages for distribution in _providers(name)]
    for distribution in queue:
        if distribution.name not in seen:
            seen.add(distribution.name)
            entries |= _entries(distribution)
            queue += _dependencies(distribution)
    modules = []
    for name in sorted({entry.split(".")[0] for entry in entries if not _is_aside(entry)}):
        with suppress(SandboxUnavailable):
            find(name)
            modules.append(name)
    return Footprint(tuple(modules), tuple(sorted(entries)))


def _providers(package: str) -> list[metadata.Distribution]:
    find(package)
    with suppress(metadata.PackageNotFoundError):  # Searching all distributions takes a second.
        if package in _entries(namesake := metadata.distribution(package)):
            return [namesake]
    return list(map(metadata.distribution, metadata.packages_distributions().get(package, ())))


def _entries(distribution: metadata.Distribution) -> set[str]:
    lines = (distribution.read_text("RECORD") or "").splitlines()
    tops = {line.partition(",")[0].partition("/")[0].strip('"') for line in lines}
    return {top for top in tops if top not in ("", "..", "__pycache__", "tests")}


def _is_aside(entry: str) -> bool:
    return entry.endswith((".dist-info", ".libs", ".pth"))


def _dependencies(distribution: metadata.Distribution) -> list[metadata.Distribution]:
    found = []
    for line in distribution.requires or ():
        with suppress(InvalidRequirement, metadata.PackageNotFoundError):
            needed = Requirement(line)
            if needed.marker is None or needed.marker.evaluate({"extra": ""}):
                found.append(metadata.distribution(needed.name))
    return found
