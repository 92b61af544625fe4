"""A run's plots: the winner against the baselines, the task's log, and how the search went."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from evolver.core.front import front_of
from evolver.core.problem import Array
from evolver.core.signal import Role
from evolver.data.log import Log
from evolver.data.notes import Indices
from evolver.data.spec import CsvSpec
from evolver.report.contents import Contents, Curve, thinned
from evolver.report.diagram import diagram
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
from evolver.store.results import BAND, Band, Measured, Scatter, Trace
from evolver.task.step.task import Task

_MOST_COMPONENTS = 3
_EXAMPLE_STEPS, _LOG_STEPS = 40, 150

_MOST_COLUMNS = 3
_MOST_ROWS = 5000
_MOST_MARKS = 300

_MOST_PANELS = 18

_FAR_OFF = 10  # times the highest loss on the front
_MOST_CURVES = 32
_GREY = "#b6bec9"
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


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


def plots_of(contents: Contents) -> dict[str, Plot]:
    problem = contents.task.problem if contents.task else None
    graph = diagram(contents.graph, problem) if contents.graph else None
    log = _log_plot(contents.task) if contents.task else None
    plots = [
        graph,
        log,
        *_result_plots(contents),
        *_uncertainty_plots(contents),
        *_search_plots(contents),
    ]
    return {plot.name: plot for plot in plots if plot}


def _result_plots(contents: Contents) -> Iterator[Plot]:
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
        columns = [label(band.column) for band in contents.traces.bands]
        if len(columns) != (count := truth.shape[1]):
            columns = [f"{name}[{index}]" if count > 1 else name for index in range(count)]
        caption = (
            "The start of the first test trajectory."
            if stepwise
            else "Rows of the test set. A perfect estimate lies on the line."
        )
        steps = _LOG_STEPS if contents.task and contents.task.is_log else _EXAMPLE_STEPS
        draw = partial(_draw_scatter, name, truth, estimates)
        if stepwise:
            draw = partial(_draw_trajectory, columns, truth[:steps], estimates[:steps])
        yield Plot("estimates", "Estimate against truth", caption, draw)


def _entrants(contents: Contents) -> list[_Entrant]:
    summary, traces = contents.summary, contents.traces
    if not traces:
        return []
    entrants = [_Entrant("winner", ACCENT, summary.best, traces.winner)] if summary.best else []
    for (name, measured), colour in zip(summary.baselines.items(), COLOURS, strict=False):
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


def _draw_trajectory(names: list[str], truth: Array, estimates: Array, figure: FigureBase) -> None:
    steps = np.arange(1, len(truth) + 1)
    count = min(truth.shape[1], _MOST_COMPONENTS)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for index, axes in enumerate(panels):
        axes.plot(steps, truth[:, index], color=MUTED, linewidth=1.3, label="truth")
        axes.plot(steps, estimates[:, index], "o", color=ACCENT, markersize=3, label="winner")
        axes.set_ylabel(names[index])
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


def _uncertainty_plots(contents: Contents) -> Iterator[Plot]:
    if (traces := contents.traces) is None:
        return
    spec = contents.task.csv if contents.task else None
    time = f"{label(spec.time)}, since the track began" if spec and spec.time else "time step"
    if bands := traces.bands[:_MOST_PANELS]:
        yield Plot(
            "error-bands",
            "Errors and their bands",
            f"The longest test track. The band spans {BAND} standard deviations on either side. "
            "A few very large values may be off the scale.",
            partial(_draw_bands, bands, time),
            (9.0, 0.9 + 1.5 * len(bands)),
        )
    if scatters := traces.scatters[:_MOST_PANELS]:
        yield Plot(
            "innovations",
            "Normalised innovations",
            "Each reading less what the filter expected, in standard deviations, on the longest "
            "test track. Beside it is their spread on all tracks, against a normal curve.",
            partial(_draw_innovations, scatters, time),
            (9.0, 0.6 + 1.5 * len(scatters)),
        )


def _draw_bands(bands: Sequence[Band], time: str, figure: FigureBase) -> None:
    panels = figure.subplots(len(bands), sharex=True, squeeze=False)[:, 0]
    for axes, band in zip(panels, bands, strict=True):
        errors, reach = drawable(band.errors), BAND * drawable(band.sigmas)
        name = f"±{BAND} standard deviations"
        axes.fill_between(band.times, -reach, reach, color=ACCENT, alpha=0.18, lw=0, label=name)
        axes.plot(band.times, errors, color=INK, linewidth=0.8, label="error")
        axes.set_ylabel(label(band.column))
        _fit_to_most(axes, np.fmax(np.abs(errors), reach))
    panels[-1].set_xlabel(time)
    figure.align_ylabels()
    add_legend(figure, panels[0])


def _fit_to_most(axes: Axes, sizes: Array) -> None:
    """A filter's first guess can be so far off that it would flatten all that follows."""
    sizes = sizes[np.isfinite(sizes)]
    if len(sizes) and (limit := min(1.1 * sizes.max(), 2 * np.quantile(sizes, 0.95))):
        axes.set_ylim(-limit, limit)


def _draw_innovations(scatters: Sequence[Scatter], time: str, figure: FigureBase) -> None:
    panels = figure.subplots(
        len(scatters), 2, sharex="col", sharey=True, squeeze=False, width_ratios=(6, 1)
    )
    for (along, spread), one in zip(panels, scatters, strict=True):
        low, high = one.edges[0], one.edges[-1]
        along.axhspan(-BAND, BAND, color=ACCENT, alpha=0.18, lw=0)
        along.plot(one.times, np.clip(one.values, low, high), "o", color=INK, ms=2, mew=0)
        along.set_ylabel("\n".join(map(label, dict.fromkeys([one.sensor, one.column]))))
        spread.stairs(one.density, one.edges, orientation="horizontal", fill=True, color=_GREY)
        values = np.linspace(low, high, 60)
        spread.plot(np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi), values, color=ACCENT, lw=1.2)
        spread.set_xticks([])
    panels[-1, 0].set_xlabel(time)
    figure.align_ylabels()


def _log_plot(task: Task) -> Plot | None:
    if not task.is_log or task.csv is None or task.log is None or not task.csv.sensors:
        return None
    log, order = task.log, task.log.track_order
    track = order[log.tracks[order] == np.argmax(np.bincount(log.tracks))]
    rows = track[:_MOST_ROWS]
    subject = "the longest track" if log.tracks.any() else "the series"
    part = f"The first {len(rows):,} rows of" if len(rows) < len(track) else "All of"
    missed = int(np.isnan(log.values(*task.csv.sensors)[rows]).any(axis=1).sum())
    gaps = f"Rows with a missed observation, which break the line: {missed:,}." if missed else ""
    return Plot(
        "log", "The log", f"{part} {subject}. {gaps}", partial(_draw_log, log, task.csv, rows)
    )


def _draw_log(log: Log, spec: CsvSpec, rows: Indices, figure: FigureBase) -> None:
    times: np.ndarray = (
        np.arange(1, len(rows) + 1) if log.time is None else drawable(log.time[rows])
    )
    if log.is_dated:
        times = (times * 1000).astype("datetime64[ms]")
    columns = list(log.columns(spec, Role.OBSERVED))[:_MOST_COLUMNS]
    panels = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
    for axes, (name, column) in zip(panels, columns, strict=True):
        values = column[rows]
        axes.plot(times, drawable(values), color=INK, linewidth=0.8, label="observed")
        missed = times[np.isnan(values)]
        if len(marks := missed[:: len(missed) // _MOST_MARKS + 1]):
            along_the_foot = axes.get_xaxis_transform()
            axes.plot(
                marks,
                [0.04] * len(marks),
                "|",
                color=ACCENT,
                transform=along_the_foot,
                label="missed",
            )
        axes.set_ylabel(label(name))
    panels[-1].set_xlabel(label(spec.time) if spec.time else "row")
    if log.is_dated:
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        panels[-1].xaxis.set_major_locator(locator)
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    figure.align_ylabels()
    add_legend(figure, max(panels, key=lambda axes: len(axes.lines)))


def _search_plots(contents: Contents) -> Iterator[Plot]:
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
