"""Whole programs, scored by their task's evaluator inside the sandbox."""

import ast
import warnings
from dataclasses import asdict, replace
from typing import Any

from evolver.confined.messages import Fault
from evolver.confined.programs.plan import Plan
from evolver.confined.programs.results import ProgramVerdict
from evolver.errors import InputError
from evolver.scoring.client import Client
from evolver.scoring.pool import ScorerPool
from evolver.scoring.scorer import Score
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Split
from sandbox import Limits, Sandbox, SandboxUnavailable, Status
from sandbox.backends.dependencies import footprint

MAX_SOURCE_BYTES = 200_000
_SERVICE = "evolver.confined.programs.service:Evaluator"
_SPARE_SECONDS = 60.0
_EVALUATOR_MEMORY_MB = 1024


class ProgramScorer:
    """Thread-safe. With `start`, stages may stop any program but that one."""

    def __init__(self, box: Sandbox, plan: Plan, limits: Limits, start: str | None = None) -> None:
        self._start = start
        timeout = 2 * limits.wall_seconds * (len(plan.stages) + 1) + _SPARE_SECONDS
        plan = replace(
            plan,
            packages=footprint(plan.packages).entries,
            evaluator_packages=footprint(plan.evaluator_packages).entries,
        )
        self._client = Client(box, _SERVICE, timeout, plan=plan, limits=limits)

    def score(self, source: str, *, unrestricted: bool = False, trace: bool = False) -> Score:
        """A program passes no gate and makes no estimates, so the options change nothing."""
        return Score(self.verdict(source))

    def verdict(self, source: str) -> ProgramVerdict:
        try:
            program_size(source)
        except ValueError as error:
            return ProgramVerdict(Status.REJECTED, detail=str(error))
        thresholds = self._start is not None and source.strip() != self._start.strip()
        result: ProgramVerdict | Fault = self._client.call(
            "score", ProgramVerdict | Fault, source=source, thresholds=thresholds
        )
        if isinstance(result, Fault):
            raise InputError(_with_remedy(result.message))
        return result


class ProgramScorers(ScorerPool):
    """On "train", stages may stop a program. On "test", the held-out evaluator scores, if any."""

    def __init__(self, box: Sandbox, task: ProgramTask) -> None:
        super().__init__(box)
        self.task = task
        full = ProgramScorer(box, task.plan, task.limits)
        self._scorers: dict[Split, ProgramScorer] = {
            "train": ProgramScorer(box, task.plan, task.limits, task.start),
            "validation": full,
            "test": ProgramScorer(box, task.held_out, task.limits) if task.held_out else full,
        }

    def on(self, split: Split) -> ProgramScorer:
        return self._scorers[split]

    def confinement(self) -> dict[str, Any]:
        """Whole programs pass neither the gate nor the language layer."""
        facts = super().confinement()
        layers = [layer for layer in facts["layers"] if layer not in ("gate", "language")]
        return facts | {"layers": layers, "files": "Landlock", "limits": asdict(self.task.limits)}


def open_program_sandbox(
    task: ProgramTask, backend: str, workers: int = 1, **options: Any
) -> Sandbox:
    """A sandbox with the task's packages, and room for its programs. `options` are `Sandbox`'s."""
    plans = filter(None, (task.plan, task.held_out))
    names = {name for plan in plans for name in (*plan.packages, *plan.evaluator_packages)}
    try:
        packages = ("evolver", *footprint(tuple(sorted(names))).modules)
    except SandboxUnavailable as error:
        raise InputError(str(error)) from None
    needed = int(task.limits.memory_mb) + _EVALUATOR_MEMORY_MB
    options["worker_memory_mb"] = max(needed, options.get("worker_memory_mb", 2048))
    return Sandbox(backend, workers=workers, packages=packages, **options)


def program_size(source: str) -> int:
    """The nodes of a program's syntax tree. Raises ValueError, with the reason, if it has none."""
    try:
        if len(source.encode()) > MAX_SOURCE_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_SOURCE_BYTES:,} bytes")
        with warnings.catch_warnings(action="ignore"):
            return sum(1 for _ in ast.walk(ast.parse(source)))
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise ValueError("it is nested too deeply") from None


def _with_remedy(fault: str) -> str:
    if "No module named 'openevolve" in fault or "No module named 'shinka" in fault:
        return f"{fault}. Of that tool, only its results and `run_shinka_eval` are provided."
    if "No module named" in fault:
        return f"{fault}. Install it with pip, or copy it into the task's folder."
    return fault
