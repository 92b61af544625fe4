"""A task's own code as graphs: what runs before and after the candidate, and the helpers."""

from typing import Any

from evolver.core.problem import Problem, Stage
from evolver.graph.lift import helper_types, lift, lift_helper


def fixed_parts(problem: Problem) -> dict[str, Any]:
    """Raises `NotLiftable`."""

    def stage(code: Stage | None) -> dict[str, Any] | None:
        if code is None:
            return None
        inputs, outputs = ([problem.shapes[n] for n in one] for one in (code.inputs, code.outputs))
        return lift(code.source, inputs, outputs, helper_types(problem)).to_json()

    helpers = {one.name: lift_helper(one, problem).to_json() for one in problem.helpers}
    return {"before": stage(problem.before), "after": stage(problem.after), "helpers": helpers}
