"""Does a winner hold up? Search on one log of tracks, then score on logs that it has never seen.

    python -m benchmarks.fresh_logs GENERATOR [--seeds N] [--time 10s]

`python GENERATOR SEED` prints a log with the columns track, seen_x, seen_y, true_x and true_y.
Each seed runs twice: as it is, and with a tenth of the observations missed.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import evolver
from evolver.data.spec import CsvSpec
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.task.scaffold.folders import task_from_csv

FRESH_SEEDS = range(101, 106)
MISSED = 0.1
BOUND = 1.02


def write_log(generator, seed, missed, folder):
    path = folder / f"{seed}-{missed}.csv"
    if not path.exists():
        header, *rows = subprocess.check_output(
            [sys.executable, generator, str(seed)], text=True
        ).split()
        table = np.array([row.split(",") for row in rows])
        table[np.random.default_rng(seed).random(len(table)) < missed, 1:3] = ""
        path.write_text("\n".join([header, *map(",".join, table)]))
    return path


def ratio_on_fresh_logs(arguments, seed, missed, box, folder):
    log, home = write_log(arguments.generator, seed, missed, folder), folder / f"{seed}-{missed}"
    columns = {"columns": {"z": ["seen_x", "seen_y"]}, "truth": ["true_x", "true_y"]}
    task_from_csv(home / "tracks", CsvSpec(file=str(log), group="track", **columns))
    task = evolver.load_task(home / "tracks")
    best = evolver.run(task, out=home / "run", time=arguments.time, seed=seed).best
    logs = (write_log(arguments.generator, one, missed, folder) for one in FRESH_SEEDS)
    scorers = [Scorers(box, task).on_data(task.dataset("test", data=one)) for one in logs]
    sources = [best.source, *(one.source for one in task.baselines.values())]
    winner, *baselines = (np.mean([s.score(source).loss for s in scorers]) for source in sources)
    print(
        f"seed {seed}, {missed:.0%} missed: {winner / min(baselines):.4f}, size {best.size}",
        flush=True,
    )
    return winner / min(baselines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("generator")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--time", default="10s")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, open_sandbox("auto") as box:
        ratios = [
            ratio_on_fresh_logs(arguments, seed, missed, box, Path(scratch))
            for missed in (0.0, MISSED)
            for seed in range(1, arguments.seeds + 1)
        ]
    print(f"winner over best baseline: {min(ratios):.4f} to {max(ratios):.4f} (bound: {BOUND})")
    return 0 if max(ratios) <= BOUND else 1


if __name__ == "__main__":
    sys.exit(main())
