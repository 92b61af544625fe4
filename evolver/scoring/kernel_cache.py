"""Keeps the kernel's machine code between runs, since the sandbox has no disk of its own.

The host only stores these files. They are made before any candidate has run, and are only ever
loaded inside the sandbox.
"""

import contextlib
import tempfile
import zipfile
from pathlib import Path

from evolver.resources import cache_folder
from sandbox import Sandbox
from sandbox.service import Service

_COMPILER = Service("evolver.confined.kernel.compiler:Compiler")
_COMPILE_TIMEOUT = 900.0
_VERSIONS_KEPT = 8


def compiled_kernel(box: Sandbox) -> dict[str, bytes]:
    """The compiled files for the box's processor and libraries, made now if they are new."""
    key = box.call(_COMPILER, "identify", {}, timeout=_COMPILE_TIMEOUT)["key"]
    path = cache_folder() / f"kernel-{int(key, 16):x}.zip"
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        with contextlib.suppress(OSError):
            path.touch()  # The versions that go first are those unused for longest.
        return {name: archive.read(name) for name in archive.namelist()}
    files: dict[str, bytes] = box.call(_COMPILER, "compile", {}, timeout=_COMPILE_TIMEOUT)["files"]
    # Without a writable cache every run compiles, and that is all.
    with contextlib.suppress(OSError):
        _save(path, files)
    return files


def _save(path: Path, files: dict[str, bytes]) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        with zipfile.ZipFile(draft, "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        draft.replace(path)
    versions = sorted(path.parent.glob("kernel-*.zip"), key=lambda file: file.stat().st_mtime)
    for old in versions[:-_VERSIONS_KEPT]:
        old.unlink()
