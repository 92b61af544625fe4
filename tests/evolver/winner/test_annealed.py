import pytest

from evolver.graph.lift import lift_candidate
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.step.task import load_task
from evolver.winner.simplify import annealed

ROUNDABOUT = """
import numpy as np
def f(x, F, P, Q, z, R):
    xp = F @ x
    Pp = F @ P @ F.T + Q
    K = np.linalg.inv(R @ np.linalg.inv(Pp) + Pp @ np.linalg.inv(Pp))
    return xp + K @ z - K @ xp, Pp - K @ Pp
"""


@pytest.fixture(scope="module")
def scorers():
    with open_sandbox("local") as box:
        scorers = Scorers(box, load_task("kalman-general"))
        scorers.compile()
        yield scorers


@pytest.fixture(scope="module")
def start(scorers):
    (found,) = scorers.kernel.assess([lift_candidate(ROUNDABOUT, scorers.problem)])
    return Program.from_graph(found.graph, found.loss, found.validation, "fit", ())


@pytest.mark.slow
def test_a_roundabout_program_gives_way_to_shorter_equals(scorers, start):
    line = annealed(scorers, Settings(), [start])
    assert line[-1].size < start.size
    assert line[-1].validation <= start.validation * (1 + 1e-5)
    assert [one.parents for one in line] == [(one.key,) for one in [start, *line[:-1]]]
    assert {one.proposer for one in line} == {"cgp"}


@pytest.mark.parametrize("method", ["random", "llm", "custom"])
def test_a_method_without_cgp_gets_no_help_from_it(scorers, start, method):
    assert annealed(scorers, Settings().model_copy(update={"method": method}), [start]) == []
