"""How the search went: loss over time, and loss against size."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from evolver.core.front import front_of
from evolver.report.contents import Contents, Curve, thinned
from evolver.report.figures import (
    ACCENT,
    COLOURS,
    INK,
    Plot,
    add_legend,
    drawable,
    fit_loss_axis,
    label,
)
from evolver.store.results import Measured

_FAR_OFF = 10  # times the highest loss on the front
_MOST_CURVES = 32
_GREY = "#b6bec9"
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def search_plots(contents: Contents) -> Iterator[Plot]:
    seconds = contents.summary.seconds
    islands = {f"island {number}": curve for number, curve in contents.island_curves.items()}
    if islands:
        yield Plot(
            "islands",
            "Loss over time, by island",
            "The lowest training loss that each island has held." + _left_out(len(islands)),
            partial(_draw_curves, islands, seconds),
        )
    if contents.proposer_curves:
        yield Plot(
            "proposers",
            "Loss over time, by proposer",
            "The lowest training loss that each proposer has reached."
            + _left_out(len(contents.proposer_curves)),
            partial(_draw_curves, contents.proposer_curves, seconds),
        )
    if contents.front or contents.lowest_by_size:
        caption = (
            "The front was scored in float64. Grey dots are the search's own figures."
            if contents.front
            else "These are the search's own figures, which for bred graphs are estimates."
        )
        yield Plot("front", "Loss against size", caption, partial(_draw_front, contents))


def _left_out(count: int) -> str:
    if count <= len(COLOURS):
        return ""
    drawn = f", of the best {_MOST_CURVES} that are drawn" if count > _MOST_CURVES else ""
    return f" The best {len(COLOURS)} have a colour{drawn}."


def _draw_curves(curves: dict[str, Curve], seconds: float, figure: FigureBase) -> None:
    axes = figure.subplots()
    end = max(seconds, *(curve[-1][0] for curve in curves.values()))
    unit, length = next((one for one in _UNITS if end >= 3 * one[1]), ("seconds", 1))
    ranked = sorted(curves, key=lambda name: curves[name][-1][1])[:_MOST_CURVES]
    colours = cycle(COLOURS)
    for name in filter(ranked.__contains__, curves):
        times, losses = drawable([*curves[name], (end, curves[name][-1][1])]).T
        (line,) = axes.step(times / length, losses, where="post", color=_GREY, lw=0.8, zorder=1)
        if name in ranked[: len(COLOURS)]:
            line.set(color=next(colours), label=label(name), linewidth=1.6, zorder=2)
            line.set(marker="o", markersize=3.5, markevery=[0, len(times) - 2])
    axes.set_xlabel(f"search time, {unit}")
    axes.update_datalim([(0, 0)], updatey=False)
    fit_loss_axis(axes, "training loss")
    add_legend(figure, axes)


def _draw_front(contents: Contents, figure: FigureBase) -> None:
    axes = figure.subplots()
    measured = [_spot(program) for program in contents.front]
    points = drawable(thinned(measured or front_of(contents.lowest_by_size, lambda dot: dot[1])))
    # A program that blows up would flatten all the others against the axis.
    losses = [abs(loss) for loss in points[:, 1] if np.isfinite(loss)]
    highest = _FAR_OFF * max(losses, default=0) or np.inf
    if near := [dot for dot in contents.lowest_by_size if dot[1] <= highest]:
        dots = drawable(thinned(near))
        axes.plot(*dots.T, "o", color=_GREY, markersize=4, label="best of its size")
    axes.step(*points.T, "o-", where="post", color=INK, markersize=4, lw=1.2, label="front")
    if best := contents.summary.best:
        name = "winner" if contents.summary.state == "ended" else "best so far"
        axes.plot(*drawable(_spot(best)), "*", color=ACCENT, markersize=15, label=name)
    axes.set_xlabel(f"size, in {'syntax nodes' if contents.whole_program else 'operations'}")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    fit_loss_axis(axes, "validation loss")
    add_legend(figure, axes)


def _spot(program: Measured) -> tuple[float, float]:
    size, loss = np.array([program.size, program.validation_loss], dtype=float)  # None is a gap
    return size, loss
