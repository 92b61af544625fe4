"""Whether long runs stay level in memory, descriptors and throughput.

    python -m benchmarks.soak [--minutes 30] [--sandbox docker] [--core N]

A hybrid search for a filter and a model's search for a program run side by side, with one worker
each. A scripted server on loopback stands in for the model. Its replies are fixed text with
changing numbers: honest programs, prose, broken answers, and programs that overstep the sandbox.

A shared machine's speed drifts by more than the 10% that is allowed. So throughput is work for each
second of CPU time, the coordinator's included, against a reference that runs every few seconds.
That is a fixed job for the same kernel or evaluator, so a busy host slows it alike. Its sandbox is
renewed twelve times, so it cannot age with the run's. All of this is kept on one core, so that run
and reference have the same neighbours. Keep other work off that core if you can.

The last sixth of a run is compared with a window as long around the end of its first sixth: in
30 minutes, five minutes around minute 5. The exit code is 1 if a figure moves by more than 10%, or
the disk would outgrow its bound. A second table follows the whole run.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.processes import MB, cpu_seconds
from benchmarks.soak_tasks import Filter, Program
from evolver.store.run import Run
from tests.support.chat_server import ChatServer
from tests.support.leftovers import sandbox_processes
from tests.support.runs import command, wait_until

TOLERANCE = 0.10
WINDOW_SHARE = 1 / 6
PARTS = 12
SAMPLE_SECONDS = 2.0
PROJECTED_HOURS = 72
DISK_BOUND_MB = 2000
THROUGHPUT = "Work in the CPU time of 1,000 reference jobs"


@dataclass(frozen=True)
class Sample:
    seconds: float
    done: float  # units of work so far
    cpu: float  # so far, of coordinator and sandbox
    reference: float  # the CPU seconds of one job, just now
    levels: dict


@dataclass(frozen=True)
class Disk:
    seconds: float
    total_mb: float
    cgp_mb: float


class Watched:
    """The sandbox of one process. Its CPU time includes the workers that were replaced."""

    def __init__(self, owner, backend):
        self._owner, self._backend = owner, backend
        self._spent = {}  # by the worker's first process

    def processes(self):
        found = sandbox_processes(self._owner, self._backend)
        for process in found:  # The engine's children do not inherit the core.
            with contextlib.suppress(psutil.Error):
                process.cpu_affinity(list(os.sched_getaffinity(0)))
        return found

    def cpu(self):
        found = self.processes()
        for process in found:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.parent() not in found:
                    self._spent[process] = cpu_seconds([process, *process.children(recursive=True)])
        return sum(self._spent.values())


def usage(processes):
    """Resident MB and open descriptors. Candidates' processes come and go meanwhile."""
    memory = descriptors = 0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
            memory += process.memory_info().rss / MB
            descriptors += process.num_fds()
    return memory, descriptors


def samples_of(kind, host, run, server, options):
    """Ends early if the run does."""
    coordinator, origin = psutil.Process(host.pid), time.monotonic()
    sandbox = Watched(host.pid, options.sandbox)
    for part in range(1, PARTS + 1):
        with contextlib.ExitStack() as resources:
            job, own = (
                kind.reference(options.sandbox, resources),
                Watched(os.getpid(), options.sandbox),
            )
            job()
            spent = own.cpu()
            while host.poll() is None:
                due = time.monotonic() + SAMPLE_SECONDS
                job()
                before, spent = spent, own.cpu()
                levels = {}
                for name, found in (("Host", [coordinator]), ("Sandbox", sandbox.processes())):
                    levels[f"{name} memory, MB"], levels[f"{name} descriptors"] = usage(found)
                levels["Host descriptors"] -= server.active  # Each prompt in flight has a socket.
                kind.done = kind.count(run)
                cpu = sandbox.cpu() + cpu_seconds([coordinator], children=False)
                seconds = time.monotonic() - origin
                yield Sample(seconds, kind.done, cpu, spent - before, levels)
                if seconds >= 60 * options.minutes * part / PARTS:
                    break
                time.sleep(max(0, due - time.monotonic()))


def disk_use(run, seconds):
    """Reads every program, so at each sample it would take ever more CPU from the search."""
    bred = [one for one in run.programs() if one.program.estimated]
    out = run.folder.path
    total = sum(path.stat().st_size for path in out.glob("[!.]*") if path.is_file())
    # All that CGP adds to for good. Doubled, for SQLite's indexes and half-empty pages.
    rows = sum(len(one.listing) + len(json.dumps(one.program.to_json())) for one in bred)
    rows += sum(len(repr(point)) for point in run.store.improvements())
    logs = sum(path.stat().st_size for path in out.glob("log.jsonl*"))
    return Disk(seconds, total / MB, (2 * rows + logs) / MB)


def soak(make, options):
    with contextlib.ExitStack() as held:
        scratch = Path(held.enter_context(tempfile.TemporaryDirectory()))
        kind, out = make(scratch / "task"), scratch / "run"
        (scratch / "config.toml").write_text(kind.settings)
        server = held.enter_context(ChatServer(kind.reply, keep=1))
        errors = held.enter_context(tempfile.TemporaryFile("w+"))
        arguments = command(
            *("run", kind.folder, "--method", kind.method, "--time", "30d", "--json"),
            *("--model", "scripted", "--base-url", server.url, "--out", out),
            *("--sandbox", options.sandbox, "--workers", 1, "--config", scratch / "config.toml"),
        )
        host = held.enter_context(
            subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=errors)
        )
        held.callback(host.kill)
        host.stderr = errors
        wait_until(host, out, lambda summary: summary.iterations)
        run, samples, disks = held.enter_context(Run(out)), [], []
        for sample in samples_of(kind, host, run, server, options):
            samples.append(sample)
            if not disks and sample.seconds >= 60 * options.minutes * WINDOW_SHARE / 2:
                disks.append(disk_use(run, sample.seconds))
        survived = host.poll() is None
        host.send_signal(signal.SIGTERM)
        summary = host.stdout.read()
        if host.wait() or not survived:
            errors.seek(0)
            raise RuntimeError(f"The {kind.name} run ended badly:\n{errors.read()[-2000:]}")
        return samples, disks[0], disk_use(run, samples[-1].seconds), json.loads(summary)


def figures(window):
    """Levels are lower quartiles, which leave out the candidates that happened to be running."""
    levels = {
        name: np.quantile([one.levels[name] for one in window], 0.25) for name in window[0].levels
    }
    # Each stretch of the run's CPU time is counted in the reference jobs of its own moments.
    nearby = [
        np.mean([one.reference for one in window[max(0, at - 4) : at + 6]])
        for at in range(len(window) - 1)
    ]
    jobs = np.sum(np.diff([one.cpu for one in window]) / nearby)
    return levels | {THROUGHPUT: 1000 * (window[-1].done - window[0].done) / jobs}


def print_parts(samples, unit):
    print(f"\n| Minutes | {unit} a second | Of a core | Reference, ms | Work | Host memory, MB |")
    print("|---|---|---|---|---|---|")
    for places in np.array_split(range(len(samples)), min(PARTS, len(samples) // 2)):
        window = samples[max(places[0] - 1, 0) : places[-1] + 1]
        first, last, measured = window[0], window[-1], figures(window)
        seconds = last.seconds - first.seconds
        print(
            f"| {first.seconds / 60:.1f} to {last.seconds / 60:.1f} "
            f"| {(last.done - first.done) / seconds:.2f} | {(last.cpu - first.cpu) / seconds:.0%} "
            f"| {1000 * np.mean([one.reference for one in window]):.0f} "
            f"| {measured[THROUGHPUT]:.1f} | {measured['Host memory, MB']:.1f} |"
        )


def report(kind, samples, start, end, summary):
    """Print the comparison, and say whether all of it is within bounds."""
    width = WINDOW_SHARE * samples[-1].seconds
    early = [one for one in samples if width / 2 <= one.seconds <= 3 * width / 2]
    late = [one for one in samples if one.seconds >= samples[-1].seconds - width]
    if min(len(early), len(late)) < 2:
        sys.exit("The windows hold too few samples. Give more --minutes.")
    before, after = figures(early), figures(late)
    level = True
    print(f"\n## The {kind.name} task. Work is {kind.unit.lower()}.\n")
    print(f"| | Around minute {width / 60:.1f} | At the end | Change |\n|---|---|---|---|")
    for name, old in before.items():
        new = after[name]
        level &= abs(new - old) <= TOLERANCE * old
        change = f"{new / old - 1:+.1%}" if old else "n/a"
        print(f"| {name} | {old:,.1f} | {new:,.1f} | {change} |")
    print_parts(samples, kind.unit)

    hours = (end.seconds - start.seconds) / 3600
    cgp = (end.cgp_mb - start.cgp_mb) / hours
    projected = end.total_mb + PROJECTED_HOURS * cgp
    growth = (end.total_mb - start.total_mb) / hours
    print(f"\nSandbox: {summary['sandbox']}. Iterations: {summary['iterations']:,}.")
    print(f"Scripted replies: {summary['llm']['replies']:,}. Verdicts: {summary['verdicts']}.")
    print(f"The folder holds {end.total_mb:.1f} MB, and grew by {growth:.1f} MB an hour.")
    if kind.method == "hybrid":
        print(
            f"CGP's programs, curves and log account for {cgp:.2f} MB an hour. If its gains never "
            f"slowed, {PROJECTED_HOURS} hours would take {projected:,.0f} MB of {DISK_BOUND_MB:,}."
        )
    return level and projected < DISK_BOUND_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--sandbox", choices=("docker", "local"), default="docker")
    parser.add_argument("--core", type=int, default=max(os.sched_getaffinity(0)))
    options = parser.parse_args()
    os.sched_setaffinity(0, {options.core})
    kinds, passed = (Filter, Program), True
    # A process for each, so that each reference's sandbox has an owner of its own.
    with ProcessPoolExecutor(len(kinds), multiprocessing.get_context("spawn")) as pool:
        for kind, soaked in [(kind, pool.submit(soak, kind, options)) for kind in kinds]:
            if error := soaked.exception():
                print(f"\nThe {kind.name} task failed: {error!r}")
            passed &= not error and report(kind, *soaked.result())
    print("\nWithin bounds." if passed else "\nOUT OF BOUNDS.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
