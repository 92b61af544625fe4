"""The task's own log over time, with its gaps."""

from functools import partial

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import FigureBase

from evolver.core.signal import Role
from evolver.data.log import Log
from evolver.data.notes import Indices
from evolver.data.spec import CsvSpec
from evolver.report.figures import ACCENT, INK, Plot, add_legend, drawable, label
from evolver.task.step.task import Task

_MOST_COLUMNS = 3
_MOST_ROWS = 5000
_MOST_MARKS = 300


def log_plot(task: Task) -> Plot | None:
    if not task.is_log or task.csv is None or task.log is None or not task.csv.sensors:
        return None
    log, order = task.log, task.log.track_order
    track = order[log.tracks[order] == np.argmax(np.bincount(log.tracks))]
    rows = track[:_MOST_ROWS]
    subject = "the longest track" if log.tracks.any() else "the series"
    part = f"The first {len(rows):,} rows of" if len(rows) < len(track) else "All of"
    missed = int(np.isnan(log.values(*task.csv.sensors)[rows]).any(axis=1).sum())
    gaps = f"Rows with a missed observation, which break the line: {missed:,}." if missed else ""
    return Plot("log", "The log", f"{part} {subject}. {gaps}", partial(_draw, log, task.csv, rows))


def _draw(log: Log, spec: CsvSpec, rows: Indices, figure: FigureBase) -> None:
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
