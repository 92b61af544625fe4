"""A run's winner, with all that its task adds to it in one step. Nothing here executes it."""

import ast
from dataclasses import dataclass
from pathlib import Path

from evolver.core.operations import Shape
from evolver.core.problem import Array, Problem, Stage
from evolver.errors import InputError
from evolver.export.points import read_point
from evolver.graph.syntax import helpers_needed, names_in
from evolver.task.folder import TaskFolder
from evolver.task.step import building
from evolver.task.step.task import Task, load_task
from sandbox.gate import Rejection, admit, entry_name


@dataclass(frozen=True)
class Part:
    """The winner, or the fixed code that runs before or after it.

    `helpers` has the definitions that `source` uses and lacks. An output that nothing reads has
    the shape None.
    """

    name: str
    origin: str
    source: str
    function: str
    helpers: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    output_shapes: tuple[Shape | None, ...]


@dataclass(frozen=True)
class Winner:
    """A step is given `fields` and gives `results`.

    `starts` maps each state variable that starts from a field's first value to that field.
    """

    task: Task
    parts: tuple[Part, ...]
    state: dict[str, Array]
    constants: dict[str, Array]
    starts: dict[str, str]

    @property
    def problem(self) -> Problem:
        return self.task.problem

    @property
    def own(self) -> Part:
        return next(part for part in self.parts if part.name == "winner")

    @property
    def fields(self) -> list[str]:
        read = [*building.data_fields(self.problem), *self.starts.values()]
        return [name for name in dict.fromkeys(read) if name not in self.constants]

    @property
    def results(self) -> tuple[str, ...]:
        return (self.problem.scored,) if self.problem.has_truth else self.problem.outputs

    @property
    def covariance_size(self) -> int:
        """The rows of the estimate's covariance, or 0 where it has none."""
        return self.problem.shapes.get(self.problem.covariance, (0,))[0]


def read_winner(run: Path, size: int | None = None) -> Winner:
    """With a `size`, that point of the front takes the winner's place."""
    point = read_point(run, size)
    task, source = load_task(point.task), point.source
    problem, folder = task.problem, TaskFolder(task.folder)
    try:
        provided = [helper.name for helper in problem.helpers]
        admit(source, inputs=len(problem.inputs), outputs=len(problem.outputs), provided=provided)
        function = entry_name(source, len(problem.inputs))
    except Rejection as rejection:
        raise InputError(f"The task does not accept {point.origin}: {rejection}.") from None
    signature = problem.inputs, problem.outputs, problem.output_shapes
    own = Part("winner", point.origin, source, function, _helpers(source, problem), *signature)
    parts = (
        _fixed("before", problem.before, problem),
        own,
        _fixed("after", problem.after, problem),
    )
    constants = {
        name: building.literal_array(folder, ["constants", name], value, problem.shapes[name])
        for name, value in folder.spec.constants.items()
    }
    # A constant named like a state variable is its start value.
    state = {name: constants.pop(name, start) for name, start in problem.state.items()}
    starts = building.first_value_starts(folder)
    return Winner(task, tuple(filter(None, parts)), state, constants, starts)


def _fixed(name: str, stage: Stage | None, problem: Problem) -> Part | None:
    if stage is None:
        return None
    (function,) = _functions(ast.parse(stage.source))
    signature = stage.inputs, stage.outputs, tuple(problem.shapes[one] for one in stage.outputs)
    origin, helpers = f"the task's {name!r} code", _helpers(stage.source, problem)
    return Part(name, origin, stage.source, function, helpers, *signature)


def _helpers(source: str, problem: Problem) -> tuple[str, ...]:
    module = ast.parse(source)
    defined = _functions(module)
    others = {one.name: one.source for one in problem.helpers if one.name not in defined}
    return tuple(helpers_needed(names_in(module), others))


def _functions(module: ast.Module) -> set[str]:
    return {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
