"""CPU time and peak memory of loading a CSV task, from 100,000 rows to a million.

Run: python benchmarks/csv_loading.py [ROWS...]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from evolver.task.loading import load_task
from evolver.task.scaffold import task_from_csv
from evolver.task.schema import CsvSpec

TRACK_ROWS = 500


def make_task(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(rows, 2)).cumsum(axis=0)
    tracks = np.arange(rows) // TRACK_ROWS
    table = np.column_stack([tracks, truth + rng.normal(size=(rows, 2)), truth])
    log = folder.with_suffix(".csv")
    np.savetxt(log, table, fmt="%d" + ",%.5f" * 4, header="track,a,b,c,d", comments="")
    spec = CsvSpec(file=str(log), columns={"z": ["a", "b"]}, truth=["c", "d"], group="track")
    task_from_csv(folder, spec)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def load(folder: Path) -> tuple[int, float, float]:
    before, start = peak_megabytes(), time.process_time()
    task = load_task(folder)
    rows = sum(task.dataset(split).total_steps for split in ("train", "validation", "test"))
    return rows, time.process_time() - start, peak_megabytes() - before


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, so each measurement needs its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[100_000, 300_000, 1_000_000])
    print(f"{'rows':>10} {'CPU s':>8} {'us a row':>9} {'added MB':>9} {'bytes a row':>12}")
    for size in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as scratch:
            in_new_process(make_task, Path(scratch, "log"), size)
            rows, seconds, megabytes = in_new_process(load, Path(scratch, "log"))
        print(
            f"{rows:>10,} {seconds:>8.2f} {1e6 * seconds / rows:>9.2f} "
            f"{megabytes:>9.0f} {1e6 * megabytes / rows:>12.0f}"
        )


if __name__ == "__main__":
    main()
