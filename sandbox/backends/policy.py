"""The container layer: what is asked of the engine, and the check that it was granted."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sandbox.errors import SandboxUnavailable

POLICY_VERSION = 1
CPU_PERIOD_MICROSECONDS = 100_000
# Unless told a number, Podman as root raises this limit to millions, and starts no container
# where it may not, as in a container or a small virtual machine.
PROCESSES_OF_ALL_WORKERS = 16_384
CGROUP_REMEDY = (
    "Enable the memory, cpu and pids cgroup controllers and swap accounting for the engine "
    "(for a rootless engine, delegate them to its user), or use the local back end."
)


def containers_folder() -> Path:
    """Package data in a wheel, a top-level folder in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / "containers"
    return installed if installed.is_dir() else package.parent / "containers"


@dataclass(frozen=True)
class Policy:
    user: str
    cpus: float
    pids: int
    open_files: int
    scratch_mb: int
    host_config: dict[str, Any]
    memory_bytes: int
    runtime: str | None
    rootful_podman: bool

    @classmethod
    def load(cls, memory_mb: int, runtime: str | None, *, rootful_podman: bool = False) -> Self:
        path = containers_folder() / "policy.toml"
        fields = tomllib.loads(path.read_text(encoding="utf-8"))
        if fields.pop("version") != POLICY_VERSION:
            raise SandboxUnavailable(f"{path} belongs to another release. Reinstall the package.")
        return cls(
            **fields, memory_bytes=memory_mb * 2**20, runtime=runtime, rootful_podman=rootful_podman
        )

    def engine_options(self) -> dict[str, Any]:
        """The arguments of docker-py's `create_host_config`."""
        ulimits = {"nofile": self.open_files}
        if self.rootful_podman:
            ulimits["nproc"] = PROCESSES_OF_ALL_WORKERS
        return self.host_config | {
            "mem_limit": self.memory_bytes,
            "memswap_limit": self.memory_bytes,  # The sum of both, so no swap.
            "cpu_period": CPU_PERIOD_MICROSECONDS,
            "cpu_quota": round(self.cpus * CPU_PERIOD_MICROSECONDS),
            "pids_limit": self.pids,
            "ulimits": [{"name": name, "soft": n, "hard": n} for name, n in ulimits.items()],
            "tmpfs": {"/tmp": f"size={self.scratch_mb}m,mode=1777,noexec,nosuid,nodev"},
            "runtime": self.runtime,
        }

    def confirm(self, facts: dict[str, Any], *, own_kernel: bool) -> dict[str, Any]:
        """Compare what a worker sees with this policy. An engine may drop a limit silently.

        A runtime with its `own_kernel` shows no true cgroup inside, so there the resource limits
        rest on the engine's word.
        """
        limits = {
            "memory_bytes": self.memory_bytes,
            "swap_bytes": 0,
            "cpus": self.cpus,
            "pids": self.pids,
        }
        walls = {
            "uid": int(self.user.partition(":")[0]),
            "capabilities": 0,
            "read_only_root": True,
            "networks": [],
        }
        shown = not own_kernel or all(facts[name] == value for name, value in limits.items())
        checked = walls | limits if shown else walls
        if broken := [name for name, value in checked.items() if facts[name] != value]:
            found = "; ".join(f"{name} is {facts[name]}, not {checked[name]}" for name in broken)
            raise SandboxUnavailable(f"The container is not confined: {found}. {CGROUP_REMEDY}")
        return walls | limits | {"checked_from_inside": list(checked)}
