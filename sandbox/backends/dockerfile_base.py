"""The base image built from containers/Dockerfile, for engines that cannot run the host's files."""

import importlib.metadata
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

from docker import APIClient

from sandbox.backends.archive import Snapshot, packed
from sandbox.backends.policy import containers_folder
from sandbox.errors import SandboxUnavailable

OFFICIAL_BASE = "python:{}.{}-slim-bookworm".format(*sys.version_info)
REPORTED_LINES = 4


class DockerfileBase:
    def __init__(
        self, compiled_packages: Sequence[str], base_image: str | None, wheels: Path | None
    ) -> None:
        self._base_image = base_image or OFFICIAL_BASE
        requirements = _pins(compiled_packages)
        self._files: dict[str, Path | Snapshot] = {}
        if wheels is not None:
            found = sorted(Path(wheels).glob("*.whl"))
            if not found:
                raise SandboxUnavailable(f"There are no wheels in {wheels}.")
            self._files |= {f"context/wheels/{wheel.name}": wheel for wheel in found}
            requirements = ["--no-index", "--find-links=/build/wheels", *requirements]
        self._files["context/requirements.txt"] = Snapshot("\n".join(requirements).encode())
        self._files["Dockerfile"] = Snapshot((containers_folder() / "Dockerfile").read_bytes())
        self._network = "none" if wheels else None

    def identity(self) -> Iterable[bytes]:
        yield self._base_image.encode()
        for name, source in self._files.items():
            yield name.encode()
            yield source.content if isinstance(source, Snapshot) else source.read_bytes()

    def build(self, api: APIClient, tag: str, labels: dict[str, str]) -> None:
        recent: deque[str] = deque(maxlen=REPORTED_LINES)
        with packed(self._files) as context:
            for event in api.build(
                fileobj=context,
                custom_context=True,
                tag=tag,
                labels=labels,
                buildargs={"BASE": self._base_image},
                network_mode=self._network,
                rm=True,
                forcerm=True,
                decode=True,
            ):
                recent.extend(filter(None, event.get("stream", "").strip().splitlines()))
                if "error" in event:
                    raise SandboxUnavailable(
                        f"The Dockerfile did not build: {' '.join(recent)} {event['error']}. "
                        "Without a network, give a local base_image and a folder of wheels."
                    )


def _pins(names: Sequence[str]) -> list[str]:
    """The host's version of each distribution, so that losses agree between the back ends."""
    providers = importlib.metadata.packages_distributions()
    if unknown := [name for name in names if name not in providers]:
        raise SandboxUnavailable(
            f"The Dockerfile cannot install {unknown[0]!r}: pip did not install it here. "
            "Use the image 'host'."
        )
    distributions = sorted({provider for name in names for provider in providers[name]})
    return [f"{name}=={importlib.metadata.version(name)}" for name in distributions]
