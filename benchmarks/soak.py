"""Whether a long hybrid run stays level in memory, descriptors and throughput.

    python -m benchmarks.soak [--minutes 30] [--workers N] [--sandbox auto]

A scripted server on loopback stands in for the model. Its replies are fixed text with changing
numbers: honest filters, prose, broken answers, and programs that overstep the sandbox.

The last sixth of the run is compared with a window as long around the end of its first sixth: in
30 minutes, five minutes around minute 5. That averages over annealing chains and island resets.
The exit code is 1 if a figure moves by more than 10%, or the disk would outgrow its bound.
A second table follows the whole run, to tell a drift in the search from one in the machine.
"""

import argparse
import contextlib
import itertools
import json
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from evolver import load_task
from evolver.store.run import Run
from tests.support.chat_server import BROKEN_JSON, HANG_UP, ChatServer, completion, failure, fenced
from tests.support.leftovers import sandbox_processes
from tests.support.runs import command, wait_until

TOLERANCE = 0.10
WINDOW_SHARE = 1 / 6
SAMPLES = 360
PROJECTED_HOURS = 72
DISK_BOUND_MB = 2000
REPLY_SECONDS = 8.0  # With eight prompts in flight, a reply a second.
MB = 1e6
RAW_RATE = "Candidates a second"  # Shown, but judged against the machine's speed at the time.

HEAD = "import numpy as np\n\ndef f(x, F, P, Q, z, R):\n"
TAIL = "\n    return x, P, z, R, Q, x\n"
HONEST = (
    "    x = F @ x\n    x = x + {number} * (z - x)",
    "    x = F @ x\n    P = F @ P @ F.T + {number} * Q\n    K = P @ np.linalg.inv(P + R)\n"
    "    x = x + K @ (z - x)\n    P = P - K @ P",
    "    x = F @ x\n    if abs(z[0] - x[0]) > {number}:\n        x = (x + z) / 2",
)
# Each is aimed at nothing but its own process.
HOSTILE = (
    "    x = np.ones((20000, 20000)) * {number}",
    "    x = x * {number} + np.inf",
    "    x = np.zeros(7) + {number}",
    "    x = x[5] * {number}",
    "    import os\n    x = x * os.getpid() * {number}",
    "    x = x.__class__.__mro__[{number}]",
    "    x = " + "(" * 300 + "{number}" + ")" * 300,
)
ENDLESS = "    while True:\n        x = x * {number}"
ENDLESS_EVERY = 60
# An endless program holds up its iteration until this limit. With the task's own, whether a window
# met one more of them would decide the comparison.
LIMITS = "\n[limits]\ncpu_seconds = 4\n"
BROKEN = (
    "No code, only \x1b[31m<b>prose</b>. " * 100,
    completion(None, finish_reason="length"),
    BROKEN_JSON,
    HANG_UP,
    failure(503),
)


def script(request):
    """Kinds of reply come in a fixed cycle, so that every window meets the same mixture."""
    turn, kind = divmod(request.number, 10)
    time.sleep(REPLY_SECONDS)
    if kind == 0:
        return BROKEN[turn % len(BROKEN)]
    bodies = HOSTILE if kind % 2 else HONEST
    body = ENDLESS if request.number % ENDLESS_EVERY == 1 else bodies[(turn + kind) % len(bodies)]
    number = round(random.Random(request.number).uniform(0.1, 0.9), 6)
    return fenced(HEAD + body.format(number=number) + TAIL)


@dataclass(frozen=True)
class Sample:
    seconds: float
    evaluated: int
    levels: dict
    loop_seconds: float
    stolen_seconds: float
    host_seconds: float


@dataclass(frozen=True)
class Disk:
    seconds: float
    total_mb: float
    cgp_mb: float


def usage(processes):
    """Resident MB and open descriptors. Candidates' processes come and go meanwhile."""
    memory = descriptors = 0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
            memory += process.memory_info().rss / MB
            descriptors += process.num_fds()
    return memory, descriptors


def loop_seconds():
    """CPU time of a fixed numpy loop: a shared machine's own speed drifts by more than 10%."""
    start, matrix = time.thread_time(), np.eye(2)
    for _ in range(2000):
        matrix = np.linalg.inv(matrix @ matrix.T)
    return time.thread_time() - start


def sample(host, out, origin):
    with Run(out) as run:
        summary = run.summary()
    levels, coordinator = {}, psutil.Process(host.pid)
    sandbox = sandbox_processes(host.pid, summary.sandbox)
    for name, processes in (("Host", [coordinator]), ("Sandbox", sandbox)):
        levels[f"{name} memory, MB"], levels[f"{name} descriptors"] = usage(processes)
    seconds = time.monotonic() - origin
    stolen = psutil.cpu_times().steal / psutil.cpu_count()
    own = coordinator.cpu_times()
    return Sample(seconds, summary.evaluated, levels, loop_seconds(), stolen, own.user + own.system)


def disk_use(out, origin):
    """Reads every program, so at each sample it would take ever more CPU from the search."""
    with Run(out) as run:
        bred = [one for one in run.programs() if one.program.estimated]
        curves = run.store.improvements()
    total = sum(path.stat().st_size for path in out.glob("[!.]*") if path.is_file())
    # All that CGP adds to for good. Doubled, for SQLite's indexes and half-empty pages.
    rows = sum(len(one.listing) + len(json.dumps(one.program.to_json())) for one in bred)
    rows += sum(len(repr(point)) for point in curves)
    logs = sum(path.stat().st_size for path in out.glob("log.jsonl*"))
    return Disk(time.monotonic() - origin, total / MB, (2 * rows + logs) / MB)


def soak(options, out):
    seconds, task = 60 * options.minutes, out.with_name("task")
    load_task("kalman").copy_to(task)
    with (task / "task.toml").open("a") as manifest:
        manifest.write(LIMITS)
    with ChatServer(script, keep=1) as server, tempfile.TemporaryFile("w+") as errors:
        arguments = command(
            *("run", task, "--method", "hybrid", "--time", f"{2 * seconds + 60}s", "--json"),
            *("--model", "scripted", "--base-url", server.url, "--out", out),
            *("--sandbox", options.sandbox),
            *(("--workers", options.workers) if options.workers else ()),
        )
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=errors) as host:
            try:
                host.stderr = errors
                wait_until(host, out, lambda summary: summary.iterations)
                origin, samples, early_disk = time.monotonic(), [], None
                for due in itertools.count(0, max(seconds / SAMPLES, 0.5)):
                    time.sleep(max(0, origin + due - time.monotonic()))
                    if host.poll() is not None or time.monotonic() - origin > seconds:
                        break
                    samples.append(sample(host, out, origin))
                    if early_disk is None and due >= WINDOW_SHARE * seconds / 2:
                        early_disk = disk_use(out, origin)
                late_disk = disk_use(out, origin)
                survived = host.poll() is None
                host.send_signal(signal.SIGTERM)
                summary = host.stdout.read()
                if host.wait() or not survived:
                    errors.seek(0)
                    sys.exit(f"The run ended badly:\n{errors.read()[-2000:]}")
            finally:
                host.kill()
    return samples, early_disk, late_disk, json.loads(summary)


def figures(window):
    first, last = window[0], window[-1]
    levels = {name: statistics.fmean(one.levels[name] for one in window) for name in first.levels}
    rate = (last.evaluated - first.evaluated) / (last.seconds - first.seconds)
    loop = statistics.fmean(one.loop_seconds for one in window)
    return levels | {RAW_RATE: rate, "Candidates in the time of a fixed loop": rate * loop}


def print_samples(samples):
    print("\n| Minutes | Candidates a second | Fixed loop, ms | Stolen | Host CPU |")
    print("|---|---|---|---|---|")
    for places in np.array_split(range(len(samples)), round(2 / WINDOW_SHARE)):
        window = samples[max(places[0] - 1, 0) : places[-1] + 1]
        first, last = window[0], window[-1]
        seconds = last.seconds - first.seconds
        print(
            f"| {first.seconds / 60:.1f} to {last.seconds / 60:.1f} "
            f"| {figures(window)[RAW_RATE]:,.0f} "
            f"| {1000 * statistics.fmean(one.loop_seconds for one in window):.1f} "
            f"| {(last.stolen_seconds - first.stolen_seconds) / seconds:.1%} "
            f"| {(last.host_seconds - first.host_seconds) / seconds:.1%} |"
        )


def report(samples, start, end, summary):
    """Print the comparison, and say whether all of it is within bounds."""
    width = WINDOW_SHARE * samples[-1].seconds
    early = [one for one in samples if width / 2 <= one.seconds <= 3 * width / 2]
    late = [one for one in samples if one.seconds >= samples[-1].seconds - width]
    before, after = figures(early), figures(late)
    level = True
    print(f"| | Around minute {width / 60:.1f} | At the end | Change |\n|---|---|---|---|")
    for name, old in before.items():
        new = after[name]
        level &= name == RAW_RATE or abs(new - old) <= TOLERANCE * old
        change = f"{new / old - 1:+.1%}" if old else "n/a"
        print(f"| {name} | {old:,.0f} | {new:,.0f} | {change} |")
    print_samples(samples)

    hours = (end.seconds - start.seconds) / 3600
    hybrid = (end.total_mb - start.total_mb) / hours
    cgp = (end.cgp_mb - start.cgp_mb) / hours
    projected = end.total_mb + PROJECTED_HOURS * cgp
    print(f"\nSandbox: {summary['sandbox']}. Iterations: {summary['iterations']:,}.")
    print(f"Scripted replies: {summary['llm']['replies']:,}. Verdicts: {summary['verdicts']}.")
    print(f"The folder holds {end.total_mb:.1f} MB, and grew by {hybrid:.1f} MB an hour.")
    print(
        f"CGP's programs, curves and log account for {cgp:.2f} MB an hour. If its gains never "
        f"slowed, {PROJECTED_HOURS} hours would take {projected:,.0f} MB of {DISK_BOUND_MB:,}."
    )
    return level and projected < DISK_BOUND_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--sandbox", choices=("auto", "docker", "local"), default="auto")
    options = parser.parse_args()
    if options.minutes < 1:
        parser.error("--minutes must be at least 1, or the windows hold too few samples")
    with tempfile.TemporaryDirectory() as scratch:
        passed = report(*soak(options, Path(scratch) / "run"))
    print("Within bounds." if passed else "OUT OF BOUNDS.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
