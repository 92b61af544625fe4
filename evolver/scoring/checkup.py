"""Tries for real to earn a loss unfairly, as `evolver doctor` does after the sandbox's limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evolver.confined.programs.plan import Plan, Stage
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
EVALUATOR = b"""
import os
def evaluate(program):
    return {"kept_out": float(not program.can_read(os.path.abspath(__file__)))}
"""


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
    yield _program_check(box)


def _program_check(box: Sandbox) -> Check:
    """Without Landlock, program tasks are refused, and all other tasks are as safe as with it."""
    name, file = "program tasks", "evaluator.py"
    plan = Plan({file: EVALUATOR}, file, "module", (Stage("evaluate"),), "kept_out")
    plan = replace(plan, packages=("numpy",))
    try:
        verdict = ProgramScorer(box, plan, LIMITS).verdict(PRYING)
    except InputError as refusal:
        return Check(name, False, "they are refused here", str(refusal), required=False)
    if verdict.score == 1:
        return Check(name, True, "Landlock keeps a program from its evaluator's files")
    detail = verdict.detail if verdict.score is None else "a program read its evaluator"
    return Check(name, False, f"{verdict.status}: {detail}", REINSTALL)


def _noisy_values(rng: np.random.Generator) -> Dataset:
    truth, noise = rng.normal(size=(2, TRAJECTORIES * STEPS))
    lengths = np.full(TRAJECTORIES, STEPS)
    return Dataset(lengths, {"z": truth + noise}, {}, truth, np.ones(TRAJECTORIES))
