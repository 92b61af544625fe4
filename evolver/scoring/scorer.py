"""What every way of scoring a source has in common."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from evolver.core.problem import Array
from sandbox import Verdict


@dataclass(frozen=True, eq=False)
class Score:
    """`losses` and `weights` have one value a trajectory. Only an `ok` verdict has any arrays.

    `estimates` is laid out like the truth. Under a custom referee, the losses stand in for it.
    The Python path traces a problem's `covariances` and `innovations` with it, a row for each step.
    """

    verdict: Verdict
    losses: Array | None = None
    weights: Array | None = None
    estimates: Array | None = None
    covariances: Array | None = None
    innovations: Array | None = None
    watched: dict[str, Array] = field(default_factory=dict)  # See `PythonScorer`.

    @property
    def loss(self) -> float:
        """Infinite for a program that failed."""
        return math.inf if self.verdict.loss is None else self.verdict.loss


class Scorer(Protocol):
    """Scores sources inside the sandbox, from any thread. A bad source gets a verdict."""

    def score(self, source: str, *, unrestricted: bool = False, trace: bool = False) -> Score:
        """`unrestricted` turns off the gate and the language layer; `trace` keeps the estimates."""
