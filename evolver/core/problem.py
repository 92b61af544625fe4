"""What one step of a task computes. This module also runs inside the sandbox."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from evolver.core.metrics import SQUARED, Metric, misses_of

Array = NDArray[np.float64]
Shape = tuple[int, ...]

# (ANY_LENGTH,) is a vector whose length varies from call to call. It needs a custom referee.
ANY_LENGTH = -1


@dataclass(frozen=True)
class Stage:
    """Trusted fixed code: one function, with the variables that it reads and assigns."""

    source: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


@dataclass(frozen=True)
class Helper:
    """A trusted function that candidates may call. `source` is its `def` alone, and uses `np`."""

    name: str
    source: str
    inputs: tuple[Shape, ...]
    output: Shape


@dataclass(frozen=True, eq=False)
class Problem:
    """A step has one namespace, which starts with the data's fields and the state variables.

    `before`, the candidate and `after` read and assign it by name, in that order. Then `scored` is
    compared with the truth, and each state variable keeps its value for the next step.
    """

    shapes: dict[str, Shape]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    state: dict[str, Array] = field(default_factory=dict)
    scored: str = ""
    metric: Metric = SQUARED
    before: Stage | None = None
    after: Stage | None = None
    helpers: tuple[Helper, ...] = ()
    operations: tuple[str, ...] = ()
    referee: str | None = None
    compiled_referee: str | None = None
    # A variable's typical size, which the graph search counts as 1.
    units: dict[str, float] = field(default_factory=dict)
    # What the graph search measures a variable from: fixed numbers, or another variable.
    origins: dict[str, Array | str] = field(default_factory=dict)
    # For each scored number, or for none: its full turn, and the size of an error that counts as 1.
    periods: tuple[float, ...] = ()
    error_units: tuple[float, ...] = ()
    # Outputs that are shown and never scored: the estimate's covariance, and each observed column's
    # innovation in standard deviations, which counts only where the column was seen.
    covariance: str = ""
    innovations: str = ""

    def misses(
        self, estimates: Array, truth: Array, places: NDArray[np.int64] | None = None
    ) -> Array:
        """What the metric is given. Both arrays end in the scored variable's shape.

        Or else they are flat, and `places` has each number's place in that variable.
        """
        if places is None:
            shape = self.shapes[self.scored]
            places = np.arange(math.prod(shape)).reshape(shape)
        misses = misses_of(
            estimates, truth, np.take(self.periods, places) if self.periods else None
        )
        return misses / np.take(self.error_units, places) if self.error_units else misses

    @property
    def has_truth(self) -> bool:
        """Whether each step gives an estimate of a truth. If not, a referee plays whole cases."""
        return self.referee is None

    @property
    def has_residuals(self) -> bool:
        """Whether the loss is a smooth sum that can be fitted. If not, it jumps between cases."""
        return self.has_truth

    @property
    def has_natural_zero(self) -> bool:
        """Whether a loss of 0 is perfect, so that a share of a loss means something."""
        return self.has_truth

    @property
    def is_sequential(self) -> bool:
        """Whether a step depends on those before it, unlike a table's row."""
        return bool(self.state) or not self.has_truth

    @property
    def checked_outputs(self) -> tuple[bool, ...]:
        """For each output, whether anything reads it. A custom referee reads them all."""
        read = {*self.state, self.scored, self.covariance, self.innovations}
        if self.after:
            read = read - set(self.after.outputs) | set(self.after.inputs)
        return tuple(not self.has_truth or name in read for name in self.outputs)

    @property
    def observation(self) -> str | None:
        """The data field that the scored variable is measured from, if they are one quantity."""
        origin = self.origins.get(self.scored)
        return origin if isinstance(origin, str) else None

    @property
    def input_shapes(self) -> tuple[Shape, ...]:
        return tuple(self.shapes[name] for name in self.inputs)

    @property
    def output_shapes(self) -> tuple[Shape | None, ...]:
        """The shape that each output must have, or None where it is unchecked."""
        pairs = zip(self.outputs, self.checked_outputs, strict=True)
        return tuple(self.shapes[name] if checked else None for name, checked in pairs)

    @property
    def prelude(self) -> str:
        """The helpers as a module that runs with numpy alone, or nothing where there are none."""
        sources = [helper.source for helper in self.helpers]
        return "\n\n".join(["import numpy as np\n", *sources]) if sources else ""
