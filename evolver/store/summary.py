"""The summary that `run`, `resume` and `status` all give."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from evolver.errors import InputError
from evolver.store.records import ModelUsage, Usage
from evolver.store.results import Change, Comparison, Constant, Measured, Objective, Uncertainty

SUMMARY_VERSION = 1
_POINT_FIELDS = ("size", "validation_loss", "key", "source")

State = Literal["running", "ended", "unfinished"]


@dataclass(frozen=True)
class Summary:
    """A run at one moment. Test losses, `baselines` and `reason` are filled in when it ends."""

    folder: Path
    task: str
    method: str
    seed: int
    state: State
    reason: str | None
    best: Measured | None
    best_file: Path | None
    baselines: dict[str, Measured]
    equivalent_to: list[str] | None
    iterations: int
    evaluated: int
    cache_hits: int
    verdicts: dict[str, int]
    seconds: float
    sandbox: str | None
    usage: Usage
    comparison: Comparison | None = None
    objective: Objective | None = None  # Only a program task has one.
    models: tuple[ModelUsage, ...] = ()
    front: tuple[Measured, ...] = ()  # one program of each size, smallest first, with `best`
    constants: tuple[Constant, ...] = ()  # Only a task with a system has these two.
    changes: tuple[Change, ...] = ()
    uncertainty: Uncertainty | None = None

    def point(self, size: int) -> Measured:
        """The program of that size on the front. Raises InputError."""
        for program in self.front:
            if program.size == size:
                return program
        sizes = ", ".join(str(program.size) for program in self.front)
        raise InputError(
            f"The front of {self.folder} has no program of size {size}. "
            + (f"Its sizes are {sizes}." if sizes else "It is empty.")
        )

    @property
    def cost(self) -> float | None:
        """What the models' replies cost at the user's prices, or None without prices."""
        costs = [model.cost for model in self.models if model.cost is not None]
        return round(sum(costs), 12) if costs else None

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        measured = self.best or Measured("")
        best = asdict(measured)
        del best["source"], best["changes"]
        if self.objective:
            best |= {"score": measured.score, "loss": measured.validation_loss}
        else:
            del best["metrics"], best["test_metrics"]
        best["equivalent_to"] = self.equivalent_to
        return {
            "version": SUMMARY_VERSION,
            "folder": str(self.folder),
            "task": self.task,
            "method": self.method,
            "seed": self.seed,
            "state": self.state,
            "reason": self.reason,
            "best": {"file": str(self.best_file) if self.best_file else None, **best},
            "front": [
                {name: getattr(point, name) for name in _POINT_FIELDS}
                | {"winner": point == self.best}
                for point in self.front
            ],
            "baselines": {name: one.test_loss for name, one in self.baselines.items()},
            "baseline_stderr": {name: one.test_stderr for name, one in self.baselines.items()},
            "comparison": asdict(self.comparison) if self.comparison else None,
            "constants": [asdict(constant) for constant in self.constants],
            "changes": [asdict(change) for change in self.changes],
            "uncertainty": asdict(self.uncertainty) if self.uncertainty else None,
            "iterations": self.iterations,
            "evaluated": self.evaluated,
            "cache_hits": self.cache_hits,
            "verdicts": self.verdicts,
            "seconds": self.seconds,
            "sandbox": self.sandbox,
            "llm": asdict(self.usage),
            "cost": self.cost,
            "models": [asdict(model) for model in self.models],
        }
