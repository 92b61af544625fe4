"""From a real log to a filter by `task new` and `run` alone, beside the fitted Kalman filter.

    python -m benchmarks.real_logs FOLDER [NAME...] [--seeds 0 1 2] [--out DIR]

FOLDER holds imu.csv, ships.csv and co2.csv. docs/results.md says where they come from.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import evolver
from evolver.scoring.scorers import Scorers, open_sandbox

LOGS = {
    "imu": (
        "5m",
        "--observed acc_x,acc_y,acc_z --inputs gyr_x,gyr_y,gyr_z --truth up_x,up_y,up_z "
        "--time t --group trial",
    ),
    "ships": ("3m", "--observed lat,lon --time time --group ship --metric absolute"),
    "co2": ("1m", "--observed co2 --time date"),
}


def degrees(task, source):
    """The root mean squared angle between estimate and truth on the test trials."""
    with open_sandbox("auto") as box:
        estimates = Scorers(box, task).on("test").score(source, trace=True).estimates
    truth = task.dataset("test").truth
    across = np.linalg.norm(np.cross(estimates, truth), axis=1)
    angles = np.arctan2(across, np.sum(estimates * truth, axis=1))
    return float(np.degrees(np.sqrt(np.nanmean(angles**2))))


def measure(name, logs, seeds, out):
    time, flags = LOGS[name]
    command = ["task", "new", out / name, "--from-csv", logs / f"{name}.csv", *flags.split()]
    subprocess.run([sys.executable, "-m", "evolver", *command], check=True, capture_output=True)
    task, figures = evolver.load_task(out / name), []
    for seed in seeds:
        summary = evolver.run(task, out=out / f"{name}-{seed}", time=time, seed=seed)
        best, rival = summary.best, summary.baselines["kalman"]
        if name == "imu":
            ours, theirs = (degrees(task, one.source) for one in (best, rival))
        else:
            ours, theirs = best.test_loss, rival.test_loss
        figures.append(ours)
        print(
            f"{name}, seed {seed}: {ours:.4g} in {best.size} operations; Kalman {theirs:.4g}; "
            f"ratio {ours / theirs:.3f}; {summary.iterations} iterations; {summary.comparison}",
            flush=True,
        )
    print(f"{name}: median {statistics.median(figures):.4g}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(LOGS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--out", type=Path, help="Keep the tasks and runs here.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            measure(name, arguments.folder, arguments.seeds, arguments.out or Path(scratch))


if __name__ == "__main__":
    main()
