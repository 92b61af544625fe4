import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS
from evolver.graph.rewrite import simplifying
from tests.support.expressions import M, V, graph_of, text_of
from tests.support.random_graphs import is_well_behaved, random_graph, random_inputs, run_graph

ALGEBRA = ("add", "subtract", "negative", "scale", "matmul", "transpose", "identity", "multiply")


@pytest.mark.parametrize(
    ("written", "simple"),
    [
        ("A.T.T", "A"),
        ("np.linalg.inv(np.linalg.inv(A))", "A"),
        ("(A + B) - B", "A"),
        ("A - (A - B)", "B"),
        ("A + (B - B) @ C", "A"),
        ("A @ np.linalg.inv(A) @ B", "B"),
        ("A + -B", "A - B"),
        ("-(A - B)", "B - A"),
        ("2 * (-A * 3) / 12", "-0.5 * A"),
        ("3 * A - A + 0.5 * A", "2.5 * A"),
        ("np.maximum(A, A) * 1", "A"),
        ("np.where(A <= B, B, C)", "np.where(B < A, C, B)"),
        ("np.array([x[0], x[1]])[1] * A", "x[1] * A"),
        ("np.where(np.eye(2) > -1, A, B)", "A"),
    ],
)
def test_redundant_steps_are_removed(written, simple):
    assert text_of(graph_of(written)) == simple


def test_repeated_and_dead_steps_are_removed():
    nodes = (
        Node("add", (0, 1), V),
        Node("sin", (0,), V),
        Node("add", (1, 0), V),
        Node("multiply", (2, 4), V),
    )
    simple = simplifying.simplify(Graph((V, V), nodes, (5,)))
    assert simple.nodes == (Node("add", (0, 1), V), Node("multiply", (2, 2), V))


def test_a_constant_is_not_written_out_where_that_is_longer():
    assert text_of(graph_of("0.5 * np.eye(2)")) == "0.5 * np.eye(len(A))"


def test_a_step_that_only_broadcasts_is_kept():
    graph = graph_of("x + np.zeros((2, 2))")
    assert graph.shape(graph.outputs[0]) == M


@pytest.mark.slow
@settings(max_examples=500)
@given(st.integers(0, 2**32), st.sampled_from([tuple(OPERATIONS), ALGEBRA]))
def test_simplifying_keeps_the_function_and_never_grows(seed, operations):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, nodes=int(rng.integers(2, 40)), operations=operations)
    inputs = random_inputs(rng, graph.inputs)
    assume(is_well_behaved(graph, inputs))
    simple = simplifying.simplify(graph)
    assert simple.size <= graph.size
    for got, wanted in zip(run_graph(simple, inputs), run_graph(graph, inputs), strict=True):
        assert got.shape == wanted.shape
        np.testing.assert_allclose(got, wanted, rtol=1e-6, atol=1e-8)
