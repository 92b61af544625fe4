"""The kernel beside straight-line C, batched numpy and Operon, in one run and by CPU time.

    python benchmarks/kernel.py [--rounds N] [--sandbox docker|local]

The filter is the textbook Kalman filter, on the training data of `kalman`. The C is kalman.c, built
with `gcc -O3 -march=native`; it runs on the kernel's own layout of 16 float32 lanes. Batched numpy
steps all the trajectories at once, in float64. The formulas run on one table in the kernel and in
Operon (`pip install pyoperon`), both in float32. The kernel's time includes the loss, and Operon's
does not. Its wheel is built for AVX2. A rival that is not installed is skipped.

The kernel is timed with a translator for each instruction set that this processor has, and with
none, as on arm64. Its interpreter always uses the processor's best. The second formula is not worth
translating, so there the three are alike.
Each call comes from Python and assembles the graph anew, but finds its translation in the cache,
as when constants are fitted. All take turns, and each figure is a median over the rounds.
"""

import argparse
import ast
import ctypes
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

C_TARGET, LOOP_TARGET = 2, 1500
ROWS, TURN_SECONDS = 32_000, 0.02
FORMULAS = (
    "(a * b + 2.5 * c) / (1.5 + a * c) - b * b * (c - 0.7)",
    "exp(-0.5 * a * a) * sin(3.0 * b) + log(a + c) * sqrt(b) + c ** 1.7",
)


def cpu_seconds(job):
    """For one call, and what it gave."""
    calls, start = 0, time.thread_time()
    while (taken := time.thread_time() - start) < TURN_SECONDS:
        result, calls = job(), calls + 1
    return taken / calls, float(result)


class Timed:
    """The kernel as a sandbox service that times itself, so that no round trip is counted."""

    def __init__(self, setup, compiled, genome):
        from evolver.confined.kernel.service import Kernel
        from evolver.confined.kernel.vm.vocabulary import unpack
        from evolver.confined.messages import KernelSetup
        from evolver.core.codec import from_plain

        kernel = Kernel(from_plain(KernelSetup, setup), compiled)
        self.machine, self.batch = kernel._machine, kernel._batches[0]
        self.genome = unpack(genome)

    def blocks(self):
        blocks = self.batch.blocks
        starts, steps = [one.start[:-1] for one in blocks], [one.steps for one in blocks]
        return {"starts": np.stack(starts), "steps": np.stack(steps)}

    def targets(self):
        from evolver.confined.kernel.vm.native.x86 import host_targets

        return {"names": [target.name for target in host_targets()]}

    def time(self, target):
        from evolver.confined.kernel.evolve.fitting import score
        from evolver.confined.kernel.vm.native.x86 import host_targets

        self.machine.translate_for({one.name: one for one in host_targets()}.get(target))
        return {"timing": cpu_seconds(lambda: score(self.machine, self.genome, self.batch))}


def in_kernel(box, problem, dataset, source):
    """A way to call the service, and a job for each way to run the source, the default first."""
    from evolver.confined.kernel.vm.vocabulary import Vocabulary, pack
    from evolver.graph.lift import lift_candidate
    from evolver.scoring.client import Client
    from evolver.scoring.kernel_cache import compiled_kernel
    from evolver.scoring.kernel_setup import kernel_setup

    genome = pack(Vocabulary(problem).encode(lift_candidate(source, problem)))
    setup, compiled = kernel_setup(problem, dataset, dataset), compiled_kernel(box)
    client = Client(box, "kernel:Timed", setup=setup, compiled=compiled, genome=genome)

    def call(method, **arguments):
        return client.call(method, Any, **arguments)

    return call, {
        f"kernel, {name}": lambda name=name: call("time", target=name)["timing"]
        for name in (*call("targets")["names"], "interpreted")
    }


def on_cache_lines(values):
    room = np.empty(values.size + 16, np.float32)
    aligned = room[-room.ctypes.data % 64 // 4 :][: values.size]
    aligned[:] = values.ravel()
    return aligned


def straight_line_c(starts, steps, total_steps):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("kalman.c"), Path(folder) / "kalman.so"
        flags = "-O3", "-march=native", "-shared", "-fPIC"
        subprocess.run(["gcc", *flags, source, "-o", library], check=True)
        function = ctypes.CDLL(library).summed_error
    function.restype, function.argtypes = ctypes.c_double, [ctypes.c_long] * 4
    arrays = on_cache_lines(starts), on_cache_lines(steps)
    return lambda: function(*(one.ctypes.data for one in arrays), *steps.shape[:2]) / total_steps


def batched_numpy(dataset):
    """The filter's mean loss on trajectories of equal length, which all take each step together."""
    count = len(dataset)
    F, Q, R = (dataset.constants[name] for name in "FQR")
    observations, truth = (
        values.reshape(count, -1, 2, 1).swapaxes(0, 1)
        for values in (dataset.steps["z"], dataset.truth)
    )
    x, P, error = np.zeros((count, 2, 1)), np.tile(np.eye(2), (count, 1, 1)), 0.0
    for z, true in zip(observations, truth, strict=True):
        x = F @ x
        P = F @ P @ F.swapaxes(1, 2) + Q
        K = P @ np.linalg.inv(P + R)
        x = x + K @ (z - x)
        P = P - K @ P
        error += np.square(x - true).sum()
    return error / dataset.total_steps


def measure(title, jobs, steps, rounds):
    """Print and give each job's nanoseconds a step. A job gives its seconds and its loss."""
    timings = [[job() for job in jobs.values()] for _ in range(rounds)]
    losses = dict(zip(jobs, (loss for _, loss in timings[0]), strict=True))
    if not np.allclose([*losses.values()], timings[0][0][1], rtol=1e-3):
        sys.exit(f"the losses differ: {losses}")
    print(title)
    medians = {}
    for place, name in enumerate(jobs):
        medians[name] = statistics.median(one[place][0] for one in timings) / steps * 1e9
        ratio = statistics.median(one[place][0] / one[0][0] for one in timings)
        print(f"  {name:24}{medians[name]:9.2f} ns{ratio:9.2f} x the first")
    return medians


def compare_on_filter(box, rounds):
    """Whether the targets are met."""
    from search_speed import STEPS, numpy_loop

    import evolver

    task = evolver.load_task("kalman")
    dataset = task.dataset("train")
    call, jobs = in_kernel(box, task.problem, dataset, task.baselines["kalman"].source)
    if shutil.which("gcc"):
        in_c = straight_line_c(**call("blocks"), total_steps=dataset.total_steps)
        jobs["straight-line C"] = lambda: cpu_seconds(in_c)
    else:
        print("C: not measured. gcc is not installed.")
    many = dataset.take(list(range(len(dataset))) * 3)  # numpy gains from a wider batch.

    def in_numpy():
        seconds, loss = cpu_seconds(lambda: batched_numpy(many))
        return seconds / 3, loss

    jobs["batched numpy"] = in_numpy
    times = measure("Kalman filter, a step of a trajectory", jobs, dataset.total_steps, rounds)
    kernel, plain = next(iter(times.values())), numpy_loop()
    loop = statistics.median(cpu_seconds(plain)[0] for _ in range(rounds)) / STEPS * 1e9
    print(f"  {'plain numpy loop':24}{loop:9.0f} ns{loop / kernel:9.0f} x (target: {LOOP_TARGET})")
    behind = kernel / times.get("straight-line C", np.nan)
    if "straight-line C" in times:
        print(f"  The kernel takes {behind:.2f} x as long as C (target: at most {C_TARGET}).")
    return loop / kernel >= LOOP_TARGET and not behind > C_TARGET


def operon_nodes(operon, term, hashes):
    """In Operon's order: the arguments from last to first, and then their function."""
    if isinstance(term, ast.Name):
        node = operon.Node(operon.NodeType.Variable, hashes[term.id])
        node.Value = 1.0
        return [node]
    if isinstance(term, ast.Constant | ast.UnaryOp):
        node = operon.Node(operon.NodeType.Constant)
        node.Value = ast.literal_eval(term)
        return [node]
    if isinstance(term, ast.Call):
        name, arguments = term.func.id.capitalize(), term.args
    else:
        name, arguments = type(term.op).__name__[:3], (term.right, term.left)
    nodes = [node for one in arguments for node in operon_nodes(operon, one, hashes)]
    return [*nodes, operon.Node(getattr(operon.NodeType, name))]


def in_operon(operon, formula, values, truth):
    """Operon does not copy `values`, so they must outlive the job."""
    table = operon.Dataset(values)
    variables = sorted(table.Variables, key=lambda one: one.Index)
    hashes = {name: one.Hash for name, one in zip("abc", variables, strict=True)}
    term = ast.parse(formula, mode="eval").body
    tree = operon.Tree(operon_nodes(operon, term, hashes)).UpdateNodes()
    arguments = operon.DispatchTable(), tree, table, operon.Range(0, ROWS)
    loss = np.mean(np.square(operon.Evaluate(*arguments) - truth))
    return lambda: (cpu_seconds(lambda: operon.Evaluate(*arguments)[0])[0], loss)


def compare_on_formulas(box, rounds):
    from evolver.core.dataset import Dataset
    from evolver.core.operations import PRIMITIVES
    from evolver.core.problem import Problem

    try:
        import pyoperon
    except ImportError as error:
        pyoperon = None
        print(f"Operon: not measured. {error}; `pip install pyoperon` brings it.")
    *values, truth = np.random.default_rng(0).uniform(0.5, 2, size=(4, ROWS))
    columns = dict(zip("abc", values, strict=True))
    shapes = dict.fromkeys("abcy", ())
    problem = Problem(shapes, tuple(columns), ("y",), scored="y", operations=tuple(PRIMITIVES))
    dataset = Dataset(np.ones(ROWS, np.int64), {}, columns, truth, np.ones(ROWS))
    table = np.asfortranarray(np.column_stack(values), np.float32)
    for formula in FORMULAS:
        source = f"from numpy import exp, log, sin, sqrt\ndef f(a, b, c):\n    return {formula}"
        _, jobs = in_kernel(box, problem, dataset, source)
        if pyoperon:
            jobs["Operon"] = in_operon(pyoperon, formula, table, truth)
        measure(f"{formula}, a row", jobs, ROWS, rounds)


def main():
    # The workers import this file too, and have only what runs inside.
    from evolver.scoring.scorers import PACKAGES
    from sandbox import Sandbox

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--sandbox", default="auto")
    arguments = parser.parse_args()
    with Sandbox(arguments.sandbox, packages=[*PACKAGES, "kernel"]) as box:
        met = compare_on_filter(box, arguments.rounds)
        compare_on_formulas(box, arguments.rounds)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
