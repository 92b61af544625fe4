"""Which of a task's seeds the graph search cannot build on, and why. It needs no sandbox."""

import ast
import re

from evolver.confined.kernel.vm.vocabulary import NotEncodable, Vocabulary
from evolver.core.problem import Problem
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.scoring.frame import Frame
from evolver.task.folder import TaskFolder
from evolver.task.step.task import Task
from sandbox.gate import Rejection, admit
from sandbox.gate.entry import choose_entry, drop_unused_functions
from sandbox.gate.parsing import check_caps, parse
from sandbox.gate.stripping import drop_unused_imports, strip

_LINE = re.compile(r"^line \d+: ")


def seed_warnings(task: Task) -> list[str]:
    """One for each seed that passes the gate, but has no graph that the kernel takes."""
    return [
        f"The graph search cannot build on the seed {name!r}: {_file(task, name)}: {cause}. "
        "It can still win as it stands. Rewrite that part, or use --method llm or hybrid."
        for name, source in task.seeds.items()
        if (cause := _obstacle(source, task.problem))
    ]


def _obstacle(source: str, problem: Problem) -> str | None:
    """The search lifts the gate's normal form, so that decides."""
    inputs, outputs, frame = len(problem.inputs), len(problem.outputs), Frame(problem)
    provided = [helper.name for helper in problem.helpers]
    try:
        normal = admit(source, inputs=inputs, outputs=outputs, provided=provided).source
        Vocabulary(frame.problem).encode(frame.inward(lift_candidate(normal, problem)))
    except Rejection:  # Its verdict says so.
        return None
    except NotEncodable as reason:
        return str(reason)
    except NotLiftable as reason:
        return _as_written(source, problem) or _LINE.sub("", str(reason))
    return None


def _as_written(source: str, problem: Problem) -> str | None:
    """The cause with the user's own line and names, past all that the gate would drop."""
    tree = parse(source)
    entry = choose_entry(tree, len(problem.inputs))
    strip(tree, check_caps(tree), entry)
    drop_unused_functions(tree, entry)
    drop_unused_imports(tree)
    try:
        lift_candidate(ast.fix_missing_locations(tree), problem)
    except NotLiftable as reason:
        return str(reason)
    return None


def _file(task: Task, name: str) -> str:
    """Relative to the task's folder, since a run reads a copy of it."""
    folder = TaskFolder(task.folder)
    path = folder.file(["seeds", name], folder.spec.seeds[name])
    return str(path.relative_to(task.folder) if path.is_relative_to(task.folder) else path)
