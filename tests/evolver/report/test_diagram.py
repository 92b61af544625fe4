from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from evolver.report.diagram import lay_out

PAIRS = st.lists(st.integers(0, 9), min_size=2, max_size=2, unique=True).map(sorted).map(tuple)


@settings(max_examples=40)
@given(st.lists(st.floats(0.4, 2), min_size=10, max_size=10), st.lists(PAIRS, max_size=18))
def test_wires_run_down_and_nothing_overlaps_a_box(widths, edges):
    layout = lay_out(widths, edges)
    for (source, target), route in zip(edges, layout.routes, strict=True):
        rows = [y for _, y in (layout.centres[source], *route, layout.centres[target])]
        assert rows == [rows[0] + step for step in range(len(rows))]
    things = list(zip(layout.centres, widths, strict=True))
    things += [(point, 0) for route in layout.routes for point in route]
    for ((x1, y1), first), ((x2, y2), second) in combinations(things, 2):
        assert y1 != y2 or abs(x1 - x2) > (first + second) / 2
