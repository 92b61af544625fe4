"""Keeps the kernel's machine code between runs, since the sandbox has no disk of its own.

The host only stores these files. They are made before any candidate has run, and are only ever
loaded inside the sandbox.
"""

import io
import zipfile

from evolver import cache
from evolver.resources import cache_folder
from evolver.run_log import get_logger
from sandbox import Sandbox
from sandbox.service import Service

_COMPILER = Service("evolver.confined.kernel.compiler:Compiler")
_COMPILE_TIMEOUT = 900.0
_VERSIONS_KEPT = 8
_log = get_logger(__name__)


def compiled_kernel(box: Sandbox) -> dict[str, bytes]:
    """The compiled files for the box's processor and libraries, made now if they are new."""
    key = box.call(_COMPILER, "identify", {}, timeout=_COMPILE_TIMEOUT)["key"]
    path = cache_folder() / f"kernel-{int(key, 16):x}.zip"
    if saved := cache.load(path):
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    files: dict[str, bytes] = box.call(_COMPILER, "compile", {}, timeout=_COMPILE_TIMEOUT)["files"]
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    try:
        cache.save(path, packed.getvalue(), kept=_VERSIONS_KEPT)
    except OSError as error:
        _log.warning(
            "The kernel could not be cached, so the next run will compile it again. "
            "Set XDG_CACHE_HOME to a folder that can be written",
            cause=str(error),
        )
    return files
