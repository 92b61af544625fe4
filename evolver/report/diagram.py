"""The winner as boxes and wires, in rows with room for the wires that pass between."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import FancyBboxPatch, PathPatch
from matplotlib.path import Path

from evolver.core.graph import Graph, Node
from evolver.core.problem import Problem
from evolver.report.figures import ACCENT, INK, Plot, label

MOST_NODES = 80

# In inches.
_ROW, _HEIGHT, _CHARACTER, _PADDING, _MARGIN = 0.5, 0.26, 0.085, 0.26, 0.1
_WIRE = "#8793a3"
# Fill, outline and text.
_INPUT = ("#fff4dd", "#e0a43a", INK)
_OPERATION = ("#f4f6f9", "#aab4c2", INK)
_OUTPUT = (ACCENT, ACCENT, "white")
_SYMBOLS = {
    "add": "+",
    "subtract": "\N{MINUS SIGN}",
    "multiply": "\N{MULTIPLICATION SIGN}",
    "divide": "÷",
    "matmul": "@",
    "less": "<",
}

Point = tuple[float, float]

_GAP = 0.22
_SWEEPS = 12
_PULL = 0.95  # towards the middle, or parts that share no wire would drift apart


@dataclass(frozen=True)
class Placement:
    """`x` is in the units of the widths, and `y` counts rows from the top."""

    centres: list[Point]
    routes: list[list[Point]]  # for each edge, where it crosses the rows between its ends


@dataclass(frozen=True)
class _Box:
    text: str
    colours: tuple[str, str, str]
    sources: tuple[int, ...] = ()

    @property
    def width(self) -> float:
        return max(0.42, _CHARACTER * len(self.text) + _PADDING)


def diagram(graph: Graph, problem: Problem | None) -> Plot | None:
    """A pruned graph, with the task's names if it is known. None if it is too large to read."""
    if len(graph.nodes) > MOST_NODES:
        return None
    boxes = _boxes(graph, problem)
    edges = [(source, target) for target, box in enumerate(boxes) for source in box.sources]
    layout = lay_out([box.width for box in boxes], edges)
    sides = [x for route in layout.routes for x, _ in route]
    for box, (x, _) in zip(boxes, layout.centres, strict=True):
        sides += [x - box.width / 2, x + box.width / 2]
    left, right = min(sides) - _MARGIN, max(sides) + _MARGIN
    top = -_HEIGHT / 2 - _MARGIN
    bottom = max(y for _, y in layout.centres) * _ROW - top
    return Plot(
        "graph",
        "The program as a graph",
        "Values flow down, from inputs in yellow to outputs in blue. "
        "An operation takes its arguments from left to right.",
        partial(_draw, boxes, layout, (left, right, bottom, top)),
        (right - left, bottom - top),
    )


def _boxes(graph: Graph, problem: Problem | None) -> list[_Box]:
    inputs = problem.inputs if problem else [f"i{n + 1}" for n in range(len(graph.inputs))]
    outputs = problem.outputs if problem else [f"o{n + 1}" for n in range(len(graph.outputs))]
    read = {*graph.outputs, *(arg for node in graph.nodes for arg in node.args)}
    boxes: list[_Box] = []
    box_of: dict[int, int] = {}
    for wire, name in enumerate(inputs):
        if wire in read:
            box_of[wire] = len(boxes)
            boxes.append(_Box(label(name), _INPUT))
    for wire, node in enumerate(graph.nodes, len(inputs)):
        box_of[wire] = len(boxes)
        boxes.append(_Box(_text(node), _OPERATION, tuple(box_of[arg] for arg in node.args)))
    results = zip(outputs, graph.outputs, strict=True)
    return boxes + [
        _Box(label(name), _OUTPUT, (box_of[w],)) for name, w in results if w is not None
    ]


def _text(node: Node) -> str:
    numbers = ", ".join(f"{number:.3g}" for number in node.numbers)
    if node.op == "constant":
        return label(f"[{numbers}]" if node.shape else numbers)
    if node.op == "scale":
        return f"{_SYMBOLS['multiply']} {numbers}"
    if node.op == "math.power":
        return f"^ {numbers}"
    if node.op == "index":
        return f"[{node.position}]"
    return _SYMBOLS.get(node.op, label(node.op))


def _draw(
    boxes: list[_Box],
    layout: Placement,
    bounds: tuple[float, float, float, float],
    figure: FigureBase,
) -> None:
    left, right, bottom, top = bounds
    # A panel of a larger picture keeps its top for a title, and may be smaller than we asked for.
    share = 0.9
    if isinstance(figure, Figure):
        share = 1.0
        figure.set_layout_engine("none")
    axes = figure.add_axes((0, (1 - share) / 5, 1, share))
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()
    axes.apply_aspect()
    scale = axes.bbox.width / axes.figure.dpi / (right - left)
    centres = [(x, y * _ROW) for x, y in layout.centres]
    routes = iter(layout.routes)
    for box, (x, y) in zip(boxes, centres, strict=True):
        for port, source in enumerate(box.sources):
            entry = x + box.width * ((port + 0.5) / len(box.sources) - 0.5) * 0.9
            passes = [(across, row * _ROW) for across, row in next(routes)]
            _wire(axes, [centres[source], *passes, (entry, y)], scale)
        fill, outline, ink = box.colours
        corner = (x - box.width / 2, y - _HEIGHT / 2)
        shape = FancyBboxPatch(corner, box.width, _HEIGHT, "round,pad=0,rounding_size=0.07")
        shape.set(facecolor=fill, edgecolor=outline, linewidth=scale, zorder=3)
        axes.add_patch(shape)
        axes.text(x, y, box.text, color=ink, size=10.5 * scale, ha="center", va="center_baseline")


def _wire(axes: Axes, points: Sequence[Point], scale: float) -> None:
    """Straight down through each row, and curved between rows."""
    vertices, codes = [points[0]], [Path.MOVETO]
    for (x1, y1), (x2, y2) in pairwise(points):
        middle = (y1 + y2) / 2
        vertices += [(x1, y1 + _HEIGHT / 2), (x1, middle), (x2, middle), (x2, y2 - _HEIGHT / 2)]
        codes += [Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4]
    axes.add_patch(PathPatch(Path(vertices, codes), fill=False, color=_WIRE, linewidth=1.1 * scale))
    axes.plot(*vertices[-1], "o", color=_WIRE, markersize=4.5 * scale)


def lay_out(widths: Sequence[float], edges: Sequence[tuple[int, int]]) -> Placement:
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
    return Placement(points[: len(widths)], [[points[one] for one in path[1:-1]] for path in paths])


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
