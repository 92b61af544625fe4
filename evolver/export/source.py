"""A program as a file for people: the task's own names, and nothing needed but numpy."""

import ast

from evolver.confined.data.problem import Problem
from evolver.export.standalone import standalone
from evolver.graph.names import Names
from evolver.graph.printing import to_source
from evolver.graph.syntax import helpers_needed, names_in
from evolver.store.program import Program


def exported_source(program: Program, problem: Problem) -> str:
    helpers = {helper.name: helper.source for helper in problem.helpers}
    name = "step" if problem.state else "evaluate"
    if program.graph is not None:
        return to_source(
            program.graph,
            name=name,
            inputs=problem.inputs,
            outputs=problem.outputs,
            helpers=helpers,
        )
    module = ast.parse(program.source)
    functions = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    definitions = helpers_needed(names_in(module) - functions, helpers)
    module = standalone(module, problem, "\n".join(definitions))
    _rename(module, name, problem)
    imports = [node for node in module.body if isinstance(node, ast.Import | ast.ImportFrom)]
    header = dict.fromkeys(["import numpy as np", *map(ast.unparse, imports)])
    rest = [ast.unparse(node) for node in module.body if node not in imports]
    return "\n\n\n".join(["\n".join(header), *definitions, *rest]) + "\n"


def _rename(module: ast.Module, function: str, problem: Problem) -> None:
    """The gate's names, f, i1.. and o1.., each mean one variable, so each can be swapped whole."""
    wishes = {f"i{number}": name for number, name in enumerate(problem.inputs, 1)}
    for number, name in enumerate(problem.outputs, 1):
        wishes[f"o{number}"] = f"new_{name}" if name in problem.inputs else name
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
