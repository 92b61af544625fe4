"""The base image made of the host's own interpreter: no network, and the same library versions."""

import ctypes
import os
import re
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from pathlib import Path

from docker import APIClient

from sandbox.backends.archive import packed
from sandbox.backends.packages import walk
from sandbox.errors import LIBSECCOMP_REMEDY, SandboxUnavailable

HOME = "opt/python"
PACKAGES = "opt/packages"
LIBRARIES = "opt/libraries"
ENVIRONMENT = (f"PATH=/{HOME}/bin", f"PYTHONHOME=/{HOME}", f"LD_LIBRARY_PATH=/{LIBRARIES}")

UNUSED_STDLIB = (
    "dist-packages",
    "ensurepip",
    "idlelib",
    "lib2to3",
    "site-packages",
    "test",
    "tkinter",
    "turtledemo",
)
LOADER_CACHE = Path("/etc/ld.so.cache")
# ldd prints "name => path (address)" for a library, and "path (address)" for the loader.
LDD_LINE = re.compile(r"^\t(?:(\S+) => )?(/.*) \(0x", re.MULTILINE)


class HostBase:
    def __init__(self, compiled_packages: Sequence[Path]) -> None:
        self._interpreter = Path(sys.executable).resolve()
        self._files = {f"{HOME}/bin/python3": self._interpreter, **_standard_library()}
        for package in compiled_packages:
            # A wheel keeps the libraries that it brings in a folder beside the package.
            for root in (package, package.with_name(f"{package.name}.libs")):
                self._files |= {f"{PACKAGES}/{name}": file for file, name in walk(root, ["tests"])}

    def identity(self) -> Iterable[bytes]:
        """Changes when any file does. Reading them all would add a second to every start."""
        # The loader's cache stands for the system's libraries: upgrading one rewrites it.
        for name, file in (*self._files.items(), ("", LOADER_CACHE)):
            if "__pycache__" not in name and file.exists():
                stat = file.stat()
                yield f"{name} {stat.st_size} {stat.st_mtime_ns}".encode()

    def build(self, api: APIClient, tag: str, labels: dict[str, str]) -> None:
        files = {name: file for name, file in self._files.items() if file.is_file()}
        changes = [f"ENV {setting}" for setting in ENVIRONMENT]
        changes += [f"LABEL {name}={value}" for name, value in labels.items()]
        with packed(files | self._shared_libraries()) as archive:
            # Podman ignores a tag that is given apart from the repository.
            api.import_image_from_data(archive, tag, changes=changes)

    def _shared_libraries(self) -> dict[str, Path]:
        seccomp = _find_libseccomp()
        binaries = [self._interpreter, seccomp]
        binaries += [file for file in self._files.values() if file.suffix == ".so"]
        try:
            report = subprocess.run(["ldd", *binaries], capture_output=True, check=False).stdout
        except OSError as error:
            raise SandboxUnavailable(
                f"Packing this interpreter needs ldd ({error}). Use the image 'dockerfile'."
            ) from error
        bundled = {file for name, file in self._files.items() if ".libs/" in name}
        libraries = {f"{LIBRARIES}/libseccomp.so.2": seccomp}
        for name, path in LDD_LINE.findall(os.fsdecode(report)):
            if not name or name.startswith("/"):  # The loader, which must stay where it is.
                libraries[(name or path).lstrip("/")] = Path(path)
            elif Path(os.path.normpath(path)) not in bundled:
                libraries.setdefault(f"{LIBRARIES}/{name}", Path(path))
        return libraries


def _standard_library() -> dict[str, Path]:
    root = Path(sysconfig.get_path("stdlib"))
    skipped = (*UNUSED_STDLIB, *(folder.name for folder in root.glob("config-*")))
    return {
        f"{HOME}/{sys.platlibdir}/{name}": file
        for file, name in walk(root, skipped)
        if not file.name.startswith("_tkinter")
    }


def _find_libseccomp() -> Path:
    try:
        ctypes.CDLL("libseccomp.so.2")
    except OSError as error:
        raise SandboxUnavailable(
            f"Packing this interpreter needs libseccomp ({error}). {LIBSECCOMP_REMEDY}"
        ) from error
    maps = Path("/proc/self/maps").read_text().splitlines()
    return next(Path(line.split(maxsplit=5)[5]) for line in maps if "/libseccomp.so" in line)
