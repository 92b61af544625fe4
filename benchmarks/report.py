"""Time and size of `evolver report` on a made-up run with many stored programs.

Run from the repository's root: python -m benchmarks.report [PROGRAMS]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.stored_runs import stored_run


def seconds_to_report(*arguments: str | Path) -> float:
    start = time.monotonic()
    command = [sys.executable, "-m", "evolver", "report", *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=int, nargs="?", default=100_000)
    programs = parser.parse_args().programs
    with tempfile.TemporaryDirectory() as scratch:
        run = stored_run(Path(scratch, "run"), programs=programs, islands=64, steps=2000)
        seconds = seconds_to_report(run)
        megabytes = (run / "report.html").stat().st_size / 1e6
        print(f"{programs:,} programs: the page takes {seconds:.1f} s and {megabytes:.2f} MB")
        seconds = seconds_to_report(run, "--export", Path(scratch, "export"))
        print(f"with --export: {seconds:.1f} s")


if __name__ == "__main__":
    main()
