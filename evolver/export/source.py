"""A program as a file for people: the task's own names, and nothing needed but numpy."""

import ast

from evolver.core.problem import Problem
from evolver.export.standalone import standalone
from evolver.graph.render.names import use_task_names
from evolver.graph.render.printing import task_source
from evolver.graph.syntax import helpers_needed, names_in
from evolver.store.program import Program


def exported_source(program: Program, problem: Problem) -> str:
    name = "step" if problem.state else "evaluate"
    if program.graph is not None:
        return task_source(program.graph, problem, name)
    helpers = {helper.name: helper.source for helper in problem.helpers}
    module = ast.parse(program.source)
    functions = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    definitions = helpers_needed(names_in(module) - functions, helpers)
    module = standalone(module, problem, "\n".join(definitions))
    use_task_names(module, name, problem, problem.inputs)
    imports = [node for node in module.body if isinstance(node, ast.Import | ast.ImportFrom)]
    header = dict.fromkeys(["import numpy as np", *map(ast.unparse, imports)])
    rest = [ast.unparse(node) for node in module.body if node not in imports]
    return "\n\n\n".join(["\n".join(header), *definitions, *rest]) + "\n"
