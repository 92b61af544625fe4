import pytest

from evolver.scoring.scorers import open_sandbox
from evolver.task.step.task import load_task
from evolver.winner.test import equivalent_baselines

INFORMATION_FORM = """
def f(x, F, P, Q, z, R):
    prior = np.linalg.inv(F @ P @ F.T + Q)
    P = np.linalg.inv(prior + np.linalg.inv(R))
    return P @ (prior @ F @ x + np.linalg.solve(R, z)), P
"""


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local", 2) as box:
        yield box


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "source", "expected"),
    [
        ("kalman-general", INFORMATION_FORM, ("kalman",)),
        ("kalman-general", INFORMATION_FORM.replace("+ Q", "+ 1.001 * Q"), ()),
        ("kalman-general", "def f(x, F, P, Q, z, R): return z / 0, P", ()),
        ("kalman-predict", "def f(x, F, P, Q): return F @ x, Q + F @ (P @ F.T)", ("kalman",)),
        ("bin-packing", "def f(item, bins): return -2 * bins", ("best-fit",)),
    ],
    ids=["another form", "nearly the same", "fails", "own signature", "referee"],
)
def test_only_baselines_with_the_same_estimates_are_named(box, task, source, expected):
    assert equivalent_baselines(box, load_task(task), source) == expected
