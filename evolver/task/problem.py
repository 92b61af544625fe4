"""What one step of a task computes. This module also runs inside the sandbox."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Shape = tuple[int, ...]
Metric = Literal["squared", "absolute"]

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
    metric: Metric = "squared"
    before: Stage | None = None
    after: Stage | None = None
    helpers: tuple[Helper, ...] = ()
    operations: tuple[str, ...] = ()
    referee: str | None = None
    compiled_referee: str | None = None

    @property
    def checked_outputs(self) -> tuple[bool, ...]:
        """For each output, whether anything reads it. A custom referee reads them all."""
        read = {*self.state, self.scored}
        if self.after:
            read = read - set(self.after.outputs) | set(self.after.inputs)
        return tuple(self.referee is not None or name in read for name in self.outputs)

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

    def to_message(self) -> dict[str, Any]:
        return vars(self) | {
            "shapes": {name: list(shape) for name, shape in self.shapes.items()},
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "before": _stage_to_message(self.before),
            "after": _stage_to_message(self.after),
            "helpers": [
                [helper.name, helper.source, list(map(list, helper.inputs)), list(helper.output)]
                for helper in self.helpers
            ],
            "operations": list(self.operations),
        }

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Self:
        shapes = {name: tuple(shape) for name, shape in message["shapes"].items()}
        restored: dict[str, Any] = {
            "shapes": shapes,
            "inputs": tuple(message["inputs"]),
            "outputs": tuple(message["outputs"]),
            "state": {name: np.reshape(v, shapes[name]) for name, v in message["state"].items()},
            "before": _stage_from_message(message["before"]),
            "after": _stage_from_message(message["after"]),
            "helpers": tuple(
                Helper(name, source, tuple(map(tuple, inputs)), tuple(output))
                for name, source, inputs, output in message["helpers"]
            ),
            "operations": tuple(message["operations"]),
        }
        return cls(**(message | restored))


def _stage_to_message(stage: Stage | None) -> list[Any] | None:
    return [stage.source, list(stage.inputs), list(stage.outputs)] if stage else None


def _stage_from_message(message: list[Any] | None) -> Stage | None:
    return Stage(message[0], tuple(message[1]), tuple(message[2])) if message else None
