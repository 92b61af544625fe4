"""What a fresh Python candidate costs, beside no isolation, OpenEvolve and a container each.

    python benchmarks/python_path.py [--repeats N] [--steps N] [--sandbox local|docker] [--cpu]

The candidate is the textbook Kalman filter over one trajectory. No source is scored twice: each has
its own constant. Each figure is a median of wall times, or with --cpu of the CPU time of this
process and its workers. The contestants take turns, so that all meet the same load, and each loss
is checked against the bare loop's.

OpenEvolve is no dependency. To include it, run `pip install --target DIR openevolve` and put DIR
on PYTHONPATH. Only its Evaluator is used, with no model and no network.
"""

import argparse
import asyncio
import itertools
import logging
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.lifted_scorer import LiftedScorer, read_written
from evolver.scoring.python_scorer import PythonScorer, limits_for
from evolver.scoring.replay.checked import CheckedScorer
from evolver.scoring.scorers import open_sandbox
from sandbox import SandboxUnavailable
from sandbox.gate import admit

BACKENDS = ["local", "docker"]
MOST_TIMES_BARE = 3
LEAST_TIMES_FASTER_THAN_CONTAINER = 30
# Back to back, so that no candidate's fork or clean-up hides in an idle moment.
BURST = 10

SOURCE = """
import numpy as np

def kalman(x, F, P, Q, z, R):
    x = F @ x
    P = F @ P @ F.T + Q
    y = z - x
    S = P + R
    K = P @ np.linalg.inv(S)
    x = x + K @ y
    P = P - K @ P
    return x, P
"""
LOOP = """
def loss(function, F, Q, R, observations, truth):
    x, P, estimates = np.zeros(2), np.eye(2), []
    for z in observations:
        x, P = function(x, F, P, Q, z, R)
        estimates.append(x)
    return float(np.square(estimates - truth).sum(axis=1).mean())
"""
# The data is read when this file is loaded, and not in `evaluate`.
EVALUATOR = f"""
import importlib.util
from pathlib import Path
import numpy as np

SYSTEM = dict(np.load(Path(__file__).with_name("system.npz")))
{LOOP}
def evaluate(path):
    spec = importlib.util.spec_from_file_location("program", path)
    program = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(program)
    return {{"combined_score": -loss(program.kalman, **SYSTEM)}}
"""
SHAPES = {"x": (2,), "F": (2, 2), "P": (2, 2), "Q": (2, 2), "z": (2,), "R": (2, 2)}
PROBLEM = Problem(SHAPES, tuple(SHAPES), ("x", "P"), {"x": np.zeros(2), "P": np.eye(2)}, "x")

BARE = "bare loop, in process"
# By default it loads the evaluator's file again for each candidate, in search of a cascade.
PEER, DEFAULT_PEER = (
    "OpenEvolve's evaluator, cascade off",
    "OpenEvolve's evaluator, default settings",
)
GATE, LIFTING = "the gate alone", "the gate and lifting alone"
PYTHON, LIFTED = "Python path, after the gate", "lifted path, gate and lifting included"
BRED = "the same, and a graph to breed from"


def make_system(steps):
    rng = np.random.default_rng(0)
    F, Q, R = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.25, 0.5], [0.5, 1.0]]), np.eye(2)
    state, truth = np.zeros(2), []
    for _ in range(steps):
        state = F @ state + rng.multivariate_normal(np.zeros(2), Q)
        truth.append(state)
    observations = truth + rng.normal(size=(steps, 2))
    return {"F": F, "Q": Q, "R": R, "truth": np.array(truth), "observations": observations}


def as_dataset(system):
    lengths, constants = np.array([len(system["truth"])]), {n: system[n][None] for n in "FQR"}
    return Dataset(lengths, {"z": system["observations"]}, constants, system["truth"], np.ones(1))


def unseen_sources():
    """The same filter, with a term that is far too small to change its loss."""
    for number in itertools.count(1):
        yield SOURCE.replace("y = z - x", f"y = z - x + {number}e-30")


def gate(source):
    return admit(source, inputs=6, outputs=2)


def bare_loop(system):
    scope = {}
    exec(next(unseen_sources()) + LOOP, scope)
    return lambda source: scope["loss"](scope["kalman"], **system)


@contextmanager
def openevolve(system, **settings):
    from openevolve.config import EvaluatorConfig
    from openevolve.evaluator import Evaluator

    with tempfile.TemporaryDirectory() as folder, asyncio.Runner() as runner:
        np.savez(Path(folder, "system.npz"), **system)
        (file := Path(folder, "evaluator.py")).write_text(EVALUATOR)
        config = EvaluatorConfig(use_llm_feedback=False, **settings)
        logging.getLogger("openevolve").setLevel(logging.ERROR)
        evaluator, loop = Evaluator(config, str(file)), runner.get_loop()

        def loss(source):
            return -loop.run_until_complete(evaluator.evaluate_program(source))["combined_score"]

        yield loss


def confined(box, data):
    python = PythonScorer(box, PROBLEM, data)
    checked, graphs = CheckedScorer(python, PROBLEM, data, None), GraphScorer(box, PROBLEM, data)
    lifted = LiftedScorer(checked, graphs, data, limits_for(box.limits, data, {}))
    ticket = python.prepare(next(unseen_sources()))

    def by_graph(source, *, to_breed=False):
        admitted = gate(source)
        score = lifted.by_graph(read_written(admitted, PROBLEM))
        if to_breed:
            lift_candidate(admitted.source, PROBLEM)
        return score.loss if score else sys.exit("the candidate fell back on the Python path")

    return {
        PYTHON: lambda source: python.run(ticket).loss,
        LIFTED: by_graph,
        BRED: lambda source: by_graph(source, to_breed=True),
    }


def cpu_clock():
    """For the local back end, whose lasting processes descend from this one."""
    import psutil

    # Linux numbers a process's CPU clock after its id. One that has ended keeps its last reading.
    readings = {(~child.pid << 3) | 2: 0.0 for child in psutil.Process().children(recursive=True)}

    def read():
        for clock in readings:
            with suppress(OSError):
                readings[clock] = time.clock_gettime(clock)
        return time.process_time() + sum(readings.values())

    return read


def median_ms(jobs, repeats, sources, expected, burst=BURST, clock=time.perf_counter):
    """Each job takes a source. The first round only warms up."""
    times = {name: [] for name in jobs}
    for _, (name, job) in itertools.product(range(repeats + 1), jobs.items()):
        for source in itertools.islice(sources, burst):
            start = clock()
            result = job(source)
            times[name].append((clock() - start) * 1000)
            if isinstance(result, float) and not np.isclose(result, expected, rtol=1e-11, atol=0):
                sys.exit(f"{name} scored {result}, and the bare loop {expected}")
    return {name: statistics.median(taken[burst:]) for name, taken in times.items()}


def report(times):
    """Prints the times, and returns whether they meet their targets."""
    ratio = times.get(PYTHON, 0) / times[BARE]
    notes = {PYTHON: f"{ratio:.2f} x bare (target: at most {MOST_TIMES_BARE})"}
    if PEER in times:
        for name in (LIFTED, BRED):
            fastest, default = (times[name] / times[peer] for peer in (PEER, DEFAULT_PEER))
            notes[name] = f"{fastest:.2f} x cascade off, {default:.2f} x default"
        notes[LIFTED] += " (target: below 1)"
    for name, taken in times.items():
        print(f"  {name:42}{taken:8.2f} ms  {notes.get(name, '')}".rstrip())
    return ratio <= MOST_TIMES_BARE and times[LIFTED] < times.get(PEER, np.inf)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--sandbox", choices=BACKENDS, help="by default, both")
    parser.add_argument("--cpu", action="store_true", help="for a busy machine; local only")
    options = parser.parse_args()
    backends = ["local"] if options.cpu else [options.sandbox] if options.sandbox else BACKENDS

    system, sources, met = make_system(options.steps), unseen_sources(), True
    data, jobs = as_dataset(system), {BARE: bare_loop(system)}
    expected = jobs[BARE](SOURCE)

    def in_new_container(source):
        with open_sandbox("docker") as box:
            return PythonScorer(box, PROBLEM, data).score(source).loss

    with ExitStack() as stack:
        try:
            jobs[PEER] = stack.enter_context(openevolve(system, cascade_evaluation=False))
            jobs[DEFAULT_PEER] = stack.enter_context(openevolve(system))
            print(f"OpenEvolve {version('openevolve')}")
        except ImportError as error:
            print(f"OpenEvolve: not measured. {error}. The top of this file says how to add it.")
        jobs |= {GATE: gate, LIFTING: lambda source: read_written(gate(source), PROBLEM)}
        for backend in backends:
            try:
                box = open_sandbox(backend)
            except SandboxUnavailable as error:
                print(f"{backend}: not measured. {error}")
                continue
            print(f"{backend}, {options.steps} steps")
            with box:
                all_jobs, clock = jobs | confined(box, data), time.perf_counter
                if options.cpu:
                    del all_jobs[PYTHON]  # Its candidates' processes would go uncounted.
                    clock = cpu_clock()
                times = median_ms(all_jobs, options.repeats, sources, expected, clock=clock)
            met &= report(times)
            if backend == "docker":
                name, repeats = "a container for each candidate", max(1, options.repeats // 4)
                taken = median_ms({name: in_new_container}, repeats, sources, expected, 1)[name]
                met &= taken >= LEAST_TIMES_FASTER_THAN_CONTAINER * times[PYTHON]
                print(
                    f"  {name:42}{taken:8.2f} ms  {taken / times[PYTHON]:.0f} x the Python path "
                    f"(target: at least {LEAST_TIMES_FASTER_THAN_CONTAINER})"
                )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
