"""A task's own code as graphs: what runs before and after the candidate, and the helpers."""

import ast
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from evolver.core.graph import Graph
from evolver.core.problem import Problem, Shape, Stage
from evolver.graph.lift import NotLiftable, helper_types, lift, lift_helper
from evolver.graph.lift.literal import transcribe
from sandbox.gate import Rejection, admit

Lifter = Callable[[str, Sequence[Shape], Sequence[Shape]], Graph]


def literal_parts(problem: Problem) -> dict[str, Any]:
    """Graphs that Python is sure to agree with. Raises `NotLiftable`."""

    def lifted(source: str, inputs: Sequence[Shape], outputs: Sequence[Shape]) -> Graph:
        program = _admitted(problem, source, len(inputs), len(outputs))
        return transcribe(program, inputs, outputs, admitted_helpers(problem)).graph

    helpers = {one.name: lifted(one.source, one.inputs, [one.output]) for one in problem.helpers}
    return _parts(problem, lifted, helpers)


def simplified_parts(problem: Problem) -> dict[str, Any]:
    """Graphs as the kernel has them. Raises `NotLiftable`."""
    helpers = {one.name: lift_helper(one, problem) for one in problem.helpers}
    return _parts(problem, functools.partial(lift, helpers=helper_types(problem)), helpers)


@functools.lru_cache(maxsize=8)
def admitted_helpers(problem: Problem) -> dict[str, ast.Module]:
    """Raises `NotLiftable`."""
    return {one.name: _admitted(problem, one.source, len(one.inputs), 1) for one in problem.helpers}


def _admitted(problem: Problem, source: str, inputs: int, outputs: int) -> ast.Module:
    provided = [helper.name for helper in problem.helpers]
    try:
        return ast.parse(admit(source, inputs=inputs, outputs=outputs, provided=provided).source)
    except Rejection as rejection:
        raise NotLiftable(str(rejection)) from None


def _parts(problem: Problem, lifted: Lifter, helpers: Mapping[str, Graph]) -> dict[str, Any]:
    def stage(code: Stage | None) -> dict[str, Any] | None:
        if code is None:
            return None
        shapes = ([problem.shapes[name] for name in one] for one in (code.inputs, code.outputs))
        return lifted(code.source, *shapes).to_json()

    bodies = {name: graph.to_json() for name, graph in helpers.items()}
    return {"before": stage(problem.before), "after": stage(problem.after), "helpers": bodies}
