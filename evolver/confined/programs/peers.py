"""What evaluators import from OpenEvolve and ShinkaEvolve, so that neither need be installed."""

import importlib.util
import json
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Self

__all__ = ["EvaluationResult", "load_program", "run_shinka_eval", "save_json_results"]


@dataclass
class EvaluationResult:
    metrics: dict[str, Any]
    artifacts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, metrics: dict[str, Any]) -> Self:
        return cls(metrics)

    def to_dict(self) -> dict[str, Any]:
        return self.metrics

    def has_artifacts(self) -> bool:
        return bool(self.artifacts)

    def get_artifact_keys(self) -> list[str]:
        return list(self.artifacts)


def load_program(program_path: str, name: str = "program") -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, program_path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def save_json_results(
    results_dir: str, metrics: dict[str, Any], correct: bool, error: str | None = None, **_: object
) -> None:
    def plain(value: Any) -> object:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    folder = Path(results_dir)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in (("metrics", metrics), ("correct", {"correct": correct, "error": error})):
        (folder / f"{name}.json").write_text(json.dumps(content, default=plain))


def run_shinka_eval(
    program_path: str,
    results_dir: str,
    experiment_fn_name: str,
    num_runs: int,
    *hooks: Any,
    **options: Any,
) -> tuple[dict[str, Any], bool, str | None]:
    """Call the program `num_runs` times, one after another. Plots and early stops are left out."""
    names = ("get_experiment_kwargs", "aggregate_metrics_fn", "validate_fn")
    options |= dict(zip(names, hooks, strict=False))
    arguments, aggregate, validate = map(options.get, names)
    complaints: list[str] = []
    try:
        function = getattr(load_program(program_path), experiment_fn_name)
        results, seconds = [], []
        for index in range(num_runs):
            keywords = arguments(index) if arguments else {"seed": index + 1}
            started = time.perf_counter()
            results.append(function(**keywords))
            seconds.append(time.perf_counter() - started)
            complaints += _complaints(validate, results[-1])
        metrics = aggregate(results) if aggregate else {"num_successful_runs": num_runs}
        metrics.pop("extra_data", None)
        metrics["execution_time_mean"] = statistics.fmean(seconds or [0.0])
        metrics["execution_time_std"] = statistics.pstdev(seconds or [0.0])
        if validate:
            metrics["num_valid_runs"] = num_runs - len(complaints)
            metrics["num_invalid_runs"] = len(complaints)
            metrics["all_validation_errors"] = list(dict.fromkeys(complaints))
    except Exception as error:
        metrics = {"combined_score": 0.0}
        complaints.append(f"{type(error).__name__}: {error}")
    first = complaints[0] if complaints else None
    save_json_results(results_dir, metrics, not complaints, first)
    return metrics, not complaints, first


def _complaints(validate: Callable[[Any], Any] | None, result: object) -> list[str]:
    is_valid, reason = validate(result) if validate else (True, None)
    return [] if is_valid else [str(reason or "a run was not valid")]
