import ctypes
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS
from evolver.export.c import syntax
from evolver.export.c.statements import Statements, functions_called
from evolver.export.rendering import render
from tests.support.c_filters import STRICT, build
from tests.support.random_graphs import (
    is_well_behaved,
    random_graph,
    random_inputs,
    random_shapes,
    run_graph,
)


def compiled(graphs, folder):
    """A function for each graph, which takes its inputs and gives its outputs."""
    lines = []
    for number, graph in enumerate(graphs):
        inputs = [f"in[{w}]" if shape else f"in[{w}][0]" for w, shape in enumerate(graph.inputs)]
        code = Statements(graph, inputs, {}, syntax.CNames(functions_called(graph)))
        lines += [f"void f{number}(double **in, double **out) {{", "(void)in;", *code.lines]
        for place, wire in enumerate(graph.outputs):
            target = f"out[{place}]" if graph.shape(wire) else f"out[{place}][0]"
            lines.append(syntax.copy(target, code.variables[wire], graph.shape(wire)))
        lines.append("}")
    text = "\n".join(lines)
    routines = render("routines.c", {}, log=None, called=set(re.findall(r"(\w+)\(", text)))
    (folder / "graphs.c").write_text(f"#include <math.h>\n{routines}\n{text}\n")
    build("gcc", *STRICT, "-shared", "-fPIC", "graphs.c", "-og.so", "-lm", folder=folder)
    library = ctypes.CDLL(str(folder / "g.so"))

    def run(number, inputs):
        graph = graphs[number]
        inputs = [np.array(value, dtype=float) for value in inputs]
        outputs = [np.empty(graph.shape(wire)) for wire in graph.outputs]
        pointers = [
            (ctypes.c_void_p * len(a))(*(x.ctypes.data for x in a)) for a in (inputs, outputs)
        ]
        library[f"f{number}"](*pointers)
        return outputs

    return run


def test_every_operation_has_a_c_form_that_agrees_with_numpy(tmp_path):
    cases = []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, inputs=(*random_shapes(rng), (3,), (3,)), nodes=14)
        wires = range(len(graph.inputs), len(graph.inputs) + len(graph.nodes))
        graph = Graph(graph.inputs, graph.nodes, tuple(wires[-5:]))
        inputs = random_inputs(rng, graph.inputs)
        if is_well_behaved(graph, inputs):
            cases.append((graph, inputs))
    active = {node.op for graph, _ in cases for node in graph.pruned().nodes}
    assert active | {"assign"} == set(OPERATIONS)
    run = compiled([graph for graph, _ in cases], tmp_path)
    for number, (graph, inputs) in enumerate(cases):
        for ours, numpys in zip(run(number, inputs), run_graph(graph, inputs), strict=True):
            np.testing.assert_allclose(ours, numpys, rtol=1e-8, atol=1e-9, err_msg=str(graph))


def test_edge_cases_come_out_as_in_numpy(tmp_path):
    square, space, nan = (3, 3), (3,), np.nan
    cases = [
        ("inverse", square, [[[0, 2, 0], [0, 0, 4], [8, 0, 0]]]),
        ("inverse", square, [[[1e-20, 1, 0], [1, 1, 0], [0, 0, 1]]]),
        ("minimum", space, [[nan, 1, 2], [0, nan, 1]]),
        ("maximum", space, [[nan, 1, 2], [0, nan, 1]]),
        ("select", space, [[nan, 0, 1], [nan, nan, 1], [2, 3, nan]]),
        ("vector.unit", space, [[0, 0, 0]]),
        ("vector.rotate", space, [[1, 2, 3], [0, 0, 0]]),
    ]
    graphs = [
        Graph((shape,) * len(args), (Node(op, tuple(range(len(args))), shape),), (len(args),))
        for op, shape, args in cases
    ]
    run = compiled(graphs, tmp_path)
    for number, (_, _, args) in enumerate(cases):
        expected = run_graph(graphs[number], np.array(args, dtype=float))
        np.testing.assert_allclose(run(number, args), expected, rtol=1e-14)
    assert np.isnan(run(0, [np.ones(square)])).all()


@given(st.text() | st.text("*/?\\\n \u2217\uff0f"))
def test_no_text_leaves_a_comment(text):
    written = syntax.comment(text)
    assert re.fullmatch("[ -~]*", written)
    assert not re.search(r"\*/|/\*|\?\?|\\$", written)


@pytest.mark.parametrize("value", [0.1, 1 / 3, 1e22, -5e-324, 6e6 + 1e-9])
def test_numbers_keep_every_bit(value):
    assert float(syntax.number(value)) == value
