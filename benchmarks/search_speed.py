"""The whole sandboxed search, beside a plain numpy loop in the same run.

    python benchmarks/search_speed.py [--iterations N] [--rounds N] [--sandbox docker|local]

The plain loop runs the textbook Kalman filter over one trajectory of 200 steps. kernel.py times the
kernel alone.

The search is `evolver run kalman`, and counts no cache hit. It drops most candidates after a few
steps, so it has two rates: the candidates screened, and those among them that were fully scored,
on all the data of their batch. One worker and two score the very same candidates.
"""

import argparse
import resource
import statistics
import sys
import tempfile
import timeit
from pathlib import Path

from python_path import LOOP, SOURCE, make_system

import evolver

SEARCH_TARGET, SCALING_TARGET, MEMORY_TARGET_MB = 600, 1.7, 1000
STEPS = 200


def numpy_loop():
    system, scope = make_system(STEPS), {}
    exec(SOURCE + LOOP, scope)
    return lambda: scope["loss"](scope["kalman"], **system)


def candidates_a_second(backend, workers, iterations):
    """Screened, and fully scored."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"max_iterations": iterations, "workers": workers, "sandbox": backend}
        summary = evolver.run("kalman", out=Path(folder) / "run", **options)
        with evolver.open_run(summary.folder) as run:
            completed = run.tally().completed
    return summary.evaluated / summary.seconds, completed / summary.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--iterations", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--sandbox", default="auto")
    arguments = parser.parse_args()

    # Short turns and medians, because a shared machine's speed drifts within a minute.
    rounds = []
    for _ in range(arguments.rounds):
        one, full = candidates_a_second(arguments.sandbox, 1, arguments.iterations)
        loop = statistics.median(timeit.repeat(numpy_loop(), number=10, repeat=30)) / 10
        two, _ = candidates_a_second(arguments.sandbox, 2, arguments.iterations)
        rounds.append((one, one * loop, full, full * loop, two / 2, two / 2 * loop, two / one))
    medians = map(statistics.median, zip(*rounds, strict=True))
    one, one_ratio, full, full_ratio, each, each_ratio, scaling = medians
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    print(f"search, one worker: {one:,.0f} screened and {full:,.0f} fully scored a second")
    print(f"search, two workers: {each:,.0f} screened a second each")
    ratios = [
        ("fully scored against the plain loop, one worker", full_ratio, 0),
        ("screened against the plain loop, one worker", one_ratio, SEARCH_TARGET),
        ("screened against the plain loop, each of two", each_ratio, SEARCH_TARGET),
        ("two workers against one", scaling, SCALING_TARGET),
    ]
    for label, ratio, target in ratios:
        print(f"{label:50}{ratio:8.2f} x" + (f" (target: at least {target})" if target else ""))
    print(f"host process at its largest: {memory:.0f} MB (target: under {MEMORY_TARGET_MB})")
    met = memory < MEMORY_TARGET_MB and all(ratio >= target for _, ratio, target in ratios)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
