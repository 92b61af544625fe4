"""The derived filter beside filters that were written without it."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

import evolver
from evolver.confined.filters.tuning import STARTS
from evolver.confined.messages import SCOUTS
from evolver.core.system import Design
from evolver.system.admission import untuned
from evolver.system.printing import filter_source
from tests.support.systems import by_engine, by_source, system_task

LINEAR = """\
import numpy as np
def start():
    return np.zeros(2)
def move(x, dt):
    return np.array([x[0] + dt * x[1], x[1]])
def observe_gps(x):
    return x[0]
def estimate(x):
    return x
"""
FLAGS = "--observed gps=gps --truth place,speed"
FIRST, PUSH, NOISE = np.array([3.0, 1.0]), 0.4, 1.5


def motion(dt):
    """Under a white acceleration."""
    noise = PUSH**2 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return np.array([[1, dt], [0, 1]]), noise


def linear_task(folder, tracks, rows):
    rng = np.random.default_rng(0)
    gaps, states = rng.choice([0.5, 1, 2], rows), [FIRST * rng.normal(size=(tracks, 2))]
    for F, Q in map(motion, gaps[1:]):
        states.append(states[-1] @ F.T + rng.multivariate_normal([0, 0], Q, tracks))
    truth = np.stack(states, axis=1)
    read = truth[..., :1] + NOISE * rng.normal(size=(tracks, rows, 1))
    read[rng.random(read.shape) < 0.2] = np.nan
    return system_task(folder, FLAGS, LINEAR, np.dstack([read, truth]), gaps)


def kalman(dataset):
    estimates, covariances = [], []
    for row, (z, seen, dt) in enumerate(
        zip(*map(dataset.steps.get, ("gps", "gps_seen", "dt")), strict=True)
    ):
        if row in dataset.starts:
            x, P = np.zeros(2), np.diag(FIRST**2)
        F, Q = motion(dt)
        x, P = F @ x, F @ P @ F.T + Q
        gain = seen * P[:, 0] / (P[0, 0] + NOISE**2)
        x, P = x + gain * (z - x[0]), P - np.outer(gain, P[0])
        estimates.append(x)
        covariances.append(P)
    return np.array(estimates), np.array(covariances)


def with_noises(task, **sigmas):
    noises = {f"SIGMA_{name}": np.array(value, float) for name, value in sigmas.items()}
    return Design(untuned(task.system).constants | noises)


def test_with_the_true_noises_it_is_the_kalman_filter(tmp_path):
    task = linear_task(tmp_path, 5, 30)
    design = with_noises(task, start=FIRST, move=[0, PUSH], gps=NOISE)
    results = by_source(task, filter_source(task.file, design))
    estimates, covariances = kalman(task.dataset("train"))
    for ours in (results["estimated"], by_engine(task, design)[0]):
        np.testing.assert_allclose(ours, estimates, atol=1e-11)
    np.testing.assert_allclose(results["covariance"], covariances, atol=1e-11)


@pytest.mark.slow
def test_tuned_it_has_the_kalman_filters_loss_and_stays_the_winner(tmp_path):
    task = linear_task(tmp_path / "task", 40, 40)
    config = {"islands": {"count": 2}, "cgp": {"effort": 0.05}}
    summary = evolver.run(
        task, out=tmp_path / "run", config=config, max_iterations=2, sandbox="local", workers=1
    )
    test = task.dataset("test")
    least = np.square(kalman(test)[0] - test.truth).sum(axis=1).mean()
    assert summary.evaluated > 0
    assert summary.best.size == 0
    assert summary.best.test_loss == pytest.approx(least, rel=0.03)


PENDULUM = """\
import numpy as np
def start():
    return np.array([1.0, 0.0])
def move(x):
    return np.array([x[0] + 0.1 * x[1], x[1] - 0.9 * np.sin(x[0])])
def observe_camera(x):
    return np.array([np.sin(x[0]), x[0] * x[1]])
def estimate(x):
    return x
"""


class Pendulum(ExtendedKalmanFilter):
    def predict_x(self, u=0):
        self.x = np.array([self.x[0] + 0.1 * self.x[1], self.x[1] - 0.9 * np.sin(self.x[0])])


def test_it_agrees_with_filterpy(tmp_path):
    values = np.random.default_rng(0).normal(0, 0.5, (5, 30, 4))
    task = system_task(tmp_path, "--observed camera=a,b --truth c,d", PENDULUM, values, 1.0)
    design = with_noises(task, start=[0.5, 0.7], move=[0.1, 0.2], camera=[0.3, 0.4])
    link = np.array([[1, 0.5], [0.5, 1]])
    design.constants["CORRELATION_camera"] = link
    results, dataset = by_source(task, filter_source(task.file, design)), task.dataset("train")
    for row, z in enumerate(dataset.steps["camera"]):
        if row in dataset.starts:
            theirs = Pendulum(2, 2)
            theirs.x, theirs.P = np.array([1.0, 0.0]), np.diag([0.25, 0.49])
            theirs.Q, theirs.R = np.diag([0.01, 0.04]), link * np.outer([0.3, 0.4], [0.3, 0.4])
        else:
            theirs.F = np.array([[1, 0.1], [-0.9 * np.cos(theirs.x[0]), 1]])
            theirs.predict()
        theirs.update(
            z,
            lambda x: np.array([[np.cos(x[0]), 0], [x[1], x[0]]]),
            lambda x: np.array([np.sin(x[0]), x[0] * x[1]]),
        )
        np.testing.assert_allclose(results["x"][row], theirs.x, atol=1e-9)
        np.testing.assert_allclose(results["P"][row], theirs.P, atol=1e-9)


def test_the_covariance_stays_positive_on_a_long_and_badly_conditioned_track(tmp_path):
    """The first gain rounds to 1, where the short form of the update leaves no variance."""
    task = system_task(tmp_path, FLAGS, LINEAR, np.ones((3, 3000, 3)), 1.0)
    design = with_noises(task, start=[1e5, 1e-1], move=[0, 1e-9], gps=1e-5)
    P = by_source(task, filter_source(task.file, design))["P"]
    assert np.array_equal(P, P.mT)
    assert np.isfinite(np.linalg.cholesky(P)).all()
    assert (by_engine(task, design)[1] > 0).all()


def test_the_host_asks_for_every_start():
    assert len(STARTS) == SCOUTS
