"""A plot, the look that all plots share, scales that stay readable, and how it becomes an image."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from evolver.core.problem import Array
from evolver.text import printable

INK, MUTED, FAINT, ACCENT = "#1c2430", "#5b6676", "#e3e7ed", "#0b63ce"
# Told apart under the common kinds of colour blindness. The winner alone has the accent.
COLOURS = ("#e08a00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5cc6", "#8c8c2a", "#6b7280")

_LABEL_CHARACTERS = 24
_STYLE = {
    "font.size": 10.5,
    "text.color": INK,
    "text.parse_math": False,  # a name with dollar signs is a name
    "axes.edgecolor": "#b6bec9",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "legend.handlelength": 1.3,
    "legend.columnspacing": 1.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "evolver",  # the same run gives the same bytes
}

Format = Literal["svg", "png"]

_LARGEST = 1e100  # Axis arithmetic overflows well before a float does.
_LOG_RATIO = 12
_LEGEND_CHARACTERS = 54


@dataclass(frozen=True)
class Plot:
    """`name` is the stem of its exported files, and `size` is in inches."""

    name: str
    title: str
    caption: str
    draw: Callable[[FigureBase], None]
    size: tuple[float, float] = (5.0, 3.3)


def render(plot: Plot, kind: Format) -> bytes:
    image = io.BytesIO()
    # Starting from the defaults shuts out a matplotlibrc that would pass our labels to LaTeX.
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(plot.size, layout="constrained")
        plot.draw(figure)
        undated = {"Date": None} if kind == "svg" else None
        figure.savefig(image, format=kind, dpi=160, metadata=undated)
    return image.getvalue()


def side_by_side(name: str, plots: list[Plot]) -> Plot:
    """One picture of several plots, each under its title."""
    widths = [min(max(plot.size[0], 3.0), 6.0) for plot in plots]

    def draw(figure: FigureBase) -> None:
        panels = figure.subfigures(1, len(plots), squeeze=False, width_ratios=widths, wspace=0.04)
        for plot, panel in zip(plots, panels[0], strict=True):
            panel.suptitle(plot.title, fontweight="bold")
            plot.draw(panel)

    height = min(max(plot.size[1] for plot in plots) + 0.4, 5.2)
    return Plot(name, "", "", draw, (sum(widths), height))


def label(text: str) -> str:
    """Somebody's name for a thing, on one short line."""
    line = " ".join(printable(text[: 2 * _LABEL_CHARACTERS]).split())
    if line.startswith("_"):  # Legends leave such names out.
        line = f" {line}"
    return line if len(line) <= _LABEL_CHARACTERS else line[: _LABEL_CHARACTERS - 1] + "…"


def drawable(values: ArrayLike) -> Array:
    """The values, with a gap in place of each that no axis could hold."""
    array = np.asarray(values, dtype=np.float64)
    return np.where(np.abs(array) <= _LARGEST, array, np.nan)


def fit_loss_axis(axes: Axes, title: str) -> None:
    """Call after drawing. Losses of very different sizes get a logarithmic scale."""
    axes.set_ylabel(title)
    low, high = axes.dataLim.intervaly
    if not 0 < low * _LOG_RATIO < high:
        return
    axes.set_yscale("log")
    if high < 1000 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def add_legend(figure: FigureBase, axes: Axes) -> None:
    """Below the plot, where it hides no data."""
    lines, names = axes.get_legend_handles_labels()
    if lines:
        widths = [len(name) + 5 for name in names]
        fits = sum(widths) <= _LEGEND_CHARACTERS
        columns = len(names) if fits else max(1, _LEGEND_CHARACTERS // max(widths))
        figure.legend(lines, names, loc="outside lower center", ncols=columns)
