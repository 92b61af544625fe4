"""The kernel and the whole sandboxed search, beside a plain numpy loop in the same run.

    python benchmarks/search_speed.py [--seconds N] [--sandbox docker|local]

The loop runs the textbook Kalman filter over 200 steps. The kernel scores the same filter, timed
from the host. The search is `evolver run kalman`, and counts no cache hit.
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
from evolver.scoring.sandboxes import open_sandbox

KERNEL_TARGET, SEARCH_TARGET, SCALING_TARGET, MEMORY_TARGET_MB = 1500, 600, 1.7, 1000
BATCH = 200


def loop_seconds():
    system, scope = make_system(), {}
    exec(SOURCE, scope)
    return median_ms(20, lambda: bare_loop(scope["kalman"], system), burst=10)[0] / 1000


def kernel_seconds_a_step(backend):
    task = evolver.load_task("kalman")
    problem, splits = task.problem, [task.dataset(name) for name in ("train", "validation")]
    graph = lift_candidate(task.baselines["kalman"].source, problem)
    with open_sandbox(backend) as box:
        kernel = KernelScorer(box, problem, *splits)
        (batch_ms,) = median_ms(15, lambda: kernel.assess([graph] * BATCH))
    return batch_ms / 1000 / BATCH / sum(split.total_steps for split in splits)


def candidates_a_second(backend, workers, seconds):
    with tempfile.TemporaryDirectory() as folder:
        options = {"time": seconds, "workers": workers, "sandbox": backend}
        summary = evolver.run("kalman", out=Path(folder) / "run", **options)
    return summary.evaluated / summary.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--sandbox", default="auto")
    arguments = parser.parse_args()

    loops = [loop_seconds()]
    step = kernel_seconds_a_step(arguments.sandbox)
    rates = []
    for workers in (1, 2):
        rates.append(candidates_a_second(arguments.sandbox, workers, arguments.seconds))
        loops.append(loop_seconds())
    loop, (one, two) = statistics.median(loops), rates
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    print(f"numpy loop: {loop / STEPS * 1e6:.1f} µs a step, {1 / loop:.0f} candidates a second")
    ratios = [
        (f"kernel: {step * 1e9:.1f} ns a step", loop / STEPS / step, KERNEL_TARGET),
        (f"search, one worker: {one:,.0f} a second", one * loop, SEARCH_TARGET),
        (f"search, two workers: {two / 2:,.0f} a second each", two / 2 * loop, SEARCH_TARGET),
        ("two workers against one", two / one, SCALING_TARGET),
    ]
    for label, ratio, target in ratios:
        print(f"{label:50}{ratio:8.2f} x (target: at least {target})")
    print(f"host process at its largest: {memory:.0f} MB (target: under {MEMORY_TARGET_MB})")
    met = memory < MEMORY_TARGET_MB and all(ratio >= target for _, ratio, target in ratios)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
