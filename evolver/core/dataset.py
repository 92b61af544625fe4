"""The data of one split. This module also runs inside the sandbox."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evolver.core.problem import Array

_LONG_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Dataset:
    """Trajectories laid end to end. Stateless regression has trajectories of one step.

    `steps` and `truth` have one row a step; `constants` and `scales` have one a trajectory. A
    constant named like a state variable is that trajectory's start value. A trajectory's loss is
    its mean error over its scale, and the whole loss weights the trajectories by their scored
    steps. Truth that is NaN is not scored.

    Where logs were cut into pieces, `pieces` has each trajectory's place in its log. A later piece
    is the future of an earlier one.
    """

    lengths: NDArray[np.int64]
    steps: dict[str, Array]
    constants: dict[str, Array]
    truth: Array | None
    scales: Array
    pieces: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """The row at which each trajectory begins."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def total_steps(self) -> int:
        return int(self.lengths.sum())

    @cached_property
    def is_scored(self) -> NDArray[np.bool_]:
        """For each step, whether it has any truth."""
        if self.truth is None:
            return np.ones(self.total_steps, dtype=np.bool_)
        return np.asarray(~np.isnan(self.truth).reshape(len(self.truth), -1).all(axis=1))

    @property
    def is_long(self) -> bool:
        """Whether dynamics could be so slow that a trajectory's first steps tell nothing."""
        return bool(self.lengths.max() > _LONG_STEPS)

    def rounds(self) -> list[NDArray[np.intp]]:
        """The trajectories that a candidate may see side by side, longest first, in time order."""
        pieces = np.zeros_like(self.lengths) if self.pieces is None else self.pieces
        order = np.lexsort((-self.lengths, pieces))
        return np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1)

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
            None if self.pieces is None else self.pieces[chosen],
        )

    def cut(self, longest: int) -> "Dataset":
        """No more than the first `longest` steps of each trajectory."""
        early = np.arange(self.total_steps) - np.repeat(self.starts, self.lengths) < longest
        return replace(
            self,
            lengths=np.minimum(self.lengths, longest),
            steps={name: values[early] for name, values in self.steps.items()},
            truth=None if self.truth is None else self.truth[early],
        )
