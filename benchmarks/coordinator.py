"""Whether the coordinator keeps a large cluster busy, with level memory.

    python -m benchmarks.coordinator [--workers 256] [--threads 1] [--seconds 40]

A real `evolver run` uses a real Dask scheduler and real Dask workers, all on 127.0.0.1, and takes
its default islands and effort from their number. Only the workers' sandboxes are stand-ins. They
sleep for as long as a recorded real walk took, scaled by the work that is asked for, and answer
with its survivors under new constants and losses.

Memory is level only once the islands are full, which takes some 20 iterations at their default
capacity. So the capacity here is 8, unless you give `--capacity 50 --warm-up 300`. Coordinator,
scheduler and stand-ins together need about one core, so run this on an idle machine.
"""

import argparse
import asyncio
import logging
import multiprocessing
import random
import resource
import statistics
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import dask
import numpy as np
import psutil

import evolver
from benchmarks.processes import MB, cpu_seconds
from evolver.kinds.step.kind import StepAssignment
from evolver.scoring.kernel_scorer import KernelScorer
from tests.support.dask_cluster import DaskCluster
from tests.support.leftovers import eventually, local_processes
from tests.support.runs import started, wait_until

BUSY_TARGET, MEMORY_TOLERANCE = 0.9, 0.1
RECORDED_ITERATIONS = 3
RECORDED = {"islands": {"count": 8}, "cgp": {"effort": 1.5}}  # walks of full length
# Hundreds of workers share one process here, and would fill it with watching themselves.
QUIET_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "1h",
}


def recorded_walks(task, scratch):
    """Real walks, each with the CPU seconds that a unit of its work took."""
    walks, lock, real, sandbox = [], threading.Lock(), KernelScorer.walk, []

    def recording(self, start, walk, donors):
        with lock:
            sandbox[:] = sandbox or local_processes(psutil.Process().pid)
            before = cpu_seconds(sandbox, children=False)
            bred = real(self, start, walk, donors)
            walks.append(((cpu_seconds(sandbox, children=False) - before) / walk.work, bred))
        return bred

    options = {"sandbox": "local", "workers": 1, "max_iterations": RECORDED_ITERATIONS}
    with patch.object(KernelScorer, "walk", recording):
        evolver.run(task, out=scratch / "recorded", config=RECORDED, **options)
    return walks


class StandIn:
    """A sandbox, its scorers and its kernel in one. It logs when each job began and ended."""

    backend = "stand-in"

    def __init__(self, walks, log):
        self.box = self.kernel = self
        self._walks, self._log = walks, log

    def close(self):
        pass

    def walk(self, start, walk, donors):
        rng = random.Random(walk.seed)
        pace, bred = rng.choice(self._walks)
        began = time.monotonic()
        print(began, began + pace * walk.work, file=self._log, flush=True)
        time.sleep(pace * walk.work)
        return replace(bred, survivors=tuple(varied(one, rng) for one in bred.survivors))


def varied(survivor, rng):
    factor = rng.uniform(1, 1.05)
    nodes = tuple(
        replace(node, numbers=tuple(factor * x for x in node.numbers)) if node.numbers else node
        for node in survivor.graph.nodes
    )
    losses = {"loss": factor * survivor.loss, "validation": factor * survivor.validation}
    return replace(survivor, graph=replace(survivor.graph, nodes=nodes), **losses)


def serve(address, options, walks, scratch, ready):
    from distributed import Worker

    async def workers():
        where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        for _ in range(options.workers):
            await Worker(
                address, nthreads=options.threads, memory_limit=0, local_directory=scratch, **where
            )
        ready.set()
        await asyncio.Event().wait()

    logging.disable(logging.WARNING)
    with (
        (scratch / "jobs").open("w") as log,
        dask.config.set(QUIET_WORKERS),
        patch.object(StepAssignment, "open_sandbox", lambda *_, **__: StandIn(walks, log)),
        patch.object(StepAssignment, "scorers", lambda _, box: box),
    ):
        asyncio.run(workers())


def watch(host, others, options):
    """The window's bounds, the coordinator's memory in it, and each party's share of a core."""
    parties = [psutil.Process(pid) for pid in (host.pid, *others)]
    time.sleep(options.warm_up)
    start, before, memory = time.monotonic(), [cpu_seconds([one]) for one in parties], []
    while time.monotonic() - start < options.seconds:
        assert host.poll() is None, host.stderr.read()
        memory.append(parties[0].memory_info().rss / MB)
        time.sleep(0.5)
    end = time.monotonic()
    cpu = (np.array([cpu_seconds([one]) for one in parties]) - before) / (end - start)
    return SimpleNamespace(start=start, end=end, memory=memory, cpu=cpu)


def measure(options, scratch):
    walks, out = recorded_walks(options.task, scratch), scratch / "run"
    (scratch / "config.toml").write_text(f"[islands]\ncapacity = {options.capacity}\n")
    with DaskCluster(scratch) as cluster:
        scheduler, context = cluster.start_scheduler(), multiprocessing.get_context("spawn")
        ready = context.Event()
        workers = context.Process(
            target=serve, args=(cluster.address, options, walks, scratch, ready)
        )
        workers.start()
        cluster.callback(workers.kill)
        while not ready.wait(1):
            assert workers.is_alive()
        with started(
            *("run", options.task, "--scheduler", cluster.address, "--time", "1d", "--out", out),
            *("--config", scratch / "config.toml", "--sandbox", "local", "--workers", 1),
        ) as host:
            wait_until(host, out, lambda summary: summary.iterations)
            eventually(
                lambda: (out / "log.jsonl").read_text().count("worker ready") >= options.workers,
                "every worker is ready",
            )
            window = watch(host, [scheduler.pid, workers.pid], options)
    with evolver.open_run(out) as run:
        return window, np.loadtxt(scratch / "jobs"), run.settings, run.tally().iterations


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--task", default="kalman")
    parser.add_argument("--workers", type=int, default=256)
    parser.add_argument("--threads", type=int, default=1, help="of each worker")
    parser.add_argument("--capacity", type=int, default=8)
    parser.add_argument("--warm-up", type=float, default=15, help="seconds")
    parser.add_argument("--seconds", type=float, default=40)
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory() as scratch:
        window, jobs, settings, iterations = measure(options, Path(scratch))

    threads, seconds = options.workers * options.threads, window.end - window.start
    busy = np.diff(jobs.clip(window.start, window.end)).sum() / seconds / threads
    rate = np.sum((window.start <= jobs[:, 0]) & (jobs[:, 0] < window.end)) / seconds
    first, *_, last = map(statistics.median, np.array_split(window.memory, 4))
    print(
        f"Threads: {threads}. Islands: {settings.islands.count}. Effort: {settings.cgp.effort:g}."
    )
    print(f"{iterations} iterations. {rate:.0f} jobs a second, of {np.diff(jobs).mean():.2f} s.")
    for name, cpu in zip(("Coordinator", "Scheduler", "Stand-ins"), window.cpu, strict=True):
        print(f"{name}: {cpu:.0%} of a core, {1000 * cpu / rate:.1f} ms a job")
    print(f"Coordinator's memory: {first:.0f} MB in the first quarter, {last:.0f} MB in the last")
    print(f"Workers busy: {busy:.1%} (target: at least {BUSY_TARGET:.0%})")
    return int(busy < BUSY_TARGET or last > first * (1 + MEMORY_TOLERANCE))


if __name__ == "__main__":
    sys.exit(main())
