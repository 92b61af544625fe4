"""The winner against the baselines, on the test set."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from evolver.core.problem import Array
from evolver.report.contents import Contents, thinned
from evolver.report.figures import (
    ACCENT,
    COLOURS,
    INK,
    MUTED,
    Plot,
    add_legend,
    drawable,
    fit_loss_axis,
    label,
)
from evolver.store.results import Measured, Trace

_MOST_COMPONENTS = 3
_EXAMPLE_STEPS, _LOG_STEPS = 40, 150


@dataclass(frozen=True)
class _Entrant:
    name: str
    colour: str
    measured: Measured
    trace: Trace | None

    @property
    def layer(self) -> int:
        """The winner lies under the baselines and is wider, so that an equal one leaves it seen."""
        return 2 if self.colour == ACCENT else 3

    @property
    def width(self) -> float:
        return 3.0 if self.colour == ACCENT else 1.4


def result_plots(contents: Contents) -> Iterator[Plot]:
    entrants = _entrants(contents)
    if not entrants or contents.whole_program:
        return
    yield Plot(
        "baselines",
        "Test loss",
        "Lower is better. The whiskers span one standard error on either side.",
        partial(_draw_losses, entrants),
        (5.0, 0.9 + 0.42 * len(entrants)),
    )
    traced = [(one, one.trace) for one in entrants if one.trace]
    if not traced or not contents.traces:
        return
    stepwise = len(traced[0][1].step_errors) > 1
    if stepwise:
        metric = f"{contents.task.problem.metric.name} " if contents.task else ""
        yield Plot(
            "step-errors",
            "Error over time steps",
            "The mean over the test trajectories: faint at each step, bold as a running mean.",
            partial(_draw_step_errors, traced, f"mean {metric}error"),
        )
    else:
        caption = "Each program's test cases, from its best to its worst."
        yield Plot("case-losses", "Loss by test case", caption, partial(_draw_cases, traced))
    if contents.traces.truth and (winner := contents.traces.winner) and winner.estimates:
        truth, estimates = drawable(contents.traces.truth), drawable(winner.estimates)
        name = label(contents.task.problem.scored) if contents.task else "value"
        caption = (
            "The start of the first test trajectory."
            if stepwise
            else "Rows of the test set. A perfect estimate lies on the line."
        )
        steps = _LOG_STEPS if contents.task and contents.task.is_log else _EXAMPLE_STEPS
        draw = partial(_draw_scatter, name, truth, estimates)
        if stepwise:
            draw = partial(_draw_trajectory, name, truth[:steps], estimates[:steps])
        yield Plot("estimates", "Estimate against truth", caption, draw)


def _entrants(contents: Contents) -> list[_Entrant]:
    summary, traces = contents.summary, contents.traces
    if not traces:
        return []
    entrants = [_Entrant("winner", ACCENT, summary.best, traces.winner)] if summary.best else []
    baselines = list(summary.baselines.items())[: len(COLOURS)]
    for (name, measured), colour in zip(baselines, cycle(COLOURS)):
        entrants.append(_Entrant(label(name), colour, measured, traces.baselines.get(name)))
    return [one for one in entrants if one.measured.test_loss is not None]


def _draw_losses(entrants: list[_Entrant], figure: FigureBase) -> None:
    axes = figure.subplots()
    for row, one in enumerate(entrants):
        loss, error = drawable([one.measured.test_loss or 0, one.measured.test_stderr or 0])
        axes.barh(row, loss, height=0.58, color=one.colour)
        axes.errorbar(loss, row, xerr=error, color=INK, capsize=4, linewidth=1.2)
    axes.set_yticks(range(len(entrants)), [one.name for one in entrants], color=INK)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.invert_yaxis()
    axes.set_xlabel("test loss")


def _draw_step_errors(traced: list[tuple[_Entrant, Trace]], title: str, figure: FigureBase) -> None:
    axes = figure.subplots()
    for one, trace in traced:
        errors = drawable(trace.step_errors)
        points = np.array(thinned(list(enumerate(errors, 1)), 500))
        axes.plot(*points.T, color=one.colour, linewidth=0.6, alpha=0.25, zorder=1)
        points = np.array(thinned(list(enumerate(_running_mean(errors), 1))))
        axes.plot(*points.T, color=one.colour, label=one.name, lw=one.width, zorder=one.layer)
    axes.set_xlabel("time step")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    fit_loss_axis(axes, title)
    add_legend(figure, axes)


def _running_mean(values: Array) -> Array:
    """Centred. The window narrows at the start, where a filter settles within a few steps."""
    reaches = np.minimum(np.arange(len(values)), len(values) // 40)
    return np.array([values[at - far : at + far + 1].mean() for at, far in enumerate(reaches)])


def _draw_cases(traced: list[tuple[_Entrant, Trace]], figure: FigureBase) -> None:
    axes = figure.subplots()
    for one, trace in traced:
        points = drawable(thinned(list(enumerate(sorted(trace.losses), 1))))
        style = {"lw": one.width, "zorder": one.layer, "marker": "o" if len(points) < 2 else ""}
        axes.plot(*points.T, color=one.colour, label=one.name)[0].set(**style)
    axes.set_xlabel("test cases, ranked")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    fit_loss_axis(axes, "loss")
    add_legend(figure, axes)


def _draw_trajectory(name: str, truth: Array, estimates: Array, figure: FigureBase) -> None:
    steps = np.arange(1, len(truth) + 1)
    count = min(truth.shape[1], _MOST_COMPONENTS)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for index, axes in enumerate(panels):
        axes.plot(steps, truth[:, index], color=MUTED, linewidth=1.3, label="truth")
        axes.plot(steps, estimates[:, index], "o", color=ACCENT, markersize=3, label="winner")
        axes.set_ylabel(f"{name}[{index}]" if truth.shape[1] > 1 else name)
    panels[-1].set_xlabel("time step")
    figure.align_ylabels()
    add_legend(figure, panels[0])


def _draw_scatter(name: str, truth: Array, estimates: Array, figure: FigureBase) -> None:
    axes = figure.subplots()
    pairs = np.array(thinned(list(zip(truth.flat, estimates.flat, strict=True)), 600))
    ends = [pairs[:, 0].min(), pairs[:, 0].max()]
    axes.plot(ends, ends, color=MUTED, linewidth=1)
    axes.plot(*pairs.T, "o", color=ACCENT, markersize=3.5, alpha=0.6, markeredgewidth=0)
    axes.set(xlabel=f"true {name}", ylabel="the winner's estimate")
