"""Tries for real to earn a loss unfairly, as `evolver doctor` does after the sandbox's limits."""

import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from evolver.confined.programs.plan import EvaluatorStage, Plan
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.errors import InputError
from evolver.scoring.program_scorer import ProgramScorer
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import REPLAYS, CheckedScorer, FreshData
from sandbox import Sandbox
from sandbox.checkup import LIMITS, REINSTALL, Check

TRAJECTORIES, STEPS, PUBLIC_SEED = 4, 20, 0
PROBLEM = Problem({"x": (), "z": ()}, ("x", "z"), ("x",), {"x": np.zeros(())}, "x")

REPLAYING = f"""
def f(x, z):
    truth, noise = np.random.default_rng({PUBLIC_SEED}).normal(size=(2, {TRAJECTORIES * STEPS}))
    return truth[np.argmin(np.abs(truth + noise - z))]
"""
COUNTING = """
calls = []
def f(x, z):
    calls.append(z)
    return len(calls)
"""
PRYING = """
def can_read(path):
    try:
        open(path).close()
    except PermissionError:
        return False
    return True
"""
EVALUATOR = """
import os, socket
def can_connect(folder):
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(f"/proc/self/fd/{{os.open(folder, os.O_PATH)}}/socket")
    except OSError:
        return False
    return True
def evaluate(program):
    kept_out = not program.can_read(os.path.abspath(__file__))
    return {{"kept_out": float(kept_out), "connects": float(can_connect({folder!r}))}}
"""
UNGUARDED = (
    "Use Docker for program tasks. Under `local`, the guard needs Yama's ptrace_scope below 2, "
    "and no seccomp listener around evolver."
)


def score_checks(box: Sandbox) -> Iterator[Check]:
    public = _noisy_values(np.random.default_rng(PUBLIC_SEED))
    unchecked = PythonScorer(box, PROBLEM, public, {"memory_mb": LIMITS.memory_mb})
    secret = FreshData(lambda _: _noisy_values(np.random.default_rng()))
    verdict = CheckedScorer(unchecked, PROBLEM, public, secret).score(REPLAYING).verdict
    holds, detail = REPLAYS in verdict.detail, f"{verdict.status}: {verdict.detail}"
    yield Check("replay", holds, detail.removesuffix(": "), None if holds else REINSTALL)

    counts = unchecked.score(COUNTING, trace=True).estimates
    holds = counts is not None and bool(counts.max() == STEPS)
    detail = "each starts with no memory" if holds else "one remembered another, or failed"
    yield Check("trajectories apart", holds, detail, None if holds else REINSTALL)
    with _folder_with_socket() as folder:
        yield from _program_checks(box, folder)


def _program_checks(box: Sandbox, folder: str) -> Iterator[Check]:
    """Without Landlock, program tasks are refused, and all other tasks are as safe as with it."""
    name, file = "program tasks", "evaluator.py"
    evaluator = EVALUATOR.format(folder=folder).encode()
    plan = Plan({file: evaluator}, file, "module", (EvaluatorStage("evaluate"),), "kept_out")
    plan = replace(plan, packages=("numpy",))
    try:
        verdict = ProgramScorer(box, plan, LIMITS).verdict(PRYING)
    except InputError as refusal:
        yield Check(name, False, "they are refused here", str(refusal), required=False)
        return
    if verdict.score != 1:
        detail = verdict.detail if verdict.score is None else "a program read its evaluator"
        yield Check(name, False, f"{verdict.status}: {detail}", REINSTALL)
        return
    yield Check(name, True, "Landlock keeps a program from its evaluator's files")
    holds = not verdict.metrics["connects"]
    detail = f"an evaluator {'cannot' if holds else 'can'} reach your user's Unix sockets"
    yield Check("evaluator's sockets", holds, detail, None if holds else UNGUARDED, required=False)


@contextmanager
def _folder_with_socket() -> Iterator[str]:
    """The socket is named through a descriptor, since the folder's path may be too long."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        if sys.platform == "linux":  # Elsewhere there are only containers, which cannot see it.
            server = held.enter_context(socket.socket(socket.AF_UNIX))
            descriptor = os.open(folder, os.O_PATH)
            held.callback(os.close, descriptor)
            server.bind(f"/proc/self/fd/{descriptor}/socket")
            server.listen()
        yield folder


def _noisy_values(rng: np.random.Generator) -> Dataset:
    truth, noise = rng.normal(size=(2, TRAJECTORIES * STEPS))
    lengths = np.full(TRAJECTORIES, STEPS)
    return Dataset(lengths, {"z": truth + noise}, {}, truth, np.ones(TRAJECTORIES))
