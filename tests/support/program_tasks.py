"""Small program tasks, in evolver's layout and in those of other tools."""

import contextlib
from textwrap import dedent

from evolver.kinds import heading_of, load_any_task
from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
from evolver.task.folder import built_in_names, find_folder
from evolver.task.program.layouts import holds_program_task

START = """\
# EVOLVE-BLOCK-START
def guess():
    return 1.0
# EVOLVE-BLOCK-END


def answer():
    return guess()
"""
MANIFEST = """\
version = 2
name = "guess"
description = "Guess a number."

[program]
file = "program.py"

[evaluator]
file = "evaluator.py"
minimise = "distance"
"""
EVALUATOR = """\
def quick(program):
    return {"distance": abs(program.answer() - 7) / 100}


def evaluate(program):
    value = program.answer()
    return {"distance": abs(value - 7), "value": value, "hint": "low" if value < 7 else "high"}
"""
LOADER = """\
import importlib.util


def load(path):
    spec = importlib.util.spec_from_file_location("program", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
"""
PEER_EVALUATOR = f"""{LOADER}

def evaluate(path):
    return {{"combined_score": 1 / (1 + abs(load(path).answer() - 7))}}
"""
# Runs the evaluator that a test has put into the program, so that all tests share one sandbox.
_ANY_EVALUATOR = f"""{LOADER}

def evaluate(path):
    import tenacity  # A package that only the evaluator has.

    scope = {{"load": load, "__name__": "evaluator"}}
    exec(bytes.fromhex(load(path).EVALUATOR), scope)
    try:
        return scope["evaluate"](path)
    except Exception:
        return {{"combined_score": 0.0}}
"""


def built_in_free_tasks():
    """Those whose whole step is searched."""
    return [
        name for name in built_in_step_tasks() if heading_of(find_folder(name)).label != "system"
    ]


def built_in_step_tasks():
    return [name for name in built_in_names() if not holds_program_task(find_folder(name))]


def guessing(value):
    return START.replace("1.0", str(value))


def write_folder(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def native_folder(folder, extra="", **files):
    own = {"task.toml": MANIFEST + extra, "program.py": START, "evaluator.py": EVALUATOR}
    return write_folder(folder, own | {f"{name}.py": text for name, text in files.items()})


def openevolve_folder(folder, config=None, evaluator=PEER_EVALUATOR, start=START):
    files = {"initial_program.py": start, "evaluator.py": evaluator}
    return write_folder(folder, files | ({} if config is None else {"config.yaml": config}))


@contextlib.contextmanager
def scorers_of(folder, backend="local"):
    task = load_any_task(folder)
    with open_program_sandbox(task, backend) as box:
        yield ProgramScorers(box, task)


@contextlib.contextmanager
def any_evaluator(folder, backend, files, config=None):
    """Gives `score(program, body)`. `body` is that of an `evaluate(path)` that swallows errors."""
    start = "from shapes import Box, Move\n"
    shapes = (
        "import dataclasses, enum\nMove = enum.Enum('Move', 'UP DOWN')\n"
        "@dataclasses.dataclass(frozen=True)\nclass Box:\n    width: float\n"
        "    def add(self): pass\n"
    )
    write_folder(folder, {"shapes.py": shapes, **files})
    with scorers_of(openevolve_folder(folder, config, _ANY_EVALUATOR, start), backend) as scorers:

        def score(program, body="return load(path).f()"):
            lines = "".join(f"    {line}\n" for line in dedent(body).strip().split("\n"))
            evaluator = f"def evaluate(path):\n{lines}".encode().hex()
            return scorers.on("train").verdict(f"{dedent(program)}\nEVALUATOR = {evaluator!r}\n")

        yield score
