import numpy as np
import pytest

from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.graph.rewrite.cascading import cascades
from tests.support.random_graphs import run_graph

PROBLEM = Problem(
    shapes=dict.fromkeys("swzx", ()),
    inputs=("s", "w", "z"),
    outputs=("s", "w", "x"),
    state={"s": np.zeros(()), "w": np.zeros(())},
    scored="x",
)


def stages(body):
    return list(cascades(lift_candidate(f"def f(s, w, z):\n    {body}", PROBLEM), PROBLEM))


def test_smoothing_becomes_double_smoothing_on_the_idle_state():
    (graph,) = stages("s = s + 0.5 * (z - s); return s, w, 3 * s")
    assert run_graph(graph, [2.0, 10.0, 4.0]) == pytest.approx([3, 6.5, 19.5])


def test_state_that_is_in_use_is_not_taken():
    assert stages("return s + 0.5 * (z - s), w, s + w") == []
