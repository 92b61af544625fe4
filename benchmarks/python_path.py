"""What a fresh Python candidate costs, beside no isolation, OpenEvolve and a container each.

    python benchmarks/python_path.py [--repeats N] [--steps N] [--long-steps N] [--sandbox NAME]

The candidate is the textbook Kalman filter over one trajectory. On a short one, it takes the Python
path. On a long log, that path is compared with the lifted one: a short run, and then the graph. No
source is scored twice: each has its own constant. Each figure is a median of wall times. The
contestants take turns, so that all meet the same load, and each loss is checked against the bare
loop's.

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
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.lifted_scorer import LiftedScorer
from evolver.scoring.python_scorer import PythonScorer, limits_for
from evolver.scoring.replay.checked import CheckedScorer
from evolver.scoring.scorers import open_sandbox
from sandbox import SandboxUnavailable
from sandbox.gate import admit

BACKENDS = ["local", "docker"]
MOST_TIMES_BARE = 3
LEAST_TIMES_FASTER_THAN_CONTAINER = 30
LEAST_GAIN_BY_LIFTING = 10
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
GATE, CONTAINER = "the gate alone", "a container for each candidate"
PYTHON, LIFTED = "Python path, after the gate", "lifted path, gate and lifting included"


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


UNSEEN = unseen_sources()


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


def python_path(box, data):
    python = PythonScorer(box, PROBLEM, data)
    ticket = python.prepare(next(unseen_sources()))
    return lambda source: python.run(ticket).loss


def lifted_path(box, data):
    checked = CheckedScorer(PythonScorer(box, PROBLEM, data), PROBLEM, data, None)
    limits, graphs = limits_for(box.limits, data, {}), GraphScorer(box, PROBLEM, data)
    lifted = LiftedScorer(box, PROBLEM, data, limits, checked, graphs)

    def loss(source):
        admitted = gate(source)
        score = lifted.by_graph(admitted, lift_candidate(admitted.source, PROBLEM))
        return score.loss if score else sys.exit("the candidate fell back on the Python path")

    return loss


def median_ms(jobs, repeats, expected, burst=BURST):
    """Each job takes a source. The first round only warms up."""
    times = {name: [] for name in jobs}
    for _, (name, job) in itertools.product(range(repeats + 1), jobs.items()):
        for source in itertools.islice(UNSEEN, burst):
            start = time.perf_counter()
            result = job(source)
            times[name].append((time.perf_counter() - start) * 1000)
            if isinstance(result, float) and not np.isclose(result, expected, rtol=1e-9, atol=0):
                sys.exit(f"{name} scored {result}, and the bare loop {expected}")
    return {name: statistics.median(taken[burst:]) for name, taken in times.items()}


def show(times, notes):
    for name, taken in times.items():
        print(f"  {name:42}{taken:8.2f} ms  {notes.get(name, '')}".rstrip())


def short_trajectory(box, backend, system, peers, repeats):
    """Prints the times, and returns whether they meet their targets. So does `long_log`."""
    data, bare = as_dataset(system), bare_loop(system)
    expected = bare(SOURCE)
    jobs = {BARE: bare, **peers, GATE: gate, PYTHON: python_path(box, data)}
    times = median_ms(jobs, repeats, expected)
    ratio = times[PYTHON] / times[BARE]
    show(times, {PYTHON: f"{ratio:.2f} x bare (target: at most {MOST_TIMES_BARE})"})
    if backend != "docker":
        return ratio <= MOST_TIMES_BARE

    def in_new_container(source):
        with open_sandbox("docker") as new:
            return PythonScorer(new, PROBLEM, data).score(source).loss

    slow = median_ms({CONTAINER: in_new_container}, max(1, repeats // 4), expected, burst=1)
    gain, least = slow[CONTAINER] / times[PYTHON], LEAST_TIMES_FASTER_THAN_CONTAINER
    show(slow, {CONTAINER: f"{gain:.0f} x the Python path (target: at least {least})"})
    return ratio <= MOST_TIMES_BARE and gain >= least


def long_log(box, system, repeats):
    data = as_dataset(system)
    jobs = {PYTHON: python_path(box, data), LIFTED: lifted_path(box, data)}
    times = median_ms(jobs, max(1, repeats // 4), bare_loop(system)(SOURCE), burst=1)
    gain = times[PYTHON] / times[LIFTED]
    show(times, {LIFTED: f"{gain:.0f} x faster (target: at least {LEAST_GAIN_BY_LIFTING})"})
    return gain >= LEAST_GAIN_BY_LIFTING


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--long-steps", type=int, default=50_000)
    parser.add_argument("--sandbox", choices=BACKENDS, help="by default, both")
    options = parser.parse_args()
    short, long = make_system(options.steps), make_system(options.long_steps)
    peers, met = {}, True
    with ExitStack() as stack:
        try:
            peers[PEER] = stack.enter_context(openevolve(short, cascade_evaluation=False))
            peers[DEFAULT_PEER] = stack.enter_context(openevolve(short))
            print(f"OpenEvolve {version('openevolve')}")
        except ImportError as error:
            print(f"OpenEvolve: not measured. {error}. The top of this file says how to add it.")
        for backend in [options.sandbox] if options.sandbox else BACKENDS:
            try:
                box = open_sandbox(backend)
            except SandboxUnavailable as error:
                print(f"{backend}: not measured. {error}")
                continue
            with box:
                print(f"{backend}, {options.steps} steps")
                met &= short_trajectory(box, backend, short, peers, options.repeats)
                print(f"{backend}, {options.long_steps} steps")
                met &= long_log(box, long, options.repeats)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
