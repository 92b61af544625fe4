"""Gives a program in the gate's normal form the names that its task uses."""

import ast
from collections.abc import Sequence

from evolver.core.problem import Problem
from evolver.graph.render.names import Names


def use_task_names(
    module: ast.Module, function: str, problem: Problem, inputs: Sequence[str]
) -> None:
    """The gate's names, f, i1.. and o1.., each mean one variable, so each can be swapped whole.

    `inputs` are the task's, in the order in which the program takes them.
    """
    wishes = {f"i{number}": name for number, name in enumerate(inputs, 1)}
    for number, name in enumerate(problem.outputs, 1):
        wishes[f"o{number}"] = f"new_{name}" if name in inputs else name
    wishes["f"] = function
    places = [
        (node, field)
        for node in ast.walk(module)
        for field in ("id", "arg", "name", "asname")
        if isinstance(getattr(node, field, None), str)
    ]
    spellings = {getattr(node, field) for node, field in places}
    names = Names((spellings - wishes.keys()) | {helper.name for helper in problem.helpers})
    new = {old: names.claim(wish) for old, wish in wishes.items()}
    for node, field in places:
        setattr(node, field, new.get(getattr(node, field), getattr(node, field)))
    for node in ast.walk(module):
        if isinstance(node, ast.Nonlocal | ast.Global):
            node.names = [new.get(name, name) for name in node.names]
