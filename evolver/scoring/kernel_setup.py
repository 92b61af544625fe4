"""What the kernel's service is told of a task, and the reasons for which it cannot take one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evolver.confined.kernel.vm import layout
from evolver.confined.kernel.vm.vocabulary import NotEncodable, Vocabulary
from evolver.confined.messages import KernelSetup
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Helper, Problem, Stage
from evolver.errors import InputError
from evolver.graph.lift import NotLiftable, lift_helper, lift_stage

# The search sees no more of a split than this. Reported losses use all of it.
MAX_STEPS = 100_000
MAX_TRAJECTORY_STEPS = 2_000
_MAX_HELPER_INPUTS = 3


def kernel_setup(problem: Problem, train: Dataset, validation: Dataset) -> KernelSetup:
    _check_size(problem)
    parts = _lifted_parts(problem)
    return KernelSetup(problem, parts, sample(problem, train), sample(problem, validation))


def obstacle(problem: Problem) -> str | None:
    """Why graphs cannot search a task, if they cannot. It needs no sandbox."""
    try:
        _check_size(problem)
        _lifted_parts(problem)
    except InputError as refusal:
        return str(refusal)
    return None


def _refusal(reason: str) -> InputError:
    return InputError(f"Graphs cannot search this task: {reason}. --method llm can still run it.")


def _check_size(problem: Problem) -> None:
    if not (problem.has_truth or problem.compiled_referee):
        raise _refusal("it has a referee, but no compiled referee")
    shapes = [*problem.shapes.items()]
    for helper in problem.helpers:
        shapes += [(f"a value of {helper.name}", one) for one in (*helper.inputs, helper.output)]
    for name, shape in shapes:
        if len(shape) > 2 or max(shape, default=0) > layout.MAX_DIMENSION:
            limit = layout.MAX_DIMENSION
            raise _refusal(
                f"{name} has the shape {list(shape)}, and the limit is {limit} x {limit}"
            )
    if max(len(problem.shapes), len(problem.outputs)) > layout.MAX_VARIABLES:
        raise _refusal(f"it has more than {layout.MAX_VARIABLES} variables")
    if len(problem.helpers) > layout.MAX_HELPERS:
        raise _refusal(f"it has more than {layout.MAX_HELPERS} helpers")
    for helper in problem.helpers:
        if not 1 <= len(helper.inputs) <= _MAX_HELPER_INPUTS:
            raise _refusal(f"the helper {helper.name} must take 1 to {_MAX_HELPER_INPUTS} values")


def _lifted_parts(problem: Problem) -> list[tuple[int, Graph]]:
    vocabulary = Vocabulary(problem)

    def lifted(label: str, lift: Callable[[Any, Problem], Graph], code: Stage | Helper) -> Graph:
        try:
            vocabulary.encode(graph := lift(code, problem))
        except (NotLiftable, NotEncodable) as reason:
            raise _refusal(f"{label} does not turn into a graph ({reason})") from None
        return graph

    stages = (layout.BEFORE, problem.before), (layout.AFTER, problem.after)
    parts = [(part, lifted("the fixed code", lift_stage, one)) for part, one in stages if one]
    for part, helper in enumerate(problem.helpers, layout.FIRST_HELPER_PART):
        parts.append((part, lifted(f"the helper {helper.name}", lift_helper, helper)))
    return parts


def sample(problem: Problem, dataset: Dataset, steps: int = MAX_STEPS) -> Dataset:
    """Trajectories from all over the dataset, cut short, that add up to about `steps`."""
    longest = max(MAX_TRAJECTORY_STEPS, steps // len(dataset)) if problem.has_truth else steps
    lengths = np.minimum(dataset.lengths, longest)
    count = min(len(dataset), max(1, len(dataset) * steps // int(lengths.sum())))
    chosen = dataset.take(np.linspace(0, len(dataset) - 1, count).astype(np.int64))
    if not problem.has_truth:
        return chosen
    cut = chosen.cut(longest)
    scored = np.flatnonzero(np.add.reduceat(cut.is_scored, cut.starts, dtype=np.int64))
    if not len(scored):
        raise _refusal(f"no trajectory has a truth in its first {longest:,} steps")
    return cut.take(scored)
