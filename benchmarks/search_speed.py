"""The kernel and the whole sandboxed search, beside a plain numpy loop in the same run.

    python benchmarks/search_speed.py [--iterations N] [--rounds N] [--sandbox docker|local]

The loop runs the textbook Kalman filter over 200 steps. The kernel scores the same filter, timed
from the host. The search is `evolver run kalman`, and counts no cache hit. One worker and two
score the very same candidates.
"""

import argparse
import resource
import statistics
import sys
import tempfile
from pathlib import Path

from python_path import SOURCE, STEPS, bare_loop, make_system, median_ms

import evolver
from evolver.graph.lifting import lift_candidate
from evolver.scoring.kernel_scorer import KernelScorer
from evolver.scoring.scorers import open_sandbox

KERNEL_TARGET, SEARCH_TARGET, SCALING_TARGET, MEMORY_TARGET_MB = 1500, 600, 1.7, 1000
BATCH = 20


def numpy_loop():
    system, scope = make_system(), {}
    exec(SOURCE, scope)
    return lambda: bare_loop(scope["kalman"], system)


def seconds_a_step(backend):
    """Of the numpy loop and of the kernel, which take turns so that both meet the same load."""
    task = evolver.load_task("kalman")
    dataset = task.dataset("train")
    dataset = dataset.take(list(range(len(dataset))) * 3)
    graph = lift_candidate(task.baselines["kalman"].source, task.problem)
    with open_sandbox(backend) as box:
        kernel = KernelScorer(box, task.problem, dataset, dataset)
        loop, batch = median_ms(15, numpy_loop(), lambda: kernel.assess([graph] * BATCH), burst=5)
    return loop / 1000 / STEPS, batch / 1000 / (BATCH * 2 * dataset.total_steps)


def candidates_a_second(backend, workers, iterations):
    with tempfile.TemporaryDirectory() as folder:
        options = {"max_iterations": iterations, "workers": workers, "sandbox": backend}
        summary = evolver.run("kalman", out=Path(folder) / "run", **options)
    return summary.evaluated / summary.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--iterations", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--sandbox", default="auto")
    arguments = parser.parse_args()

    loop_step, step = seconds_a_step(arguments.sandbox)
    # Short turns and medians, because a shared machine's speed drifts within a minute.
    rounds = []
    for _ in range(arguments.rounds):
        one = candidates_a_second(arguments.sandbox, 1, arguments.iterations)
        loop = median_ms(30, numpy_loop(), burst=10)[0] / 1000
        two = candidates_a_second(arguments.sandbox, 2, arguments.iterations)
        rounds.append((one, one * loop, two / 2, two / 2 * loop, two / one))
    one, one_ratio, each, each_ratio, scaling = map(statistics.median, zip(*rounds, strict=True))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    print(f"numpy loop: {loop_step * 1e6:.1f} µs a step")
    ratios = [
        (f"kernel: {step * 1e9:.1f} ns a step", loop_step / step, KERNEL_TARGET),
        (f"search, one worker: {one:,.0f} a second", one_ratio, SEARCH_TARGET),
        (f"search, two workers: {each:,.0f} a second each", each_ratio, SEARCH_TARGET),
        ("two workers against one", scaling, SCALING_TARGET),
    ]
    for label, ratio, target in ratios:
        print(f"{label:50}{ratio:8.2f} x (target: at least {target})")
    print(f"host process at its largest: {memory:.0f} MB (target: under {MEMORY_TARGET_MB})")
    met = memory < MEMORY_TARGET_MB and all(ratio >= target for _, ratio, target in ratios)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
