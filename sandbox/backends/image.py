"""The worker's image: a large base that seldom changes, under a thin layer of Python source."""

import contextlib
import hashlib
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from docker import APIClient
from docker.errors import APIError, NotFound

from sandbox.backends import ownership, packages
from sandbox.backends.archive import Snapshot, packed
from sandbox.backends.dockerfile_base import DockerfileBase
from sandbox.backends.host_base import PACKAGES, HostBase
from sandbox.errors import SandboxUnavailable
from sandbox.locks import lock
from sandbox.log import log_event

SOURCE = "opt/source"
IMPORT_PATHS = (f"/{SOURCE}", f"/{PACKAGES}")
REPOSITORIES = {"source": "evolver-sandbox", "base": "evolver-sandbox-base"}
KEPT_IMAGES = {"source": 12, "base": 4}
LAYER_LABEL = "evolver.sandbox.layer"
OWNER_LABEL = "evolver.sandbox.owner"
# Raise it when the same files would be laid out differently, so that old images are not reused.
LAYOUT_VERSION = b"2"
# Docker names a processor as the kernel does, and Podman as Go does.
GO_ARCHITECTURES = {"amd64": "x86_64", "arm64": "aarch64", "loong64": "loongarch64"}
PODMAN_PREFIX = re.compile(r"^(docker\.io/library|localhost)/")  # What it puts before a bare name.


@dataclass(frozen=True)
class Recipe:
    route: str
    packages: tuple[str, ...] = ()
    base_image: str | None = None
    wheels: Path | None = None


class Image:
    """Holds the source as it was at the start, so that a long run outlives edits and pruning."""

    def __init__(self, recipe: Recipe, engine: dict[str, Any]) -> None:
        found = packages.locate(recipe.packages)
        compiled = {name: path for name, path in found.items() if packages.is_compiled(path)}
        self.route = _choose_route(recipe, engine)
        self._base = (
            HostBase(list(compiled.values()))
            if self.route == "host"
            else DockerfileBase(list(compiled), recipe.base_image, recipe.wheels)
        )
        self._source = _snapshot(path for name, path in found.items() if name not in compiled)
        self._source |= _metadata(recipe.packages)
        self._base_tag = _tag("base", self._base.identity())
        self.tag = _tag("source", self._identity())

    def ensure(self, api: APIClient) -> None:
        """Build whatever the engine does not have."""
        if _exists(api, self.tag):
            return
        if not _exists(api, self._base_tag):
            with _build_lock("base"):
                if not _exists(api, self._base_tag):
                    log_event("sandbox_image_building", image=self._base_tag, route=self.route)
                    self._base.build(api, self._base_tag, {LAYER_LABEL: "base"})
        with _build_lock("source"):
            if not _exists(api, self.tag):
                self._add_source(api)
                _prune(api, keep={self.tag, self._base_tag})

    def _identity(self) -> Iterator[bytes]:
        yield self._base_tag.encode()
        for name, file in self._source.items():
            if "__pycache__" not in name:
                yield name.encode()
                yield file.content

    def _add_source(self, api: APIClient) -> None:
        container = api.create_container(
            self._base_tag,
            ["python3"],
            labels={OWNER_LABEL: ownership.own_name()},
            use_config_proxy=False,
        )
        try:
            with packed(self._source) as archive:
                api.put_archive(container, "/", archive)
            # As changes, since Podman ignores a commit's configuration.
            labels = [f"LABEL {LAYER_LABEL}=source", f'LABEL {OWNER_LABEL}=""']
            api.commit(container, *self.tag.split(":"), changes=labels)
        finally:
            api.remove_container(container, force=True)


def _choose_route(recipe: Recipe, engine: dict[str, Any]) -> str:
    processor = GO_ARCHITECTURES.get(engine["Architecture"], engine["Architecture"])
    fits = sys.platform == "linux" and processor == platform.machine()
    customised = recipe.base_image is not None or recipe.wheels is not None
    if recipe.route == "auto":
        return "host" if fits and not customised else "dockerfile"
    if recipe.route == "host" and customised:
        raise SandboxUnavailable("base_image and wheels apply only to the image 'dockerfile'.")
    if recipe.route == "host" and not fits:
        raise SandboxUnavailable("The engine cannot run this Python. Use the image 'dockerfile'.")
    return recipe.route


def _snapshot(roots: Iterable[Path]) -> dict[str, Snapshot]:
    files = {}
    for root in roots:
        # `_data` holds what the host reads, such as tasks and their reference solutions.
        for file, name in packages.walk(root, ["_data"]):
            with contextlib.suppress(FileNotFoundError):  # Byte code comes and goes.
                files[f"{SOURCE}/{name}"] = Snapshot(file.read_bytes(), int(file.stat().st_mtime))
    return files


def _metadata(names: Iterable[str]) -> dict[str, Snapshot]:
    """Many packages look up their own version, or another's, when they are imported."""
    files = {}
    for name in names:
        with contextlib.suppress(metadata.PackageNotFoundError):
            version = metadata.version(name)
            text = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
            files[f"{SOURCE}/{name.lower()}-{version}.dist-info/METADATA"] = Snapshot(text.encode())
    return files


def _tag(layer: str, identity: Iterable[bytes]) -> str:
    digest = hashlib.sha256(LAYOUT_VERSION)
    for part in identity:
        digest.update(b"%d:" % len(part))
        digest.update(part)
    return f"{REPOSITORIES[layer]}:{digest.hexdigest()[:20]}"


def _exists(api: APIClient, tag: str) -> bool:
    try:
        api.inspect_image(tag)
    except NotFound:
        return False
    return True


def _prune(api: APIClient, keep: set[str]) -> None:
    """Drop all but the newest images of ours. The engine refuses to drop one that is in use."""
    for layer, repository in REPOSITORIES.items():
        images = api.images(filters={"label": f"{LAYER_LABEL}={layer}"})
        images.sort(key=lambda image: image["Created"], reverse=True)
        for image in images[KEPT_IMAGES[layer] :]:
            tags = [tag for tag in image.get("RepoTags") or () if not tag.startswith("<none>")]
            # Labels are inherited, so an image under any other name is somebody's own work.
            names = [PODMAN_PREFIX.sub("", tag) for tag in tags]
            if all(name.startswith(f"{repository}:") and name not in keep for name in names):
                with contextlib.suppress(APIError):
                    api.remove_image(tags[0] if tags else image["Id"])


@contextlib.contextmanager
def _build_lock(layer: str) -> Iterator[None]:
    """Spare a user's other processes the same build. Building twice is wasteful, not wrong."""
    path = Path(tempfile.gettempdir(), f"evolver-sandbox-{os.getuid()}-{layer}.lock")
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            file = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
            held.callback(os.close, file)
            if os.fstat(file).st_uid == os.getuid():  # Another user's could be held for ever.
                lock(file, wait=True)
        yield
