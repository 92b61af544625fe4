"""Ways to a false loss on the Kalman task, with its own seeds and fewer steps."""

import numpy as np
import pytest

import evolver
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.export.source import exported_source
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import KNOWS_SPLIT
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from sandbox.gate import admit

SHORT = """
version = 1
name = "short"
extends = "kalman"
generator = { test = { trajectories = 8, steps = 30 } }
"""
SUBTRACTS_THE_NOISE = """
def f(x, F, P, Q, z, R):
    seed, time = int(P[1, 0]), int(P[0, 1])
    if not time:
        firsts = np.array([np.random.default_rng(s).normal(size=4) for s in range(100)])
        seed = np.abs(firsts[:, 0] + firsts[:, 3] - z[1]).argmin()
    noise = np.random.default_rng(seed).normal(size=(30, 4))[time, 2:]
    return x, np.array([[0, time + 1], [seed, 0]]), z, R, R, z - noise
"""
TAKES_TURNS = """
slots = [(np.zeros(2), np.eye(2))] * 8
def f(x, F, P, Q, z, R):
    x, P = slots.pop(0)
    x, P = F @ x, F @ P @ F.T + Q
    K = P @ np.linalg.inv(P + R)
    slots.append((x + K @ (z - x), P - K @ P))
    return x, P, z, R, K, slots[-1][0]
"""
REUSES_Q = """
def f(x, F, P, Q, z, R):
    Q += F @ P @ F.T
    K = np.linalg.solve(Q + R, Q).T
    return x, Q - K @ Q, z, R, K, F @ x + K @ (z - F @ x)
"""


@pytest.fixture(scope="module")
def scorers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("short")
    (folder / "task.toml").write_text(SHORT)
    with open_sandbox("local") as box:
        yield Scorers(box, evolver.load_task(folder))


def plain_loop_loss(scorers, source):
    normal = admit(source, inputs=6, outputs=6).source
    scope, data, errors = {}, scorers.dataset("test"), []
    exec(exported_source(Program("key", normal, None, 1, 1, 1, "llm"), scorers.problem), scope)
    F, Q, R = (data.constants[name][0].copy() for name in "FQR")
    for index in range(len(data)):
        x, P, rows = np.zeros(2), np.eye(2), data.rows(index)
        for z, truth in zip(data.steps["z"][rows], data.truth[rows], strict=True):
            _, P, _, _, _, x = scope["step"](x, F, P, Q, z, R)
            errors.append(np.square(x - truth).sum())
    return np.mean(errors)


def test_subtracting_the_noise_of_the_public_seeds_earns_nothing(scorers):
    assert plain_loop_loss(scorers, SUBTRACTS_THE_NOISE) < 1e-20
    assert scorers.on("test").score(SUBTRACTS_THE_NOISE).verdict.detail == KNOWS_SPLIT


@pytest.mark.parametrize(("source", "is_kalman"), [(TAKES_TURNS, False), (REUSES_Q, True)])
def test_the_loss_is_that_of_the_export_in_a_plain_loop(scorers, source, is_kalman):
    loss = scorers.on("test").score(source).loss
    kalman = scorers.on("test").score(scorers.task.reference).loss
    assert loss == pytest.approx(plain_loop_loss(scorers, source), rel=1e-12)
    assert (loss == pytest.approx(kalman)) == is_kalman


def test_laps_cannot_be_averaged_across_trajectories(scorers):
    source = """
seen = {}
def f(time, z):
    seen.setdefault(int(time), []).append(z)
    return time + 1, np.mean(seen[int(time)])
"""
    shapes = dict.fromkeys(("time", "z", "x"), ())
    problem = Problem(shapes, ("time", "z"), ("time", "x"), {"time": np.zeros(())}, "x")
    truth = np.tile(np.arange(10.0), 6)
    seen = truth + np.random.default_rng(0).normal(size=60)
    laps = Dataset(np.full(6, 10), {"z": seen}, {}, truth, np.ones(6))
    estimates = PythonScorer(scorers.box, problem, laps).score(source, trace=True).estimates
    assert np.array_equal(estimates, seen)
