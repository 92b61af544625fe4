"""What an iteration costs the coordinator of a cluster, and how many workers it could feed.

    python -m benchmarks.coordinator [--task kalman] [--islands 8 ...] [--iterations 10]

A real search runs on a real scheduler and one worker, all on 127.0.0.1. The costs are CPU time,
less what Dask's timers use when idle, so they do not depend on how long the jobs queue for that
one worker. A job's length is the CPU time of the worker's sandbox.

An iteration ends with a barrier, so at worst workers stand idle for all the time that coordinator
and scheduler spend. With a job of length J, a cost c for each job and one job for each of n
workers, they are busy for J / (J + n c) of the time.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

import evolver
from tests.support.dask_cluster import DaskCluster
from tests.support.leftovers import local_processes

WARM_UP_ITERATIONS = 2
IDLE_SECONDS = 5
BUSY_SHARES = (0.9, 0.5)


def cpu_seconds(*processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


@dataclass
class Meter(evolver.Observer):
    """Reads each party's CPU time after the warm-up, and after the last iteration."""

    scheduler: int
    worker: int
    last: int
    readings: dict = field(default_factory=dict)

    def progress(self, progress):
        if progress.iterations in {WARM_UP_ITERATIONS, self.last} - self.readings.keys():
            self.readings[progress.iterations] = self._read()
            if progress.iterations == self.last:
                time.sleep(IDLE_SECONDS)
                self.readings["idle"] = self._read()

    def an_iteration(self):
        """The CPU seconds of coordinator, scheduler and sandbox."""
        busy = self.readings[self.last] - self.readings[WARM_UP_ITERATIONS]
        idle = self.readings["idle"] - self.readings[self.last]
        background = idle[:2] / idle[-1] * busy[-1]
        return np.append(busy[:2] - background, busy[2]) / (self.last - WARM_UP_ITERATIONS)

    def _read(self):
        scheduling = cpu_seconds(psutil.Process(self.scheduler))
        working = cpu_seconds(*local_processes(self.worker))
        return np.array([time.process_time(), scheduling, working, time.monotonic()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--task", default="kalman")
    parser.add_argument("--islands", type=int, nargs="+", default=[8])
    parser.add_argument("--iterations", type=int, default=10)
    parser.add_argument("--effort", type=float, default=1.0)
    options = parser.parse_args()
    last = WARM_UP_ITERATIONS + options.iterations

    columns = ["Islands", "Coordinator, ms an iteration", "Scheduler, ms an iteration", "Job, ms"]
    columns += [f"Workers fed, {share:.0%} busy" for share in BUSY_SHARES]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    with tempfile.TemporaryDirectory() as scratch, DaskCluster(Path(scratch)) as cluster:
        scheduler, worker = cluster.start_scheduler(), cluster.start_worker()
        for islands in options.islands:
            meter = Meter(scheduler.pid, worker.pid, last)
            evolver.run(
                options.task,
                out=tempfile.mkdtemp(dir=scratch),
                config={"islands": {"count": islands}, "cgp": {"effort": options.effort}},
                observer=meter,
                scheduler=cluster.address,
                sandbox="local",
                workers=1,
                max_iterations=last,
            )
            coordinating, scheduling, working = meter.an_iteration()
            job, cost = working / islands, (coordinating + scheduling) / islands
            fed = [job / cost * (1 - share) / share for share in BUSY_SHARES]
            row = [islands, 1000 * coordinating, 1000 * scheduling, 1000 * job, *fed]
            print(f"| {' | '.join(f'{value:,.0f}' for value in row)} |", flush=True)


if __name__ == "__main__":
    main()
