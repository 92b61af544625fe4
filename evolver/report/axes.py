"""Scales and legends that stay readable, whatever a search produced."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from evolver.core.problem import Array

_LARGEST = 1e100  # Axis arithmetic overflows well before a float does.
_LOG_RATIO = 12
_LEGEND_CHARACTERS = 54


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
