"""The data of one split. This module also runs inside the sandbox."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evolver.task.problem import Array


@dataclass(frozen=True, eq=False)
class Dataset:
    """Trajectories laid end to end. Stateless regression has trajectories of one step.

    `steps` and `truth` have one row a step; `constants` and `scales` have one a trajectory. A
    constant named like a state variable is that trajectory's start value. A trajectory's loss is
    its mean error over its scale, and the whole loss weights the trajectories by length.
    """

    lengths: NDArray[np.int64]
    steps: dict[str, Array]
    constants: dict[str, Array]
    truth: Array | None
    scales: Array

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """The row at which each trajectory begins."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def total_steps(self) -> int:
        return int(self.lengths.sum())

    def rows(self, trajectory: int) -> slice:
        start = int(self.starts[trajectory])
        return slice(start, start + int(self.lengths[trajectory]))

    def case(self, trajectory: int) -> dict[str, Array]:
        """One trajectory's constants and steps, by name."""
        rows = self.rows(trajectory)
        constants = {name: values[trajectory] for name, values in self.constants.items()}
        return constants | {name: values[rows] for name, values in self.steps.items()}

    def take(self, trajectories: ArrayLike) -> "Dataset":
        """These trajectories, in this order."""
        chosen = np.asarray(trajectories, dtype=np.int64)
        lengths = self.lengths[chosen]
        shifts = self.starts[chosen] - (np.cumsum(lengths) - lengths)
        rows = np.repeat(shifts, lengths) + np.arange(lengths.sum())
        return Dataset(
            lengths,
            {name: values[rows] for name, values in self.steps.items()},
            {name: values[chosen] for name, values in self.constants.items()},
            None if self.truth is None else self.truth[rows],
            self.scales[chosen],
        )

    def to_message(self) -> dict[str, Any]:
        return {
            "lengths": self.lengths,
            "steps": self.steps,
            "constants": self.constants,
            "truth": self.truth,
            "scales": self.scales,
        }

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Self:
        return cls(**message)
