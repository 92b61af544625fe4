import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from evolver.core.operations import DEFINITIONS, OPERATIONS, plain_name, rotate, unit
from evolver.graph.lift import lift
from evolver.graph.render.printing import to_source
from sandbox.gate import admit


def test_rotation_agrees_with_scipys():
    for a, by in np.random.default_rng(0).normal(size=(20, 2, 3)):
        assert rotate(a, 3 * by) == pytest.approx(Rotation.from_rotvec(3 * by).apply(a))


def test_a_zero_vector_is_harmless():
    assert rotate(np.ones(3), np.zeros(3)).tolist() == [1, 1, 1]
    assert unit(np.zeros(3)).tolist() == [0, 0, 0]


def test_printed_geometry_lifts_back_as_single_operations_even_after_the_gate():
    body = "def f(a, b): return unit(rotate(a, np.cross(a, b))) * np.linalg.norm(b)"
    source = "\n".join(["import numpy as np", *DEFINITIONS.values(), body])
    graph = lift(source, [(3,), (3,)], [(3,)])
    assert graph.size == 5
    for text in (to_source(graph), admit(to_source(graph), inputs=2, outputs=1).source):
        assert lift(text, [(3,), (3,)], [(3,)]).key == graph.key


def test_no_two_operations_share_the_name_that_a_task_lists():
    assert len({plain_name(op) for op in OPERATIONS}) == len(OPERATIONS)
