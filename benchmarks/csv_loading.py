"""Time and peak memory of loading a log into its splits, from 100,000 rows to a million.

The last size is also loaded from gzip and from Parquet.

Run: python -m benchmarks.csv_loading [ROWS...]
"""

import argparse
import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from evolver.task.step.task import load_task
from tests.support.task_folders import PREDICTION_MANIFEST

MANIFEST = PREDICTION_MANIFEST.replace("version = 2", "version = 3")
TRACKS = 200
MISSED_SHARE = 0.05
KINDS = {"with truth": 'truth = ["c", "d"]\n', "prediction": ""}


def write_log(path: Path, rows: int) -> None:
    """Interleaved tracks with uneven time stamps, a little out of order, and misses."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(rows, 2)).cumsum(axis=0)
    table = np.column_stack([truth + rng.normal(size=(rows, 2)), rng.random(rows), truth])
    table[rng.random(table.shape) < MISSED_SHARE] = np.nan
    stamps = np.datetime64("2024-01-31T00:00:00.000") + rng.integers(-20, 500, rows).cumsum()
    tracks = rng.integers(TRACKS, size=rows)
    with path.open("w") as file:
        file.write("t,id,a,b,u,c,d\n")
        for stamp, track, row in zip(stamps.astype(str), tracks, table.tolist(), strict=True):
            cells = ",".join(f"{value:.5f}" for value in row).replace("nan", "")
            file.write(f"{stamp}Z,track-{track},{cells}\n")


def pack(path: Path, form: str) -> None:
    """A file is known by its contents, so the name can stay."""
    if form == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes(), compresslevel=1))
    elif form == "Parquet":
        from pyarrow import csv, input_stream, parquet

        parquet.write_table(csv.read_csv(input_stream(path, compression="gzip")), path)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def load(folder: Path) -> tuple[int, float, float, float]:
    """Steps, seconds on the clock and of CPU, and the peak memory of the whole process."""
    start, cpu_start = time.perf_counter(), time.process_time()
    task = load_task(folder)
    steps = sum(task.dataset(split).total_steps for split in ("train", "validation", "test"))
    return steps, time.perf_counter() - start, time.process_time() - cpu_start, peak_megabytes()


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, so each measurement needs its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[100_000, 300_000, 1_000_000])
    sizes = parser.parse_args().rows
    print(f"{'rows':>10} {'file':>8} {'task':>11} {'steps':>10} clock s  CPU s  peak MB")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            in_new_process(write_log, Path(scratch, "log.csv"), rows)
            for form in ("CSV", "gzip", "Parquet") if rows == sizes[-1] else ("CSV",):
                in_new_process(pack, Path(scratch, "log.csv"), form)
                for kind, keys in KINDS.items():
                    Path(scratch, "task.toml").write_text(MANIFEST + keys)
                    steps, seconds, cpu_seconds, megabytes = in_new_process(load, Path(scratch))
                    print(
                        f"{rows:>10,} {form:>8} {kind:>11} {steps:>10,} {seconds:>7.2f} "
                        f"{cpu_seconds:>6.2f} {megabytes:>8.0f}"
                    )


if __name__ == "__main__":
    main()
