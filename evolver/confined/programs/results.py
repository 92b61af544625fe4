"""What an evaluator returns, as numbers and text."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evolver.confined.programs.plan import MEAN, Plan
from sandbox.verdict import Verdict

MAX_METRICS = 100
MAX_FEEDBACK_CHARACTERS = 4000
ERROR = "error"  # By this key, evaluators say that a program failed.


@dataclass(frozen=True)
class ProgramVerdict(Verdict):
    """`score` is minus the loss. `metrics` and `feedback` are the evaluator's numbers and text.

    A program is not `complete` if it missed a stage's threshold. It then has that stage's score.
    """

    score: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    feedback: str = ""
    complete: bool = False


@dataclass
class Findings:
    """`metrics` may hold NaN. `texts` has all else that the evaluator said, by its key."""

    metrics: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)

    def add(self, returned: Any, metric: str) -> None:
        """Lay a stage's answer over those of the stages before. Raises TypeError."""
        artifacts = {}
        if type(returned).__name__ == "EvaluationResult":
            returned, artifacts = returned.metrics, returned.artifacts
        if _is_number(returned):
            returned = {metric: returned}
        if not isinstance(returned, Mapping):
            raise TypeError(f"it must return a dict of metrics, not {type(returned).__name__}")
        self.metrics.pop(metric, None)  # An early stage's score must not pass for a later one's.
        self.texts.pop(ERROR, None)
        for name, value in returned.items():
            if _is_number(value):
                if len(self.metrics) < MAX_METRICS or name == metric:
                    self.metrics[_as_text(name)[:100]] = _as_float(value)
            elif value is not None:
                self._say(name, _as_text(value))
        for name, value in artifacts.items():
            self._say(name, _as_text(value))

    def _say(self, name: object, text: str) -> None:
        if text and (len(self.texts) < MAX_METRICS or name == ERROR):
            self.texts[_as_text(name)[:100]] = text

    def value(self, plan: Plan) -> float | None:
        return self.mean(plan) if plan.metric == MEAN else self.metrics.get(plan.metric)

    def reaches(self, threshold: float, plan: Plan) -> bool:
        """An early stage that does not give the scored metric is judged by its mean metric."""
        value = self.metrics.get(plan.metric, self.mean(plan))
        return value is not None and (value >= threshold if plan.maximise else value <= threshold)

    def mean(self, plan: Plan) -> float | None:
        others = [v for name, v in self.metrics.items() if name not in (*plan.features, ERROR)]
        return sum(others) / len(others) if others else None

    @property
    def feedback(self) -> str:
        lines = [f"{name}: {text}" for name, text in self.texts.items()]
        return "\n".join(lines)[:MAX_FEEDBACK_CHARACTERS]


def _is_number(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape == () and value.dtype.kind in "biuf"
    return isinstance(value, numbers.Real | np.bool_)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _as_text(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text[:MAX_FEEDBACK_CHARACTERS].encode(errors="backslashreplace").decode()
