"""Does each special mutation pay, and what does the x86 translation save a whole search?

    python -m benchmarks.ablations [--seeds 10] [--tasks NAME...] [--without PART...] [--scale 1]

Each task is searched with everything, and then without one part at a time, on the same seeds. An
iteration is a fixed amount of counted work, so no figure but the CPU time depends on the machine.
Losses are the kernel's estimates on validation: no winner is chosen, and no test data is made.

- kalman-general stops at the Kalman filter's loss, and is judged by the iterations that this takes.
- half-gaussian is judged by its lowest loss after a fixed number of iterations.
- So is lags, which is made here: cascading acts only on long trajectories, and no built-in task
  has them. Its truth is four lags in a row, and it has state to spare, which favours cascading.

Without the translation a search takes the very same course, so that is compared in CPU time: the
host's and the worker's, from the first job to the last. It needs Linux, for the local sandbox.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import evolver
from benchmarks.processes import cpu_seconds
from evolver.scoring import kernel_scorer, scorers
from evolver.search.proposers import annealing
from tests.support.leftovers import sandbox_processes

MOVES = ("bypasses", "terms", "splices", "grafts", "second_uses", "unread_inputs")
PARTS = (*MOVES, "cascading", "translation")
# Each task's iterations, and the parts that act on it. A term needs an operation that scales.
TASKS = {
    "kalman-general": (80, [part for part in PARTS if part not in ("terms", "cascading")]),
    "half-gaussian": (25, [part for part in PARTS if part != "cascading"]),
    "lags": (40, ["cascading"]),
}
TIMED_SEEDS = 3
ROUNDING = 1e-6

LAGS = """
version = 1
name = "lags"
inputs = ["a", "b", "c", "d", "e", "f", "g", "h", "z"]
outputs = ["a", "b", "c", "d", "e", "f", "g", "h", "x"]
scored = "x"
operations = ["add", "subtract", "multiply", "scale", "constant"]
shapes = { a = [], b = [], c = [], d = [], e = [], f = [], g = [], h = [], z = [], x = [] }
state = { a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0 }

[generator]
file = "generate.py"
train = { first_seed = 0, trajectories = 16, steps = 2000 }
validation = { first_seed = 100, trajectories = 16, steps = 2000 }
test = { first_seed = 200, trajectories = 16, steps = 2000 }
"""
GENERATE = """
import numpy as np

def generate(rng, steps):
    z = rng.normal(size=steps // 40 + 1).repeat(40)[:steps]
    stages, truth = np.zeros(5), np.empty(steps)
    for step in range(steps):
        stages[0] = z[step]
        for place, rate in enumerate((0.04, 0.05, 0.06, 0.07), 1):
            stages[place] += rate * (stages[place - 1] - stages[place])
        truth[step] = stages[-1]
    return {"truth": truth + 0.002 * rng.normal(size=steps), "z": z}
"""


@dataclass(frozen=True)
class Result:
    iterations: int
    evaluated: int
    loss: float
    size: int
    is_solved: bool
    cpu: float

    @property
    def course(self):
        return self.iterations, self.evaluated, self.loss, self.size


class Searched(Exception):
    """Ends a run, whose winner is of no interest."""


class Meter(evolver.Observer):
    began = result = None

    def progress(self, progress):
        if self.began is None:
            self.began = cpu_so_far()
        if progress.reason:
            is_solved, cpu = progress.reason == "target", cpu_so_far() - self.began
            counts = progress.iterations, progress.evaluated
            self.result = Result(*counts, *progress.leader, is_solved, cpu)
            raise Searched


def cpu_so_far():
    return time.process_time() + cpu_seconds(sandbox_processes(os.getpid(), "local"))


def patches(part):
    if part == "cascading":
        yield mock.patch.object(annealing, "cascades", lambda graph, problem: ())
    elif part:
        yield mock.patch.object(sys, "path", [*sys.path, str(Path(__file__).parent)])
        yield mock.patch.object(scorers, "PACKAGES", (*scorers.PACKAGES, "ablated_kernel"))
        yield mock.patch.object(kernel_scorer, "_SERVICE", f"ablated_kernel:{part}")


def search(task, part, **options):
    # A chain can only begin with a cascade, so short walks give cascading more turns.
    effort = 0.05 if task.name == "lags" else 1.0
    meter, config = Meter(), {"islands": {"count": 8}, "cgp": {"effort": effort}}
    with ExitStack() as stack, suppress(Searched):
        for patch in patches(part):
            stack.enter_context(patch)
        out = stack.enter_context(tempfile.TemporaryDirectory())
        evolver.run(
            task, out=out, config=config, observer=meter, workers=1, sandbox="local", **options
        )
    return meter.result


def load(name, folder):
    """The task, and the loss at which its search stops, if there is one."""
    if name == "lags":
        (folder / "task.toml").write_text(LAGS)
        (folder / "generate.py").write_text(GENERATE)
        return evolver.load_task(folder), None
    task = evolver.load_task(name)
    if name != "kalman-general":
        return task, None
    kalman = task.baselines["kalman"]
    with scorers.open_sandbox("local") as box:
        score = scorers.Scorers(box, task).on("validation", kalman.problem).score(kalman.source)
    return task, score.loss * (1 + ROUNDING)


def measure(name, task, target, arguments):
    """The results by seed, for each part that is left out. None stands for the whole search."""
    iterations, acting = TASKS[name]
    results = {None: []} | {part: [] for part in acting if part in arguments.without}
    budget = {"max_iterations": max(1, round(iterations * arguments.scale)), "target": target}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
        # The two that are timed run back to back, because a machine's speed drifts.
        for part in sorted(results, key=lambda part: part not in (None, "translation")):
            if part == "translation" and len(results[part]) == TIMED_SEEDS:
                continue
            results[part].append(one := search(task, part, seed=seed, **budget))
            print(
                f"{name}, seed {seed}, without {part or 'nothing'}: loss {one.loss:.6g} with "
                f"{one.size} operations{', solved' * one.is_solved}; {one.iterations} iterations, "
                f"{one.evaluated:,} candidates, {one.cpu:.1f} s of CPU",
                flush=True,
            )
    return results


def summarise(name, results):
    whole, interpreted = results[None], results.pop("translation", None)
    print(f"\n| {name}, without | Solved | Iterations | Loss | Size | Seeds worse | Seeds better |")
    print("|---" * 7 + "|")
    for part, own in results.items():
        medians = " | ".join(
            f"{statistics.median(getattr(one, field) for one in own):.5g}"
            for field in ("iterations", "loss", "size")
        )
        pairs = list(zip(map(rank, own), map(rank, whole), strict=True))
        worse, better = sum(a > b for a, b in pairs), sum(a < b for a, b in pairs)
        solved = f"{sum(one.is_solved for one in own)} of {len(own)}"
        print(f"| {part or 'nothing'} | {solved} | {medians} | {worse} | {better} |")
    print("Iterations, loss and size are medians. Each seed is compared with its whole search.\n")
    if interpreted:
        pairs = list(zip(interpreted, whole, strict=False))
        if any(slow.course != fast.course for slow, fast in pairs):
            sys.exit("The search took another course without the translation.")
        ratios = [slow.cpu / fast.cpu for slow, fast in pairs]
        each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
        print(f"CPU time without the translation: {statistics.median(ratios):.2f} x ({each})\n")


def rank(result):
    """Lower is better: solved sooner, or else a lower loss."""
    return (0, result.iterations) if result.is_solved else (1, result.loss)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--without", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=100, help="Reported results use 0 to 9.")
    parser.add_argument("--scale", type=float, default=1, help="of each task's iterations")
    arguments = parser.parse_args()
    for name in arguments.tasks:
        with tempfile.TemporaryDirectory() as folder:
            summarise(name, measure(name, *load(name, Path(folder)), arguments))


if __name__ == "__main__":
    main()
