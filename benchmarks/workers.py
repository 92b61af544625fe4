"""How well a search uses its workers on one machine.

    python -m benchmarks.workers scaling [--rounds 3] [--iterations 6]
    python -m benchmarks.workers endless [--workers 2] [--seconds 30]

`scaling` runs the very same CGP search on one worker and on two, in turns. The ratio has two parts,
and both are shown: how busy the workers are, and how much slower a core is when both are in use.

`endless` compares CGP's pace alone with its pace in a hybrid run, whose model is a scripted server
that answers every prompt at once with a program that loops for ever.

Both time from the end of the first iteration, and count whole iterations. An effort just above 1
gives walks the length that they have for most of a long run. With `--effort 1`, they are the short
ones of a run's first seconds.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass

import numpy as np

import evolver
from benchmarks.processes import cpu_seconds
from tests.support.chat_server import ChatServer, fenced
from tests.support.leftovers import sandbox_processes

SCALING_TARGET, PACE_TARGET = 1.9, 0.4
ENDLESS = """
def f(x, F, P, Q, z, R):
    while True:
        x = x * 0.{number}1
    return x, P, z, R, Q, x
"""


class Measured(Exception):
    """Ends a run, whose winner is of no interest."""


@dataclass
class Meter(evolver.Observer):
    """Reads the clocks after the first iteration, and after the one at which `is_enough` holds."""

    backend: str
    is_enough: object
    first: np.ndarray | None = None

    def progress(self, progress):
        if progress.iterations and self.first is None:
            self.sandbox = sandbox_processes(os.getpid(), self.backend)
            self.first = self._read(progress)
        elif progress.iterations:
            self.iterations, self.seconds, self.host, self.work = self._read(progress) - self.first
            self.timeouts = progress.verdicts.get("timeout", 0)
            if self.is_enough(self):
                raise Measured

    def _read(self, progress):
        clocks = time.monotonic(), time.process_time(), cpu_seconds(self.sandbox)
        return np.array([progress.iterations, *clocks])


def measure(options, is_enough, **settings):
    meter = Meter(options.sandbox, is_enough)
    settings |= {"sandbox": options.sandbox, "seed": options.seed, "time": "1h"}
    config = {"islands": {"count": 8}, "cgp": {"effort": options.effort}}
    with tempfile.TemporaryDirectory() as out:
        try:
            evolver.run("kalman", out=out, config=config, observer=meter, **settings)
        except Measured:
            return meter
    sys.exit("The run ended too soon.")


def scaling(options):
    print("| Ratio | One busy | Two busy | CPU time for the same work | Host, of a core |")
    print("|---|---|---|---|---|")
    ratios = []
    for _ in range(options.rounds):
        one, two = (
            measure(options, lambda meter: meter.iterations >= options.iterations, workers=workers)
            for workers in (1, 2)
        )
        ratios.append(one.seconds / two.seconds)
        print(
            f"| {ratios[-1]:.2f} | {one.work / one.seconds:.1%} | {two.work / two.seconds / 2:.1%} "
            f"| {two.work / one.work - 1:+.1%} | {two.host / two.seconds:.1%} |",
            flush=True,
        )
    ratio = statistics.median(ratios)
    print(f"Two workers against one: {ratio:.2f} x (target: at least {SCALING_TARGET})")
    return ratio >= SCALING_TARGET


def endless(options):
    def pace(seconds, **settings):
        meter = measure(
            options, lambda meter: meter.seconds >= seconds, workers=options.workers, **settings
        )
        return meter.iterations / meter.seconds, meter.timeouts

    before, _ = pace(options.seconds / 2)
    with ChatServer(lambda request: fenced(ENDLESS.format(number=request.number))) as server:
        beside, timeouts = pace(
            options.seconds, method="hybrid", model="scripted", base_url=server.url
        )
    after, _ = pace(options.seconds / 2)
    share = beside / statistics.fmean([before, after])
    print(f"Iterations a second alone: {before:.2f} before, {after:.2f} after")
    print(f"Beside endless candidates: {beside:.2f} ({timeouts} of them ran to their limit)")
    print(f"CGP keeps {share:.0%} of its pace (target: at least {PACE_TARGET:.0%})")
    return share >= PACE_TARGET


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmark", choices=("scaling", "endless"))
    parser.add_argument("--sandbox", choices=("docker", "local"), default="local")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.01)
    parser.add_argument("--rounds", type=int, default=3, help="scaling")
    parser.add_argument("--iterations", type=int, default=6, help="scaling")
    parser.add_argument("--workers", type=int, default=2, help="endless")
    parser.add_argument("--seconds", type=float, default=30, help="endless")
    options = parser.parse_args()
    return int(not {"scaling": scaling, "endless": endless}[options.benchmark](options))


if __name__ == "__main__":
    sys.exit(main())
