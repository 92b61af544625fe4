import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.graph.render.printing import task_source, to_source
from sandbox.gate import admit
from tests.support.random_graphs import random_graph, random_inputs, run_source

V, M = (2,), (2, 2)
SCRAMBLED = """
def f(x, F, P, Q, z, R):
    a = Q + F @ (P @ F.T)
    b = a @ np.linalg.inv(R + a)
    c = F @ x
    return b @ (z - c) + c, a - b @ a
"""
TEXTBOOK = """\
def step(x, F, P, Q, z, R):
    x_pred = F @ x
    P_pred = F @ P @ F.T + Q
    gain = P_pred @ np.linalg.inv(P_pred + R)
    x = x_pred + gain @ (z - x_pred)
    P = P_pred - gain @ P_pred
    return x, P
"""


def filtering(shapes, state, outputs=None):
    starts = {name: np.zeros(shapes[name]) for name in state}
    return Problem(shapes, tuple(shapes), tuple(outputs or state), starts, scored=state[0])


def printed(source, problem):
    text = task_source(lift_candidate(source, problem), problem, "step")
    return text[text.index("def step") :]


KALMAN = filtering(dict(zip("xFPQzR", (V, M, M, M, V, M), strict=True)), "xP")
LOG = filtering({"x": V, "v": V, "z": V, "dt": ()}, "xv")


def test_a_filter_in_any_order_reads_like_a_textbooks():
    assert printed(SCRAMBLED, KALMAN) == TEXTBOOK


def test_names_follow_from_roles_and_not_from_the_tasks_letters():
    problem = filtering(dict(zip("mACWyN", (V, M, M, M, V, M), strict=True)), "mC")
    assert printed(SCRAMBLED, problem) == TEXTBOOK.translate(str.maketrans("xFPQzR", "mACWyN"))


def test_a_state_is_carried_through_its_inverse():
    source = """
def f(x, F, P, Q, z, R):
    a = F @ np.linalg.inv(P) @ F.T + Q
    return x + (z - x) @ a, np.linalg.inv(a) + np.linalg.inv(R)
"""
    assert "P_pred = F @ np.linalg.inv(P) @ F.T + Q" in printed(source, KALMAN)


@pytest.mark.parametrize(
    ("value", "uses", "line"),
    [
        ("x + dt * v", "a + 0.5 * (z - a), v + 0.1 * (z - a)", "x_pred = x + dt * v"),
        ("x + dt * v", "a + 0.5 * (z - a), v + 0.1 * (z - a)", "innovation = z - x_pred"),
        ("x - z", "x - 0.5 * a, v - 0.1 * a", "error = x - z"),
        ("0.5 * (z - x)", "x + a, v + dt * a", "correction = 0.5 * (z - x)"),
        ("0.5 * (dt * (z - x))", "x + a, v + dt * a", "correction = 0.5 * dt * (z - x)"),
        ("v / (v + 2)", "x + a * (z - x), 3 * a", "gain = v / (v + 2)"),
        ("dt * v", "x + a, np.tanh(a)", "delta_x = dt * v"),
        ("dt + v", "x / a, 2 / a", "denominator = v + dt"),
        ("np.linalg.norm(z)", "a * x, a * v", "z_norm = np.linalg.norm(z)"),
        ("x * v", "np.sin(a), np.cos(a)", "product = x * v"),
    ],
)
def test_a_shared_value_is_named_for_its_role(value, uses, line):
    source = f"def f(x, v, z, dt):\n    a = {value}\n    return {uses}"
    assert f"    {line}\n" in printed(source, LOG)


def test_each_none_is_explained():
    problem = filtering(LOG.shapes, "x", outputs=("y", "x", "K"))
    lines = printed("def f(x, v, z, dt): return z, x + z, v", problem).splitlines()
    assert lines[-2:] == [
        "    # None stands for what the task never reads: y, K.",
        "    return None, x, None",
    ]


NAMES = ["gain", "product", "x", "x_pred", "total", "innovation", "unit", "max", "new_x", "error"]


@given(st.integers(0, 2**32), st.permutations(NAMES))
def test_telling_names_change_nothing_that_a_program_computes(seed, words):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, inputs=(V, M, V, M, V, ()), outputs=(V, M), nodes=30)
    problem = filtering(dict(zip(words, graph.inputs, strict=False)), words[:2])
    source = task_source(graph, problem, "f")
    inputs = random_inputs(rng, graph.inputs)
    try:
        expected = run_source(to_source(graph), inputs)
    except np.linalg.LinAlgError:
        return
    for text in (source, admit(source, inputs=6, outputs=2).source):
        for got, wanted in zip(run_source(text, inputs), expected, strict=True):
            np.testing.assert_allclose(got, wanted, rtol=1e-6, atol=1e-9, err_msg=source)


def test_the_inverse_of_a_prediction_is_not_called_one():
    source = """
def f(x, F, P, Q, z, R):
    a = np.linalg.inv(F @ P @ F.T + Q)
    b = np.linalg.inv(a + np.linalg.inv(R))
    return b @ (a @ (F @ x) + z), b
"""
    assert "P_pred = np.linalg.inv" not in printed(source, KALMAN)


def test_state_that_is_only_handed_on_is_named_in_a_remark():
    text = printed("def f(x, v, z, dt):\n    return z + v, x", LOG)
    assert "# State is handed on: the next v is this step's x." in text
    assert "#" not in printed("def f(x, v, z, dt):\n    return z + x, v", LOG)
