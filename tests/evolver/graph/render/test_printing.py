from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, STREAM, HelperType
from evolver.graph.lift import lift
from evolver.graph.render.printing import to_source
from evolver.rounding import ClosedForm
from sandbox.gate import admit
from tests.support.random_graphs import random_graph, random_inputs, run_graph, run_source

V, M = (2,), (2, 2)
KALMAN = """\
import numpy as np


def kalman(x, F, P, Q, z, R):
    xp = F @ x
    P = F @ P @ F.T + Q
    y = z - xp
    S = P + R
    K = P @ np.linalg.inv(S)
    x = xp + K @ y
    return xp, P, y, S, K, x
"""


def printed_body(source, inputs, outputs, names, results):
    text = to_source(lift(source, inputs, outputs), inputs=names, outputs=results)
    return [line.strip() for line in text.splitlines()[4:]]


def assert_computes(source, graph, inputs):
    try:
        expected = run_graph(graph, inputs)
    except np.linalg.LinAlgError:
        with pytest.raises(np.linalg.LinAlgError):
            run_source(source, inputs)
        return
    for got, wanted in zip(run_source(source, inputs), expected, strict=True):
        assert (np.shape(got), np.asarray(got).dtype) == (wanted.shape, float), source
        np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-12, err_msg=source)


def test_a_filter_prints_as_in_a_textbook():
    graph = lift(KALMAN, [V, M, M, M, V, M], [V, M, V, M, M, V])
    outputs = ["xp", "P", "y", "S", "K", "x"]
    assert to_source(graph, name="kalman", inputs=list("xFPQzR"), outputs=outputs) == KALMAN


@pytest.mark.parametrize(
    "expression",
    [
        "a - b - c",
        "(a + b) @ c",
        "a @ b @ c",
        "a / (b * c)",
        "(a @ b).T",
        "-(a + b)",
        "a * (b @ c)",
        "(a + b)**2",
        "-a**3 / b**2",
        "-a @ b",
        "0.5 * a @ b",
        "a - 0.25 * b",
        "np.where(a < b, b, c)",
        "np.where(a - b > 0, b, c)",
        "np.eye(len(a)) - b",
        "a + np.array([1.5, -2.0])",
    ],
)
def test_an_expression_keeps_exactly_the_parentheses_that_it_needs(expression):
    body = printed_body(f"def f(a, b, c): return {expression}", [M] * 3, [M], "abc", ["out"])
    assert body == [f"out = {expression}", "return out"]


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("a + -2 * b", "a - 2 * b"),
        ("-0.3 * a + b", "b - 0.3 * a"),
        ("a + -0.3 * (a - b)", "a + 0.3 * (b - a)"),
        ("a - (b - c)", "a + c - b"),
        ("1.5 + (c + a)", "a + c + 1.5"),
        ("b + (a + b)", "a + 2 * b"),
        ("a + np.array([-1, -2.5])", "a - np.array([1.0, 2.5])"),
        ("-1 * a", "-a"),
        ("0.159155 * (b * a / c)", "0.159155 * a * b / c"),
        ("a * (1 / b) / c", "a / (b * c)"),
        ("a * b * a", "a**2 * b"),
        ("a / (b * b * b)", "a / b**3"),
        ("a * b / c / 2 / np.pi", "a * b / (2 * np.pi * c)"),
        ("4 / 3 * np.pi * a**3", "4 * np.pi * a**3 / 3"),
        ("a * 2**0.5", "np.sqrt(2) * a"),
        ("a * 0.5**0.5", "a / np.sqrt(2)"),
        ("a * (2 * np.pi) ** -0.5", "a / np.sqrt(2 * np.pi)"),
        ("a / 7.3", "a / 7.3"),
        ("1e-06 * a + 1e12 * b + 640000.0 * c", "1e-6 * a + 1e12 * b + 640000 * c"),
        ("a @ (2 * (b @ c))", "2 * a @ b @ c"),
        ("np.maximum(0.0, a)", "np.maximum(a, 0)"),
        ("np.where(a < b, 2.0, 3.0)", "np.where(a < b, 2.0, 3.0)"),
        ("np.sin(a) * b + np.sin(a)", "np.sin(a) + b * np.sin(a)"),
    ],
)
def test_an_expression_is_printed_as_a_person_would_write_it(written, printed):
    body = printed_body(f"def f(a, b, c): return {written}", [M] * 3, [M], "abc", ["out"])
    assert body == [f"out = {printed}", "return out"]


def test_every_closed_form_prints_as_its_value():
    parts = product((1, -3), (1, 2, 6), (0, 1, -1, 0.5, -0.5, 2), (1, 2, 3))
    numbers = tuple(ClosedForm(*one).value for one in parts)
    graph = Graph((), (Node("constant", (), (len(numbers),), numbers),), (0,))
    np.testing.assert_allclose(run_source(to_source(graph), [])[0], numbers, rtol=1e-14)


def test_a_root_of_a_negative_constant_is_not_complex():
    nodes = (Node("constant", (), (), (-2.0,)), Node("math.power", (0,), (), (1.5,)))
    assert_computes(to_source(Graph((), nodes, (1,))), Graph((), nodes, (1,)), [])


def test_a_factor_of_one_is_left_out():
    nodes = (Node("scale", (0,), V, (1.0,)), Node("constant", (), (), (1.0,)))
    nodes += (Node("multiply", (2, 1), V), Node("sin", (3,), V))
    assert "o1 = np.sin(i1)\n" in to_source(Graph((V,), nodes, (4,)))


def test_a_vector_does_not_change_sides_in_a_product():
    body = printed_body("def f(a, b, c): return a @ (b @ c)", [M, V, M], [V], "abc", ["out"])
    assert body[0] == "out = a @ (b @ c)"


def test_a_long_sum_takes_a_line_for_each_term():
    names = [f"column_{number}" for number in range(8)]
    terms = [f"{number}.25 * {name}" for number, name in enumerate(names)]
    source = f"def f({', '.join(names)}): return {' - '.join(terms)}"
    body = printed_body(source, [()] * 8, [()], names, "y")
    assert body == ["y = (", terms[0], *(f"- {term}" for term in terms[1:]), ")", "return y"]


def test_a_result_waits_for_the_readers_of_the_input_that_it_replaces():
    body = printed_body("def f(a, b): return a + b, a * a", [V, V], [V, V], "ab", "ac")
    assert body == ["c = a**2", "a = a + b", "return a, c"]


def test_results_that_need_each_others_inputs_do_not_overwrite_them():
    body = printed_body("def f(a, b): return a + b, a - b", [V, V], [V, V], "ab", "ab")
    assert body == ["new_a = a + b", "b = a - b", "return new_a, b"]


def test_an_input_that_is_returned_is_not_overwritten():
    body = printed_body("def f(a, b): return a + b, a, b", [V, V], [V, V, None], "ab", "abc")
    assert body == ["new_a = a + b", "return new_a, a, None"]


def test_float32_constants_print_short_and_others_in_full():
    numbers = (float(np.float32(0.1)), 1 / 3, 0.1234567890123, 0.333333)
    graph = Graph((), (Node("constant", (), (4,), numbers),), (0,))
    assert "np.array([0.1, 1 / 3, 0.1234567890123, 0.333333])" in to_source(graph)


def test_only_the_helpers_in_use_are_included():
    helpers = {"g": "def g(v):\n    return 2 * v\n", "h": "def h(v):\n    return v\n"}
    graph = lift("def f(a): return g(a)", [V], [V], {"g": HelperType((V,), V)})
    source = to_source(graph, inputs=["g"], helpers=helpers)
    assert "def h" not in source
    assert run_source(source, [np.ones(2)])[0].tolist() == [2, 2]


def test_a_long_chain_is_split_into_readable_lines():
    nodes = tuple(Node("sin", (wire,), V) for wire in range(2000))
    source = to_source(Graph((V,), nodes, (2000,)))
    assert max(map(len, source.splitlines())) <= 100
    assert source.count("np.sin") == 2000


@pytest.mark.slow
@settings(max_examples=400)
@given(st.integers(0, 2**32))
def test_printed_source_computes_what_the_graph_does(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, nodes=int(rng.integers(2, 40)))
    assert_computes(to_source(graph), graph, random_inputs(rng, graph.inputs))


@given(st.integers(0, 2**32))
def test_vectors_of_varying_length_print_too(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, inputs=[(), STREAM], outputs=[STREAM])
    assert_computes(to_source(graph), graph, random_inputs(rng, graph.inputs))


AWKWARD = ["np", "len", "t1", "f", "class", "_x", "x", "new_x", "1st", "", "a b", "é", "x\n#"]
names = st.sampled_from(AWKWARD) | st.text(max_size=5)


@given(st.integers(0, 2**32), st.lists(names, min_size=8, max_size=8))
def test_any_names_give_a_correct_program_that_the_gate_admits(seed, words):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, nodes=20)
    source = to_source(graph, inputs=words[:6], outputs=words[6:])
    inputs = random_inputs(rng, graph.inputs)
    assert_computes(source, graph, inputs)
    assert_computes(admit(source, inputs=6, outputs=2).source, graph, inputs)


def test_the_random_graphs_use_every_operation():
    graphs = [random_graph(np.random.default_rng(seed)).pruned() for seed in range(200)]
    assert {node.op for graph in graphs for node in graph.nodes} == set(OPERATIONS) - {"assign"}
