"""From a log and a system file to a filter by `task new` and `run` alone, beside a special rival.

    python -m benchmarks.fusion FOLDER [NAME...] [--seeds 0 1 2] [--time 3m] [--out DIR]

FOLDER holds NAME.csv and NAME.py for uwb, battery and radar, and rivals.py, whose
`estimates(name, log, group)` takes a data frame. docs/results.md says where they come from. The
rival runs here, on the test tracks as the winner gets them. That needs pandas.
"""

import argparse
import math
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import evolver

LOGS = {
    "uwb": "--truth true_x,true_y --observed range=range --inputs anchor=anchor_x,anchor_y "
    "--inputs wheels=left,right",
    "battery": "--group piece --truth soc --observed volt=volt --inputs amp=amp --inputs temp=temp",
    "radar": "--group plane --truth true_x,true_y --observed plot=range,bearing --radians bearing",
}


class Stopwatch(evolver.Observer):
    """Times all that comes before the search: the sandbox, deriving, tuning and a first score."""

    def __init__(self):
        self.began, self.tuning = time.monotonic(), None

    def progress(self, progress):
        self.tuning = self.tuning or time.monotonic() - self.began


def rival_error(name, task, folder):
    test = task.dataset("test")
    columns = {"track": np.arange(len(test)).repeat(test.lengths), "t": test.steps["dt"].cumsum()}
    for signal in task.csv.signals[:-1]:
        values = test.steps[signal.name]
        values = np.where(test.steps[signal.seen], values, np.nan) if signal.seen else values
        columns |= zip(signal.columns, values.reshape(len(values), -1).T, strict=True)
    rivals = runpy.run_path(str(folder / "rivals.py"))
    estimates = rivals["estimates"](name, pd.DataFrame(columns), "track")
    return math.sqrt(((estimates - test.truth) ** 2).sum(axis=1).mean())


def measure(name, arguments, out):
    folder = arguments.folder
    files = "--from-csv", folder / f"{name}.csv", "--system", folder / f"{name}.py"
    command = ["task", "new", out / name, *files, "--time", "t", *LOGS[name].split()]
    subprocess.run([sys.executable, "-m", "evolver", *command], check=True, capture_output=True)
    task = evolver.load_task(out / name)
    rival, rows = rival_error(name, task, folder), []
    for seed in arguments.seeds:
        watch = Stopwatch()
        summary = evolver.run(
            task, out=out / f"{name}-{seed}", time=arguments.time, seed=seed, observer=watch
        )
        ours, ekf = (math.sqrt(one.test_loss) for one in (summary.best, summary.baselines["ekf"]))
        within = summary.uncertainty.overall.within
        rows.append((ours / rival, ours / ekf, summary.best.size, within))
        print(
            f"{name}, seed {seed}: {ours:.4g}; EKF {ekf:.4g}; rival {rival:.4g}; "
            f"{summary.best.size} operations; {within:.1%} within; {summary.comparison.verdict}; "
            f"tuned in {watch.tuning:.0f} s; {time.monotonic() - watch.began:.0f} s in all",
            *(f"\n    {one.where}: {one.formula} ({one.gain:.0%})" for one in summary.changes),
            flush=True,
        )
    medians = map(statistics.median, zip(*rows, strict=True))
    line = "medians: {:.3f} of the rival, {:.3f} of the EKF, {} operations, {:.1%} within"
    print(f"{name}, {line.format(*medians)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(LOGS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--time", default="3m")
    parser.add_argument("--out", type=Path, help="Keep the tasks and runs here.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            measure(name, arguments, arguments.out or Path(scratch))


if __name__ == "__main__":
    main()
