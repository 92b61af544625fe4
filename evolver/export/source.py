"""A program as a file for people: the task's own names, and nothing needed but numpy.

What the sandbox did for it is written in, so that a plain loop earns the same loss. The sandbox
zeroes `np.empty`, copies inputs and outputs as float64, and starts each trajectory with no memory
and with seeded random streams.
"""

import ast
from textwrap import indent

from evolver.core.problem import Problem, Shape
from evolver.export.effects import may_remember, needs_own_inputs
from evolver.graph.render.names import use_task_names
from evolver.graph.render.printing import task_source
from evolver.graph.syntax import helpers_needed, names_in
from evolver.store.program import Program
from sandbox.gate.naming import ENTRY

_ZEROED = {"np.empty": "zeros", "np.empty_like": "zeros_like"}
_SEEDED = {
    "np.random.seed": "seed_numpy",
    "np.random.default_rng": "seeded_generator",
    "np.random.RandomState": "seeded_state",
    "random.seed": "seed_random",
    "random.Random": "seeded_random",
}
_SEEDING = """
def {name}(seed=None):
    return {make}(random.getrandbits(32) if seed is None else seed)
"""
_START = '''
def start():
    """A new copy of the program, which remembers nothing."""
{body}
    return advance
'''
_EACH_CALL = """
def f({inputs}):
    {outputs} = start()({copied_inputs})
    return {copied_outputs}
"""
_EACH_TRAJECTORY = '''
running = []

def reset():
    """The program has a memory of its own. Call this before each new trajectory."""
    running.clear()

def f({inputs}):
    {note}
    if not running{or_state_differs}:
        running[:] = [start()]
    {outputs} = running[0]({copied_inputs})
    {keep_state}
    return {copied_outputs}
'''
_NOTE = '"""A state other than the one last returned starts a new trajectory, as reset() does."""'


def exported_source(program: Program, problem: Problem) -> str:
    name = "step" if problem.state else "evaluate"
    if program.graph is not None:
        return task_source(program.graph, problem, name)
    helpers = {helper.name: helper.source for helper in problem.helpers}
    module = ast.parse(program.source)
    functions = {node.name for node in module.body if isinstance(node, ast.FunctionDef)}
    definitions = helpers_needed(names_in(module) - functions, helpers)
    module = _standalone(module, problem, "\n".join(definitions))
    use_task_names(module, name, problem, problem.inputs)
    imports = [node for node in module.body if isinstance(node, ast.Import | ast.ImportFrom)]
    header = dict.fromkeys(["import numpy as np", *map(ast.unparse, imports)])
    rest = [ast.unparse(node) for node in module.body if node not in imports]
    return "\n\n\n".join(["\n".join(header), *definitions, *rest]) + "\n"


def _standalone(module: ast.Module, problem: Problem, helpers: str) -> ast.Module:
    """`module` is in normal form, with the gate's names. `helpers` is the source that it calls."""
    remembers = may_remember(module, helpers)
    stand_ins = _StandIns()
    stand_ins.visit(module)
    # A function that calls itself must not get copies from itself.
    if remembers or (ENTRY in names_in(module) and needs_own_inputs(module)):
        is_random = "random" in ast.unparse(module) + helpers or bool(stand_ins.seeded)
        return _wrapped(module, problem, stand_ins.seeded if is_random else None)
    if needs_own_inputs(module):
        entry = [n for n in module.body if isinstance(n, ast.FunctionDef) and n.name == ENTRY][-1]
        read = names_in(entry)
        copies = [
            f"{name} = {_copied(name, shape)}"
            for name, shape in _numbered("i", problem.input_shapes).items()
            if shape and name in read
        ]
        entry.body[:0] = ast.parse("\n".join(copies)).body
    return module


class _StandIns(ast.NodeTransformer):
    def __init__(self) -> None:
        self.seeded: set[str] = set()

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        path = ast.unparse(node)
        if path in _SEEDED:
            self.seeded.add(path)
            return ast.Name(_SEEDED[path], ast.Load())
        node.attr = _ZEROED.get(path, node.attr)
        return self.generic_visit(node)


def _wrapped(module: ast.Module, problem: Problem, seeded: set[str] | None) -> ast.Module:
    """The program inside `start`, behind a new entry. `seeded` is None if it draws nothing."""
    imports = [node for node in module.body if isinstance(node, ast.Import | ast.ImportFrom)]
    module.body = [node for node in module.body if node not in imports]
    header, body = list(map(ast.unparse, imports)), [ast.unparse(_Nested().visit(module))]
    if seeded is not None:
        header += ["import random"]
        header += [_SEEDING.format(name=_SEEDED[path], make=path) for path in sorted(seeded)]
        body[:0] = ["random.seed(0)", "np.random.seed(0)"]
    start = _START.format(body=indent("\n".join(body), "    "))
    return ast.parse("\n".join([*header, start, _entry(problem)]))


class _Nested(ast.NodeTransformer):
    """Makes a module's statements fit to be a function's body."""

    def __init__(self) -> None:
        self._depth = 0
        self._globals: set[str] = set()

    def visit_Module(self, node: ast.Module) -> ast.Module:
        self.generic_visit(node)
        # `nonlocal` needs a binding, where `global` did not.
        bound = {
            target.id
            for statement in node.body
            if isinstance(statement, ast.Assign)
            for target in statement.targets
            if isinstance(target, ast.Name)
        }
        for name in sorted(self._globals - bound):
            node.body[:0] = ast.parse(f"{name} = None\ndel {name}").body
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.FunctionDef:
        node.name = _inner(node.name)
        self._depth += 1
        self.generic_visit(node)
        self._depth -= 1
        return node

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(_inner(node.id), node.ctx)

    def visit_Global(self, node: ast.Global) -> ast.stmt:
        names = list(map(_inner, node.names))
        self._globals.update(names)
        return ast.Nonlocal(names) if self._depth else ast.Pass()


def _inner(name: str) -> str:
    return "advance" if name == ENTRY else name


def _entry(problem: Problem) -> str:
    inputs, outputs = _numbered("i", problem.input_shapes), _numbered("o", problem.output_shapes)
    copied = {name: _copied(name, shape) for name, shape in (inputs | outputs).items()}
    fixed = {name for stage in (problem.before, problem.after) if stage for name in stage.outputs}
    fed_back = [
        (given, f"o{problem.outputs.index(name) + 1}")
        for given, name in zip(inputs, problem.inputs, strict=True)
        if name in problem.state and name in problem.outputs and name not in fixed
    ]
    same = [f"np.array_equal({given}, running[{n}])" for n, (given, _) in enumerate(fed_back, 1)]
    kept = ", ".join(copied[returned] for _, returned in fed_back)
    return (_EACH_TRAJECTORY if problem.is_sequential else _EACH_CALL).format(
        inputs=", ".join(inputs),
        outputs=", ".join(outputs),
        copied_inputs=", ".join(copied[name] for name in inputs),
        copied_outputs=", ".join(copied[name] for name in outputs),
        note=_NOTE if fed_back else "",
        or_state_differs="".join(f" or not {test}" for test in same),
        keep_state=f"running[1:] = [{kept}]" if fed_back else "",
    )


def _numbered(letter: str, shapes: tuple[Shape | None, ...]) -> dict[str, Shape | None]:
    return {f"{letter}{number}": shape for number, shape in enumerate(shapes, 1)}


def _copied(name: str, shape: Shape | None) -> str:
    """An output that nothing reads has no shape, and may be anything."""
    if shape is None:
        return name
    return f"np.array({name}, dtype=float)" if shape else f"np.float64({name})"
