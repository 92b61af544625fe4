"""Places the boxes of an acyclic diagram in rows, with room for the wires that pass between."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

Point = tuple[float, float]

_GAP = 0.22
_SWEEPS = 12
_PULL = 0.95  # towards the middle, or parts that share no wire would drift apart


@dataclass(frozen=True)
class Layout:
    """`x` is in the units of the widths, and `y` counts rows from the top."""

    centres: list[Point]
    routes: list[list[Point]]  # for each edge, where it crosses the rows between its ends


def lay_out(widths: Sequence[float], edges: Sequence[tuple[int, int]]) -> Layout:
    """Each edge leads from a box to a later one. Of the edges into a box, earlier ones go left."""
    row_of = _rows(len(widths), edges)
    room = list(widths)
    paths = []
    for source, target in edges:
        crossed = range(row_of[source] + 1, row_of[target])
        paths.append([source, *range(len(room), len(room) + len(crossed)), target])
        row_of += crossed
        room += [0.0] * len(crossed)
    above: dict[int, list[int]] = defaultdict(list)
    below: dict[int, list[int]] = defaultdict(list)
    for path in paths:
        for upper, lower in pairwise(path):
            above[lower].append(upper)
            below[upper].append(lower)
    rows: list[list[int]] = [[] for _ in range(max(row_of) + 1)]
    for place, row in enumerate(row_of):
        rows[row].append(place)

    x = [0.0] * len(room)

    def under_its_sources(place: int) -> float:
        return fmean(x[upper] for upper in above[place]) if above[place] else x[place]

    def over_its_ports(place: int) -> float:
        ports = [
            x[lower] + above[lower].index(place) / 2 - (len(above[lower]) - 1) / 4
            for lower in below[place]
        ]
        return fmean(ports) if ports else x[place]

    for sweep in range(2 * _SWEEPS + 1):
        downwards = sweep % 2
        wish = under_its_sources if downwards else over_its_ports
        for places in rows if downwards else reversed(rows):
            wishes = {place: _PULL * wish(place) for place in places}
            for place, position in _spread(wishes, room).items():
                x[place] = position
    points = [(x[place], float(row)) for place, row in enumerate(row_of)]
    return Layout(points[: len(widths)], [[points[one] for one in path[1:-1]] for path in paths])


def _rows(count: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    """Each box sits just above its first reader, which keeps wires short."""
    height = [0] * count
    for source, target in sorted(edges, reverse=True):
        height[source] = max(height[source], height[target] + 1)
    return [max(height) - one for one in height]


def _spread(wishes: dict[int, float], room: Sequence[float]) -> dict[int, float]:
    """The positions nearest to the wishes at which nothing overlaps."""
    order = sorted(wishes, key=wishes.__getitem__)
    offsets = [0.0]
    for left, right in pairwise(order):
        offsets.append(offsets[-1] + (room[left] + room[right]) / 2 + _GAP)
    # Neighbours that collide move as one block, to the mean of their wishes.
    blocks: list[list[float]] = []
    for place, offset in zip(order, offsets, strict=True):
        blocks.append([wishes[place] - offset])
        while len(blocks) > 1 and fmean(blocks[-2]) > fmean(blocks[-1]):
            blocks[-2:] = [blocks[-2] + blocks[-1]]
    starts = [fmean(block) for block in blocks for _ in block]
    return {one: start + offset for one, start, offset in zip(order, starts, offsets, strict=True)}
