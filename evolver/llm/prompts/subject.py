"""What a prompt may say of a task, and what it must keep to itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from evolver.core.dataset import Dataset
from evolver.llm.prompts.view import Verbatim, View
from evolver.task.protocol import AnyTask
from evolver.task.step.task import Split, Task
from sandbox.limits import Limits


class Solved(NamedTuple):
    """What it takes to compare prompts and replies with a task's reference solution."""

    task: Task
    view: View


@dataclass(frozen=True)
class Subject:
    """A task as its kind puts it to a model.

    Attributes:
        facts: All that the template is told about the task.
        view: Puts programs into the model's terms, and back.
        stand_in: A program that says nothing, with which to try the templates.
        paper: Whether the paper's templates are used.
        held_out: The data that no prompt may quote. Losses on it are secret too.
        names: What a blind prompt may not mention.
        solved: Only where there is a reference solution.
    """

    task: AnyTask
    template: str
    facts: Mapping[str, Any]
    view: View | Verbatim
    stand_in: str
    fewest_parents: int = 0
    paper: bool = False
    held_out: Callable[[Split], Dataset] | None = None
    names: Sequence[str] = ()
    solved: Solved | None = None


def limit_facts(limits: Limits) -> dict[str, str]:
    return {
        name: f"{round(value) if value >= 10 else round(value, 2):,g}"
        for name, value in vars(limits).items()
    }
