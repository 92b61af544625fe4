"""A task that is quick to score, and ways to run the command line on it."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

from evolver.core.graph import Graph, Node
from evolver.errors import InputError
from evolver.search.protocol import BreedingTurn
from evolver.store.program import Program
from evolver.store.run import Run

TASK = """
version = 1
name = "toy"
description = "Combine two numbers."
inputs = ["a", "b"]
outputs = ["y"]
scored = "y"
operations = ["add", "subtract", "multiply", "scale"]

[shapes]
a = []
b = []
y = []

[baselines]
first = { file = "first.py" }

[generator]
file = "generate.py"
train = { first_seed = 0, trajectories = 16, steps = 8 }
validation = { first_seed = 100, trajectories = 16, steps = 8 }
test = { first_seed = 200, trajectories = 16, steps = 8 }
"""
GENERATOR = """
def generate(rng, steps):
    a, b = rng.normal(size=(2, steps))
    return {"a": a, "b": b, "truth": a * b + 2 * a + rng.normal(scale=0.1, size=steps)}
"""
FIRST = "def first(a, b):\n    return a\n"
EXACT = "def exact(a, b):\n    return a * b + 2.0 * a\n"
QUICK = {"islands": {"count": 3, "reset_every": 4}, "cgp": {"effort": 0.01}}
QUICK_TOML = "[islands]\ncount = 3\nreset_every = 4\n[cgp]\neffort = 0.01\n"
HANG_SECONDS = 240


def write_task(folder, extra=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "task.toml").write_text(TASK + extra)
    (folder / "generate.py").write_text(GENERATOR)
    (folder / "first.py").write_text(FIRST)
    return folder


def bred(factor, loss, *, validation=None, size=1, parents=(), proposer="cgp"):
    """A distinct program for each `factor`, with `size` operations and made-up losses."""
    nodes = [Node("scale", (0,), (), (float(factor),))]
    nodes += [Node("add", (2 + index, 1), ()) for index in range(size - 1)]
    graph = Graph(((), ()), tuple(nodes), (1 + size,))
    return Program.from_graph(graph, loss, validation, proposer, parents)


def command(*arguments):
    return [sys.executable, "-m", "evolver", *map(str, arguments)]


def evolver(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=HANG_SECONDS, **options
    )


def summary_of(*arguments):
    done = evolver(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def started(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command(*arguments), **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(process, folder, condition):
    """The first summary of the live run that meets `condition`."""
    deadline = time.monotonic() + HANG_SECONDS
    while time.monotonic() < deadline:
        assert process.poll() is None, process.stderr.read()
        try:
            with Run(folder) as run:
                summary = run.summary()
            if condition(summary):
                return summary
        except InputError:
            pass  # The run has not made its folder yet.
        time.sleep(0.02)
    raise TimeoutError(folder)


def ask_all(breeder, iteration, islands, memories=None, seeds=()):
    """Each island's jobs. `memories` holds what `tell` returned, by island."""
    jobs = []
    for island in islands:
        memory = (memories or {}).get(island.index)
        jobs += breeder.ask(BreedingTurn(iteration, seeds=seeds, memory=memory), island)
    return jobs
