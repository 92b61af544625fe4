import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from evolver.graph.lift import lift
from evolver.graph.render.transcript import transcript
from tests.support import random_graphs


def test_a_transcript_has_the_graphs_own_operations_neutral_names_and_no_comment():
    source = "def f(x, F, z):\n    a = F @ (F @ x)\n    return z, (a + a) * (z * z)"
    graph = lift(source, [(2,), (2, 2), (2,)], [None, (2,)])
    assert transcript(graph).splitlines()[3:] == [
        "def f(i1, i2, i3):",
        "    t1 = i2 @ (i2 @ i1)",
        "    o2 = (t1 + t1) * (i3 * i3)",
        "    return None, o2",
    ]


@given(st.integers(0, 2**32))
def test_a_transcript_computes_what_the_graph_does(seed):
    rng = np.random.default_rng(seed)
    graph = random_graphs.random_graph(rng, nodes=30)
    inputs = random_graphs.random_inputs(rng, graph.inputs)
    assume(random_graphs.is_well_behaved(graph, inputs))
    results = random_graphs.run_source(transcript(graph), inputs)
    for got, wanted in zip(results, random_graphs.run_graph(graph, inputs), strict=True):
        np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-12)
