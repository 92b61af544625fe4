import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evolver.core.operations import result_shape
from evolver.graph.lift import lift
from evolver.graph.rewrite import variants
from evolver.graph.rewrite.simplifying import constants
from tests.support.expressions import V, graph_of
from tests.support.random_graphs import random_graph, wire_values

INPUTS = [np.eye(2), np.ones((2, 2)), np.full((2, 2), 3.0), np.ones(2)]


@pytest.mark.parametrize(
    ("written", "variant"),
    [
        ("A @ np.tanh(B)", "A @ B"),
        ("A @ B + np.sin(C)", "A @ B + B"),
        ("A @ np.array([[1, 0.1], [0, 2]])", "1.5 * A"),
        ("A + np.array([1, 2])", "A + 1.5"),
        ("np.sum(B @ C) * A", "24 * A"),
        ("np.sin(A + 1.57)", "np.cos(A)"),
    ],
)
def test_guesses_include(written, variant):
    graph = graph_of(written)
    guesses = variants.guesses(graph, wire_values(graph, INPUTS))
    assert graph_of(variant).key in {guess.key for guess in guesses}


def test_only_numbers_that_come_from_fixed_inputs_are_folded():
    graph = graph_of("np.sum(B) * (C @ A) + np.sum(A) + A * (B + C) + A * C")
    folded = variants.with_fixed_numbers(graph, {1, 2}, wire_values(graph, INPUTS), {1, 2})
    assert folded.key == graph_of("4 * (C @ A) + np.sum(A) + 4 * A + A * C").key


def test_a_state_can_be_kept_in_the_units_in_which_it_is_used():
    graph = lift("def f(v, z): return 0.001 * np.tanh(z), z + 1000 * v", [V, V], [V, V])
    best = min(variants.state_variants(graph, {0: 0}), key=lambda one: len(constants(one)))
    assert best.key == lift("def f(v, z): return np.tanh(z), z + v", [V, V], [V, V]).key


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_guesses_are_well_typed(seed):
    graph = random_graph(np.random.default_rng(seed), nodes=16).pruned()
    means = [np.ones(graph.shape(wire)) for wire in range(len(graph.inputs) + len(graph.nodes))]
    for variant in variants.guesses(graph, means):
        assert [*map(variant.shape, variant.outputs)] == [*map(graph.shape, graph.outputs)]
        for node in variant.nodes:
            if node.args:
                assert result_shape(node.op, [*map(variant.shape, node.args)]) == node.shape
