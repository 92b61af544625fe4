from evolver.graph.lifting import lift_candidate
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.loading import load_task
from evolver.winner.condensing import condensed

ROUNDABOUT = """
import numpy as np
def f(x, F, P, Q, z, R):
    xp = F @ x
    Pp = F @ P @ F.T + Q
    K = np.linalg.inv(R @ np.linalg.inv(Pp) + Pp @ np.linalg.inv(Pp))
    return xp + K @ z - K @ xp, Pp - K @ Pp
"""


def test_a_roundabout_program_gives_way_to_shorter_equals():
    task = load_task("kalman-general")
    with open_sandbox("local") as box:
        scorers = Scorers(box, task)
        scorers.compile()
        (found,) = scorers.kernel.assess([lift_candidate(ROUNDABOUT, task.problem)])
        start = Program.from_graph(found.graph, found.loss, found.validation, "cgp", ())
        line = condensed(scorers, Settings(), [start])
    assert line[-1].size < start.size
    assert line[-1].validation <= start.validation * (1 + 1e-5)
    assert [one.parents for one in line] == [(one.key,) for one in [start, *line[:-1]]]
