import numpy as np
import pytest

from evolver.graph.lift import lift
from evolver.graph.render.printing import to_source
from evolver.graph.rewrite.rescaling import Measure, rescaled
from tests.support.random_graphs import is_well_behaved, random_graph, random_inputs, run_graph

SHAPES = ((3,), (3,), (3, 3), ())


def measure(rng, shape, *, moved):
    return (
        Measure(10.0 ** rng.integers(-20, 20), 0.0)
        if not moved
        else Measure(10.0 ** rng.integers(-2, 3), rng.normal(size=shape).round(1))
    )


@pytest.mark.parametrize("moved", [False, True])
def test_a_rescaled_graph_computes_the_same_in_other_measures(moved):
    compared = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, inputs=SHAPES, outputs=((3,), ()))
        old = random_inputs(rng, SHAPES)
        nudged = [value * (1 + 1e-9 * rng.normal(size=np.shape(value))) for value in old]
        if not (is_well_behaved(graph, old) and is_well_behaved(graph, nudged)):
            continue
        wanted = run_graph(graph, old)
        if not all(map(np.allclose, wanted, run_graph(graph, nudged))):
            continue
        inputs = [measure(rng, shape, moved=moved) for shape in SHAPES]
        outputs = [measure(rng, shape, moved=moved) for shape in ((3,), ())]
        new = [(value - m.offset) / m.factor for value, m in zip(old, inputs, strict=True)]
        results = run_graph(rescaled(graph, inputs, outputs), new)
        for result, m, expected in zip(results, outputs, wanted, strict=True):
            assert m.factor * result + m.offset == pytest.approx(expected, rel=1e-5, abs=1e-6), seed
        compared += 1
    assert compared > 150


def test_a_linear_filter_keeps_its_form_in_any_unit_and_from_any_origin():
    graph = lift("def f(s, z): return s + 0.3 * (z - s)", [(2,), (2,)], [(2,)])
    far = Measure(1e20, np.array([6e26, -4e25]))
    assert rescaled(graph, [far, far], [far]).key == graph.key


def test_a_unit_shows_only_where_the_program_is_not_linear():
    graph = lift(
        "def f(e): return 0.5 * np.tanh(e)".replace("def", "import numpy as np\ndef"), [()], [()]
    )
    tiny = Measure(1e25)
    outward = rescaled(graph, [tiny], [tiny])
    assert "5e-26 * np.tanh(1e25 * i1)" in to_source(outward)
    assert rescaled(outward, [tiny.inverted()], [tiny.inverted()]).key == graph.key
