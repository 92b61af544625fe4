"""How soon does a blind search find a task's reference?

    python -m benchmarks.rediscovery [--task kalman-general] [--seeds 10] [--time 60s]

Each seed stops when it has the reference's validation loss, which is all that it learns of it. It
counts as solved if its winner then computes the reference's estimates on fresh inputs.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from pathlib import Path

import evolver
from evolver.scoring.scorers import Scorers, open_sandbox

ROUNDING = 1e-6
MEDIAN_BOUND, SHARE_SOLVED = 20.0, 0.9


def seconds_to_solve(task, arguments, seed, target, folder):
    started = time.monotonic()
    summary = evolver.run(
        task, out=folder / str(seed), time=arguments.time, seed=seed, target=target
    )
    solved = arguments.baseline in summary.equivalent_to
    print(
        f"seed {seed}: {'solved' if solved else 'NOT solved'} after {summary.seconds:.1f} s of "
        f"search ({time.monotonic() - started:.1f} s in all), {summary.best.size} operations",
        flush=True,
    )
    return summary.seconds if solved else math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--task", default="kalman-general")
    parser.add_argument("--baseline", default="kalman", help="the one that is the reference")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--time", default="60s")
    arguments = parser.parse_args()
    task = evolver.load_task(arguments.task)
    reference = task.baselines[arguments.baseline]
    with open_sandbox("auto") as box:
        loss = Scorers(box, task).on("validation", reference.problem).score(reference.source).loss
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with tempfile.TemporaryDirectory() as scratch:
        target = loss + ROUNDING * abs(loss)
        times = [seconds_to_solve(task, arguments, seed, target, Path(scratch)) for seed in seeds]
    median, solved = statistics.median(times), sum(map(math.isfinite, times))
    print(f"median {median:.1f} s (bound: {MEDIAN_BOUND:g}); {solved} of {len(times)} solved")
    return 0 if median <= MEDIAN_BOUND and solved >= SHARE_SOLVED * len(times) else 1


if __name__ == "__main__":
    sys.exit(main())
