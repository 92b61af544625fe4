"""What a worker can see of its own confinement. The host checks it against what it asked for."""

import mmap
import os
import platform
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# Version 1 of cgroups writes "no limit" as a number near 2**63.
UNLIMITED = 2**60


class MemoryUse(NamedTuple):
    mapped: int
    resident: int


def memory_use() -> MemoryUse:
    # Read after every call, where a `Path` and a buffered file would cost several times as much.
    descriptor = os.open("/proc/self/statm", os.O_RDONLY)
    try:
        mapped, resident, *_ = os.read(descriptor, 256).split()
    finally:
        os.close(descriptor)
    return MemoryUse(int(mapped) * mmap.PAGESIZE, int(resident) * mmap.PAGESIZE)


def gather() -> dict[str, Any]:
    lines = Path("/proc/self/status").read_text().splitlines()
    status = dict(line.split(":", 1) for line in lines if ":" in line)
    return {
        "python": platform.python_version(),
        "numpy": np.__version__,
        "uid": os.getuid(),
        "capabilities": int(status["CapEff"], 16) | int(status["CapBnd"], 16),
        "read_only_root": _root_is_read_only(),
        "networks": _networks(),
        **cgroup_limits(Path("/sys/fs/cgroup")),
    }


def cgroup_limits(root: Path) -> dict[str, float | None]:
    """The limits of the cgroup mounted at `root`, version 1 or 2. None: absent, or not shown."""
    if (root / "cgroup.controllers").exists():
        memory, swap = _number(root / "memory.max"), _number(root / "memory.swap.max")
        quota, period = _number(root / "cpu.max"), _number(root / "cpu.max", field=1)
        pids = _number(root / "pids.max")
    else:
        memory = _number(root / "memory/memory.limit_in_bytes")
        both = _number(root / "memory/memory.memsw.limit_in_bytes")
        swap = both - memory if both and memory else None
        quota = _number(root / "cpu/cpu.cfs_quota_us")
        period = _number(root / "cpu/cpu.cfs_period_us")
        pids = _number(root / "pids/pids.max")
    cpus = quota / period if quota and period else None
    return {"memory_bytes": memory, "swap_bytes": swap, "cpus": cpus, "pids": pids}


def _number(path: Path, field: int = 0) -> int | None:
    try:
        value = int(path.read_text().split()[field])
    except (OSError, ValueError, IndexError):
        return None
    return value if 0 <= value < UNLIMITED else None


def _root_is_read_only() -> bool:
    # gVisor's statvfs leaves the flag out. The last mount on a place hides the earlier ones.
    mounts = [line.split() for line in Path("/proc/self/mounts").read_bytes().splitlines()]
    options = {place: flags.split(b",") for _, place, _, flags, *_ in mounts}
    return b"ro" in options.get(b"/", ())


def _networks() -> list[str]:
    """The interfaces that lead somewhere. Kernels put idle tunnel devices in every namespace."""
    routed: set[str] = set()
    for table, column in (("route", 0), ("ipv6_route", -1)):
        path = Path("/proc/net", table)
        if path.exists():
            routed.update(line.split()[column] for line in path.read_text().splitlines() if line)
    return sorted(routed - {"lo", "Iface"})
