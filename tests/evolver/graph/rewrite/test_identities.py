import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from evolver.core.operations import OPERATIONS
from evolver.graph.lift import lift
from evolver.graph.rewrite.identities import equivalents, tidied
from evolver.graph.rewrite.simplifying import constants
from tests.support.expressions import M, V, graph_of
from tests.support.random_graphs import is_well_behaved, random_graph, random_inputs, run_graph

LINEAR = ("add", "subtract", "negative", "scale", "constant", "matmul", "transpose", "maximum")


@pytest.mark.parametrize(
    ("written", "tidy"),
    [
        ("A @ B + A @ C", "A @ (B + C)"),
        ("A @ C - B @ C", "(A - B) @ C"),
        ("A - B + C + B", "A + C"),
        ("(B - A) + ((A - B) + (A - B)) + C + B", "A + C"),
        ("0.5 * A + 1 + B + A + 2", "B + 1.5 * A + 3"),
        ("0.3 * A + C + 0.3 * B", "C + 0.3 * (A + B)"),
        ("A.T @ B.T", "(B @ A).T"),
        ("x @ A.T", "A @ x"),
        ("0.1 * (A @ B + 10 * C)", "C + 0.1 * (A @ B)"),
        ("1e-12 * (A @ (1e12 * B))", "A @ B"),
        ("0.1 * np.maximum(10 * A, 10 * B)", "np.maximum(A, B)"),
        ("np.tanh(A - B) + (A - B) + C + B", "np.tanh(A - B) + A + C"),
    ],
)
def test_tidying_finds_the_short_form(written, tidy):
    shape = V if "x" in written.split() else M
    found, wanted = tidied(graph_of(written, shape)), graph_of(tidy, shape)
    assert found.size == wanted.size < graph_of(written, shape).size
    assert sorted(constants(found).values()) == sorted(constants(wanted).values())


def test_a_prediction_is_shared_between_the_surprise_and_the_estimate():
    source = "def f(x, v, z):\n    e = z - x - v\n    return x + (v + 0.6 * e), v + 0.3 * e"
    graph = lift(source, [V, V, V], [V, V])
    assert (graph.size, tidied(graph).size) == (7, 6)


def test_a_graph_without_constants_is_not_given_any():
    assert not constants(tidied(graph_of("A + A + A + A")))


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.sampled_from([tuple(OPERATIONS), LINEAR]))
def test_identities_keep_the_function(seed, operations):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, nodes=int(rng.integers(2, 30)), operations=operations).pruned()
    inputs = random_inputs(rng, graph.inputs)
    assume(is_well_behaved(graph, inputs))
    assert tidied(graph).size <= graph.size
    for form in (*equivalents(graph), tidied(graph)):
        for got, wanted in zip(run_graph(form, inputs), run_graph(graph, inputs), strict=True):
            assert got.shape == wanted.shape
            np.testing.assert_allclose(got, wanted, rtol=1e-6, atol=1e-8)
