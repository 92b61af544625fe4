import pytest

from sandbox.worker.facts import cgroup_limits

LIMITED = {"memory_bytes": 1024, "swap_bytes": 0, "cpus": 1.5, "pids": 64}
UNLIMITED = dict.fromkeys(LIMITED)
V1 = (
    "memory/memory.limit_in_bytes",
    "memory/memory.memsw.limit_in_bytes",
    "cpu/cpu.cfs_quota_us",
    "cpu/cpu.cfs_period_us",
    "pids/pids.max",
)
V2 = ("cgroup.controllers", "memory.max", "memory.swap.max", "cpu.max", "pids.max")


@pytest.mark.parametrize(
    ("names", "contents", "expected"),
    [
        (V1, (1024, 1024, 150000, 100000, 64), LIMITED),
        (V1, (9223372036854771712, 9223372036854771712, -1, 100000, "max"), UNLIMITED),
        (V2, ("cpu memory pids", 1024, 0, "150000 100000", 64), LIMITED),
        (V2, ("cpu memory pids", "max", "max", "max 100000", "max"), UNLIMITED),
        ((), (), UNLIMITED),
    ],
)
def test_limits_are_read_from_both_versions_of_cgroups(tmp_path, names, contents, expected):
    for name, content in zip(names, contents, strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert cgroup_limits(tmp_path) == expected
