from dataclasses import replace

import numpy as np
import pytest

from evolver.core.derivatives import derivative, jacobian
from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, STREAM
from evolver.graph.lift import lift
from tests.support.random_graphs import is_well_behaved, random_graph, random_inputs, run_graph

SHAPES = ((2,), (2, 2), (3, 2), (1,), (3,), (3,), STREAM, ())


def with_numbers(graph, values):
    nodes = list(graph.nodes)
    for (index, at), value in values.items():
        numbers = nodes[index].numbers
        nodes[index] = replace(nodes[index], numbers=(*numbers[:at], value, *numbers[at + 1 :]))
    return replace(graph, nodes=tuple(nodes))


def flat(values):
    return np.concatenate([np.ravel(value) for value in values])


def agrees(graph, rng):
    """Asserts it for a random share of the inputs and numbers. False if differences cannot tell."""
    inputs = random_inputs(rng, SHAPES)
    moves = {w: d for w, d in enumerate(random_inputs(rng, SHAPES)) if rng.random() < 0.7}
    numbers = {
        (index, at): number
        for index, node in enumerate(graph.nodes)
        for at, number in enumerate(node.numbers)
        if rng.random() < 0.5
    }
    nudges = {place: rng.normal() for place in numbers}

    def at(step):
        moved = {place: numbers[place] + step * nudges[place] for place in numbers}
        given = [value + step * moves.get(wire, 0) for wire, value in enumerate(inputs)]
        return flat(run_graph(with_numbers(graph, moved), given))

    if not is_well_behaved(graph, inputs):
        return False
    ahead, behind = (at(1e-6) - at(0)) / 1e-6, (at(0) - at(-1e-6)) / 1e-6
    if not np.allclose(ahead, behind, rtol=1e-3, atol=1e-4):
        return False
    # It is taken at other numbers, and must hold once each has been put in its homes.
    found, homes = derivative(
        with_numbers(graph, dict.fromkeys(numbers, 1.0)), [*moves], [*numbers]
    )
    pairs = zip(numbers.values(), homes, strict=True)
    found = with_numbers(found, {home: number for number, places in pairs for home in places})
    results = run_graph(found, [*inputs, *moves.values(), *nudges.values()])
    values, changes = results[: len(graph.outputs)], results[len(graph.outputs) :]
    assert [one.shape for one in changes] == [one.shape for one in values]
    assert flat(values) == pytest.approx(at(0), rel=1e-12, abs=1e-12), graph
    assert flat(changes) == pytest.approx((ahead + behind) / 2, rel=1e-5, abs=1e-5), graph
    return True


@pytest.mark.parametrize("op", OPERATIONS)
def test_each_operation_agrees_with_finite_differences(op):
    rng = np.random.default_rng(0)
    graphs = (random_graph(rng, inputs=SHAPES, nodes=1, operations=(op,)) for _ in range(30))
    assert sum(agrees(graph, rng) for graph in graphs) >= 3


def test_random_graphs_agree_with_finite_differences():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(300):
        graph = random_graph(rng, inputs=SHAPES, nodes=10)
        graph = replace(graph, outputs=tuple(range(len(SHAPES) + 6, len(SHAPES) + 10)))
        if agrees(graph, rng):
            seen |= {node.op for node in graph.pruned().nodes}
    assert seen | {"assign"} == set(OPERATIONS)


def test_a_helper_is_inlined_and_an_unchecked_output_stays_so():
    helper = lift("def g(a): return a * np.sin(a)", [()], [()])
    graph = Graph(((),), (Node("g", (0,), ()), Node("g", (1,), ())), (None, 2))
    found, _ = derivative(graph, [0], helpers={"g": helper})
    inner, slope = np.sin(1), lambda a: np.sin(a) + a * np.cos(a)
    expected = [None, inner * np.sin(inner), None, 2 * slope(1) * slope(inner)]
    assert run_graph(found, [1.0, 2.0]) == [one and pytest.approx(one) for one in expected]


def test_a_jacobian_has_a_column_for_each_element():
    body = "np.array([x[0] + dt * x[1], np.sin(x[0]), 2.0]), x @ x, dt"
    graph = lift(f"def f(x, dt): return {body}", [(2,), ()], [(3,), (), ()])
    inputs = [np.array([0.5, 3.0]), 0.1]
    of_vector, of_scalar, of_other = run_graph(jacobian(graph, 0), inputs)
    assert of_vector == pytest.approx(np.array([[1, 0.1], [np.cos(0.5), 0], [0, 0]]))
    assert (of_scalar.tolist(), of_other.tolist()) == ([1, 6], [0, 0])
    assert [one.tolist() for one in run_graph(jacobian(graph, 1), inputs)] == [[3, 0, 0], 0, 1]


@pytest.mark.parametrize("shapes", [((2, 2), ()), ((2,), (2, 2)), (STREAM, ()), ((2,), STREAM)])
def test_a_jacobian_that_no_graph_can_hold_is_refused(shapes):
    with pytest.raises(ValueError, match="a Jacobian is taken"):
        jacobian(Graph(shapes, (), (1,)), 0)


@pytest.mark.parametrize("body", ["np.linalg.norm(v) * v", "np.sqrt(v @ v) * v", "np.abs(v)**1.5"])
def test_a_state_at_rest_has_finite_slopes(body):
    graph = lift(f"def f(v): return {body}", [(3,)], [(3,)], keeps_powers=True)
    assert not run_graph(jacobian(graph, 0), [np.zeros(3)])[0].any()


def test_no_rotation_has_the_slopes_of_a_cross_product():
    graph = Graph(((3,), (3,)), (Node("vector.rotate", (0, 1), (3,)),), (2,))
    a = np.array([1.0, 2, 3])
    assert run_graph(jacobian(graph, 1), [a, np.zeros(3)])[0] == pytest.approx(
        np.cross(a, np.eye(3))
    )
