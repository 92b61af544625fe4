"""What the sandbox adds to a whole program that imports scipy.

    python benchmarks/program_tasks.py [--repeats N] [--sandbox local|docker]

The bare figure runs the same evaluator and program in this process, with scipy loaded already.
Both are the benchmark's own code. Each figure is a median, and the two take turns.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

from evolver.kinds import load_any_task
from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
from sandbox import SandboxUnavailable

MOST_ADDED_MS = 50

MANIFEST = """
version = 2
name = "valley"
program = { file = "program.py", packages = ["scipy"] }
evaluator = { file = "evaluator.py", minimise = "height" }
"""
PROGRAM = """
from scipy import optimize, spatial

def lowest():
    return optimize.minimize(lambda x: spatial.distance.sqeuclidean(x, [1, 2]), [0, 0]).x
"""
EVALUATOR = """
def evaluate(program):
    x, y = program.lowest()
    return {"height": (x - 1) ** 2 + (y - 2) ** 2}
"""


def bare():
    program, evaluator = {}, {}
    exec(PROGRAM, program)
    exec(EVALUATOR, evaluator)
    return evaluator["evaluate"](SimpleNamespace(**program))["height"]


def timed(function):
    started = time.perf_counter()
    return function(), 1000 * (time.perf_counter() - started)


def added_ms(task, backend, repeats):
    with open_program_sandbox(task, backend) as box:
        scorer = ProgramScorers(box, task).on("train")
        _, first = timed(lambda: scorer.verdict(PROGRAM))
        bare()
        inside, outside = [], []
        for _ in range(repeats):
            verdict, confined_ms = timed(lambda: scorer.verdict(PROGRAM))
            loss, bare_ms = timed(bare)
            assert verdict.loss is not None and abs(verdict.loss - loss) < 1e-9, verdict
            inside.append(confined_ms)
            outside.append(bare_ms)
    confined_ms, bare_ms = statistics.median(inside), statistics.median(outside)
    print(
        f"{backend}: {confined_ms:.1f} ms confined, {bare_ms:.1f} ms bare, "
        f"{confined_ms - bare_ms:.1f} ms added (at most {MOST_ADDED_MS}). "
        f"A worker's first program, which loads scipy, took {first / 1000:.1f} s."
    )
    return confined_ms - bare_ms


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--sandbox", choices=["local", "docker"])
    options = parser.parse_args()
    files = {"task.toml": MANIFEST, "program.py": PROGRAM, "evaluator.py": EVALUATOR}
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        task = load_any_task(folder)
    for backend in [options.sandbox] if options.sandbox else ["local", "docker"]:
        try:
            figures.append(added_ms(task, backend, options.repeats))
        except SandboxUnavailable as error:
            print(f"{backend}: not measured. {error}")
    return 0 if figures and max(figures) <= MOST_ADDED_MS else 1


if __name__ == "__main__":
    sys.exit(main())
