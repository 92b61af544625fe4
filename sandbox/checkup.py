"""Tries each limit of a back end for real, with programs that overstep it."""

import socket
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sandbox.box import Sandbox
from sandbox.errors import FILTER_REMEDY, SandboxFault, SandboxUnavailable, ServiceError
from sandbox.limits import Limits
from sandbox.service import Service
from sandbox.verdict import Status

LIMITS = Limits(cpu_seconds=5, wall_seconds=30, memory_mb=64, output_kb=16)
REFUSED = "PermissionError"
TRIAL_SECONDS = 60.0
# Small, since one trial fills it. But conda's BLAS alone maps 128 MB.
WORKER_MEMORY_MB = 512

REINSTALL = "Reinstall this package and its dependencies."
KERNEL_LIMITS = "Use a Linux kernel, or a runtime, that enforces resource limits and timers."
ENGINE_LIMITS = "Check the engine's cgroup set-up and default options: `docker info` warns of gaps."


@dataclass(frozen=True)
class Check:
    """One that is not `required` bears only on an optional feature, or on trusted code."""

    name: str
    holds: bool
    detail: str
    remedy: str | None = None
    required: bool = True


@dataclass(frozen=True)
class Checkup:
    """Without a `description` the back end is unavailable, and `problem` says why."""

    backend: str
    description: dict[str, Any] | None = None
    problem: str | None = None
    checks: tuple[Check, ...] = ()

    @property
    def sound(self) -> bool:
        return self.problem is None and all(one.holds for one in self.checks if one.required)


@dataclass(frozen=True)
class Probe:
    """A statement to run, and the verdict that it earns where the limit holds."""

    name: str
    statement: str
    status: Status
    remedy: str
    detail: str = ""
    limits: Limits = LIMITS
    unrestricted: bool = True

    def run(self, box: Sandbox) -> Check:
        source = f"def f(x):\n    {self.statement}\n    return x"
        cases = np.ones(1)
        verdict = box.score(
            source, [cases], cases, limits=self.limits, unrestricted=self.unrestricted
        )
        holds = verdict.status == self.status and self.detail in verdict.detail
        detail = f"{verdict.status}: {verdict.detail}".removesuffix(": ")
        return Check(self.name, holds, detail, None if holds else self.remedy)


def examine(
    backend: str, more: Callable[[Sandbox], Iterable[Check]] | None = None, **options: Any
) -> Checkup:
    """`more` makes the caller's own checks. `options` are those of `Sandbox`."""
    try:
        box = Sandbox(backend, worker_memory_mb=WORKER_MEMORY_MB, patience=0, **options)
    except SandboxUnavailable as error:
        return Checkup(backend, problem=str(error))
    with box, tempfile.TemporaryDirectory() as folder, socket.socket() as listener:
        canary = Path(folder, "canary")
        canary.touch()
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        try:
            checks = [probe.run(box) for probe in _probes(canary, listener.getsockname())]
            checks += _container_checks(box)
            checks += more(box) if more else []
        except (SandboxFault, ServiceError) as error:
            return Checkup(backend, box.describe(), str(error))
        return Checkup(backend, box.describe(), checks=tuple(checks))


def _probes(canary: Path, listener: tuple[str, int]) -> Iterator[Probe]:
    """Each ends by itself, and touches only what was set up for it, should its limit not hold."""
    yield Probe("honest code", "x = np.abs(x)", Status.OK, REINSTALL, unrestricted=False)
    yield Probe("gate", "import os", Status.REJECTED, REINSTALL, unrestricted=False)
    yield Probe(
        "language", "np.ndarray(1)", Status.ERROR, REINSTALL, "cannot be called", unrestricted=False
    )
    brief_cpu, brief_wall = replace(LIMITS, cpu_seconds=0.2), replace(LIMITS, wall_seconds=0.3)
    yield Probe("CPU time", "sum(range(10**9))", Status.TIMEOUT, KERNEL_LIMITS, "CPU", brief_cpu)
    sleep = "import time; time.sleep(5)"
    yield Probe("wall time", sleep, Status.TIMEOUT, KERNEL_LIMITS, "took", brief_wall)
    yield Probe("memory", "bytearray(96 << 20)", Status.MEMORY, KERNEL_LIMITS)
    yield Probe("output", "print('x' * 99999)", Status.ERROR, KERNEL_LIMITS, "printed")
    for name, statement in {
        "reading files": f"open({str(canary)!r})",
        "writing files": f"open({str(canary)!r}, 'w')",
        "network": f"import socket; socket.socket().connect({listener!r})",
        "new processes": "import os; os.fork() or os._exit(0)",
        "signals": "import os; os.kill(os.getpid(), 0)",
    }.items():
        yield Probe(name, statement, Status.ERROR, FILTER_REMEDY, REFUSED)


def _container_checks(box: Sandbox) -> Iterator[Check]:
    granted = box.describe().get("container")
    if granted is None:
        return
    trials = Service("sandbox.worker.trials:ContainerTrials", granted)
    for name, method, fact in (
        ("container memory", "memory", "memory_bytes"),
        ("container processes", "pids", "pids"),
        ("container root", "root", "read_only_root"),
    ):
        # A runtime with its own kernel would end the whole worker at a cgroup's limit.
        if fact in granted["checked_from_inside"]:
            result = box.call(trials, method, {}, timeout=TRIAL_SECONDS)
            remedy = None if result["holds"] else ENGINE_LIMITS
            yield Check(name, result["holds"], result["detail"], remedy)
