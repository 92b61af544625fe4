"""The kernel and the whole sandboxed search, beside numpy in the same run.

    python benchmarks/search_speed.py [--iterations N] [--rounds N] [--sandbox docker|local]

The plain loop runs the textbook Kalman filter over one trajectory of 200 steps. Batched numpy runs
it over many trajectories at once, and the kernel scores it on those same ones, timed from the host.

The search is `evolver run kalman`, and counts no cache hit. It drops most candidates after a few
steps, so it has two rates: the candidates screened, and those among them that were fully scored,
on all the data of their batch. One worker and two score the very same candidates.
"""

import argparse
import resource
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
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


def batched_numpy(dataset):
    """The filter's mean loss on trajectories of equal length, which all take each step together."""
    count = len(dataset)
    F, Q, R = (dataset.constants[name] for name in "FQR")
    observations, truth = (
        values.reshape(count, -1, 2, 1).swapaxes(0, 1)
        for values in (dataset.steps["z"], dataset.truth)
    )
    x, P, error = np.zeros((count, 2, 1)), np.tile(np.eye(2), (count, 1, 1)), 0.0
    for z, true in zip(observations, truth, strict=True):
        x = F @ x
        P = F @ P @ F.swapaxes(1, 2) + Q
        K = P @ np.linalg.inv(P + R)
        x = x + K @ (z - x)
        P = P - K @ P
        error += np.square(x - true).sum()
    return error / dataset.total_steps


def seconds_a_step(backend):
    """Of the plain loop, batched numpy and the kernel. They take turns, to meet the same load."""
    task = evolver.load_task("kalman")
    dataset = task.dataset("train")
    dataset = dataset.take(list(range(len(dataset))) * 3)
    graph = lift_candidate(task.baselines["kalman"].source, task.problem)
    with open_sandbox(backend) as box:
        kernel = KernelScorer(box, task.problem, dataset, dataset)
        (assessed,) = kernel.assess([graph])
        if not np.isclose(assessed.loss, batched_numpy(dataset), rtol=1e-2):
            sys.exit("the kernel and batched numpy disagree on the loss")
        jobs = numpy_loop(), lambda: batched_numpy(dataset), lambda: kernel.assess([graph] * BATCH)
        times = median_ms(15, *jobs, burst=5)
    steps = STEPS, dataset.total_steps, BATCH * 2 * dataset.total_steps
    return [ms / 1000 / count for ms, count in zip(times, steps, strict=True)]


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

    loop_step, batched_step, step = seconds_a_step(arguments.sandbox)
    # Short turns and medians, because a shared machine's speed drifts within a minute.
    rounds = []
    for _ in range(arguments.rounds):
        one, full = candidates_a_second(arguments.sandbox, 1, arguments.iterations)
        loop = median_ms(30, numpy_loop(), burst=10)[0] / 1000
        two, _ = candidates_a_second(arguments.sandbox, 2, arguments.iterations)
        rounds.append((one, one * loop, full, full * loop, two / 2, two / 2 * loop, two / one))
    medians = map(statistics.median, zip(*rounds, strict=True))
    one, one_ratio, full, full_ratio, each, each_ratio, scaling = medians
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    print(f"plain numpy loop: {loop_step * 1e6:.1f} µs a step")
    print(f"batched numpy: {batched_step * 1e9:.0f} ns a step")
    print(f"kernel: {step * 1e9:.1f} ns a step")
    print(f"search, one worker: {one:,.0f} screened and {full:,.0f} fully scored a second")
    print(f"search, two workers: {each:,.0f} screened a second each")
    ratios = [
        ("kernel against batched numpy", batched_step / step, 0),
        ("kernel against the plain loop", loop_step / step, KERNEL_TARGET),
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
