"""The sandbox as its users see it."""

import math
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sandbox.backends.base import Backend, StartFailed
from sandbox.backends.local import LocalBackend
from sandbox.errors import SandboxUnavailable
from sandbox.limits import Limits
from sandbox.log import log_event
from sandbox.pool import Pool
from sandbox.service import Service
from sandbox.verdict import Status, Verdict

BACKENDS = ("docker", "local")  # In the order that "auto" tries them.
IMAGES = ("auto", "host", "dockerfile")
METRICS = ("squared", "absolute")
MIN_WORKER_MEMORY_MB = 256
REFEREE_SECONDS = 60.0


class Sandbox:
    """A pool of confined workers. Use it as a context manager; any thread may call it.

    Args:
        backend: "docker", "local", or "auto" for the first of them that can confine.
        workers: How many calls run at once.
        limits: What each candidate may use, unless `score` is told otherwise.
        runtime: The engine's name for a container runtime, such as "runsc" for gVisor.
        image: "host" packs this interpreter, "dockerfile" builds the Dockerfile, and "auto"
            takes the first where the engine can run it.
        base_image: What the Dockerfile starts from, in place of the official Python image.
        wheels: A folder that the Dockerfile installs from, in place of the package index.
        worker_memory_mb: The memory of one worker.
        packages: Further top-level packages that trusted services import.
        patience: For how many seconds a call waits for the engine to come back.

    Raises:
        SandboxUnavailable: Code cannot be confined here. There is no unconfined mode.
    """

    def __init__(
        self,
        backend: str = "auto",
        *,
        workers: int = 1,
        limits: Limits = Limits(),  # noqa: B008  (frozen)
        runtime: str | None = None,
        image: str = "auto",
        base_image: str | None = None,
        wheels: Path | None = None,
        worker_memory_mb: int = 2048,
        packages: Sequence[str] = (),
        patience: float = 300.0,
    ) -> None:
        _check_choice("backend", backend, ("auto", *BACKENDS))
        _check_choice("image", image, IMAGES)
        _check_at_least("workers", workers, 1)
        _check_at_least("worker_memory_mb", worker_memory_mb, MIN_WORKER_MEMORY_MB)
        _check_at_least("patience", patience, 0)
        if sys.platform == "win32":
            raise SandboxUnavailable("The sandbox does not run on Windows itself. Use WSL.")
        if runtime and backend == "local":
            raise SandboxUnavailable(f"The runtime {runtime!r} needs the docker back end.")

        def open_backend(name: str) -> Backend:
            if name == "local":
                return LocalBackend(packages, worker_memory_mb)
            from sandbox.backends.docker import DockerBackend
            from sandbox.backends.image import Recipe

            recipe = Recipe(image, tuple(packages), base_image, wheels)
            return DockerBackend(recipe, worker_memory_mb, runtime)

        # Whoever names a runtime wants more than a container, and must not quietly get less.
        names = [backend] if backend != "auto" else ["docker"] if runtime else BACKENDS
        refusals: list[str] = []
        for name in names:
            try:
                self._pool = Pool(open_backend(name), workers, worker_memory_mb, patience)
                break
            except (SandboxUnavailable, StartFailed) as error:
                refusals.append(_refusal(name, error))
        else:
            raise SandboxUnavailable(" ".join(refusals))

        self.backend = name
        self.fallback_reason = refusals[0] if refusals else None
        """Why "auto" did not take Docker."""
        self.workers = workers
        self.limits = limits
        self._worker_memory_mb = worker_memory_mb
        log_event("sandbox_opened", **self.describe())

    def score(
        self,
        source: str,
        inputs: Sequence[ArrayLike],
        truth: ArrayLike,
        *,
        metric: str = "squared",
        limits: Limits | None = None,
        unrestricted: bool = False,
        seed: int = 0,
    ) -> Verdict:
        """Call the function in `source` on each case, and compare its answers with `truth`.

        `inputs` has one array for each argument; their first axis, and that of `truth`, counts
        the cases. The loss is the mean over cases of the error summed over components.
        `unrestricted` turns off the gate and the language layer, and no other.
        """
        from sandbox.gate import Rejection
        from sandbox.prepare import prepare

        _check_choice("metric", metric, METRICS)
        setup = _cases(inputs, truth)
        limits = limits or self.limits
        try:
            ticket = prepare(
                source,
                inputs=len(inputs),
                outputs=1,
                limits=limits,
                unrestricted=unrestricted,
                seed=seed,
            )
        except Rejection as rejection:
            return Verdict(Status.REJECTED, detail=str(rejection))
        reply = self.call(
            Service("sandbox.worker.referee:CaseReferee", setup),
            "score",
            {"ticket": ticket, "metric": metric},
            timeout=2 * limits.wall_seconds + REFEREE_SECONDS,
        )
        return Verdict(Status(reply["status"]), reply["loss"], reply["stderr"], reply["detail"])

    def call(
        self, service: Service, method: str, message: dict[str, Any], *, timeout: float
    ) -> dict[str, Any]:
        """Run a method of a trusted service on the next free worker.

        A worker that dies, or takes longer than `timeout`, is replaced and the call repeated.
        Raises `ServiceError` if the method raises, and `SandboxFault` if the retries run out.
        """
        return self._pool.call(service, method, message, timeout)

    def describe(self) -> dict[str, Any]:
        """What confines the candidates, as JSON values."""
        return {
            "backend": self.backend,
            "fallback_reason": self.fallback_reason,
            "workers": self.workers,
            "worker_memory_mb": self._worker_memory_mb,
            "limits": asdict(self.limits),
            **self._pool.confinement,
        }

    def close(self) -> None:
        """End every worker. Calls in flight, on any thread, raise `SandboxClosed`."""
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _refusal(backend: str, error: Exception) -> str:
    if isinstance(error, SandboxUnavailable):
        return str(error)
    stop = "" if str(error).endswith((".", "?", "!")) else "."
    return f"The {backend} back end cannot start: {error}{stop}"


def _cases(inputs: Sequence[ArrayLike], truth: ArrayLike) -> dict[str, Any]:
    if not isinstance(inputs, list | tuple) or not inputs:
        raise ValueError("inputs must be a list with one array for each argument")
    expected = _real_array("truth", truth).astype(np.float64)
    if not (expected.size and np.isfinite(expected).all()):
        raise ValueError("truth must hold at least one number, and only finite ones")
    arrays = [_real_array(f"inputs[{index}]", array) for index, array in enumerate(inputs)]
    for index, array in enumerate(arrays):
        if len(array) != len(expected):
            raise ValueError(f"inputs[{index}] has {len(array)} cases, truth has {len(expected)}")
    return {"inputs": arrays, "truth": expected}


def _real_array(name: str, value: ArrayLike) -> NDArray[Any]:
    array = np.asarray(value)
    if array.ndim == 0 or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be an array of real numbers, with one row for each case")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _check_choice(name: str, value: str, valid: Sequence[str]) -> None:
    if value not in valid:
        raise ValueError(f"{name} must be one of {', '.join(valid)}, not {value!r}")


def _check_at_least(name: str, value: float, least: int) -> None:
    if math.isnan(value) or value < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
