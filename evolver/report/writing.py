"""Writes a run's report, and its plots and programs as files of their own."""

import csv
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from evolver.errors import InputError
from evolver.files import replacing
from evolver.report.contents import read_contents
from evolver.report.figures import Plot, render, side_by_side
from evolver.report.page import render_page
from evolver.report.plots import plots_of
from evolver.store.records import StoredProgram
from evolver.store.run import Run
from evolver.text import FORMULA_MARKS, printable

# The first three of these that a run has make its overview.
_OVERVIEW = ("graph", "step-errors", "case-losses", "front", "islands")

EXPORT_VERSION = 1
COLUMNS = (
    *("version", "key", "proposer", "island", "iteration", "seconds", "size"),
    *("train_loss", "validation_loss", "estimated", "parents", "source"),
    *("score", "metrics"),
)


@dataclass(frozen=True)
class ReportFiles:
    page: Path
    exports: list[Path]


def write_report(
    folder: Path, *, out: Path | None = None, export: Path | None = None
) -> ReportFiles:
    """Write the page to `out`, by default in the run's folder, and the rest into `export`."""
    page = (out or folder / "report.html").absolute()
    # This also keeps a slip from replacing the run's database or its winner.
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name a file that ends in .html, not {page}.")
    with Run(folder) as run:
        contents = read_contents(run)
        plots = plots_of(contents)
        html = render_page(contents, plots)
        with replacing(page, "--out") as draft:
            draft.write_text(html, encoding="utf-8")
        return ReportFiles(page, _export(run, plots, export.absolute()) if export else [])


def _export(run: Run, plots: dict[str, Plot], folder: Path) -> list[Path]:
    panels = [plots[name] for name in _OVERVIEW if name in plots][:3]
    overview = [side_by_side("overview", panels)] if panels else []
    images = []
    for plot in (*overview, *plots.values()):
        for kind in ("svg", "png"):
            images.append(folder / f"{plot.name}.{kind}")
            with replacing(images[-1], "--export") as draft:
                draft.write_bytes(render(plot, kind))
    table, lines = folder / "programs.csv", folder / "programs.jsonl"
    with (
        replacing(table, "--export") as table_draft,
        replacing(lines, "--export") as lines_draft,
        table_draft.open("w", encoding="utf-8", newline="") as table_file,
        lines_draft.open("w", encoding="utf-8") as lines_file,
    ):
        write_tables(run.programs(), table_file, lines_file)
    return [*images, table, lines]


def write_tables(programs: Iterable[StoredProgram], table: TextIO, lines: TextIO) -> None:
    """CSV and JSON Lines in one pass, so that they agree even while the run goes on."""
    writer = csv.writer(table, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(COLUMNS)
    for stored in programs:
        record = _record(stored)
        writer.writerow(map(_cell, record.values()))
        graph = stored.program.graph
        record["graph"] = graph.pruned().to_json() if graph else None
        lines.write(json.dumps(record, allow_nan=False) + "\n")


def _record(stored: StoredProgram) -> dict[str, Any]:
    program = stored.program
    origin = (program.key, program.proposer, stored.island, stored.iteration, stored.seconds)
    # Bred or lifted, a graph was scored as a graph. The page marks the same losses.
    scores = (program.size, program.loss, program.validation, program.graph is not None)
    evaluation = (0.0 - program.loss, program.metrics) if program.metrics else (None, None)
    values = (EXPORT_VERSION, *origin, *scores, program.parents, stored.listing, *evaluation)
    return dict(zip(COLUMNS, values, strict=True))


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = " ".join(value)
    if isinstance(value, dict):
        value = json.dumps(value, allow_nan=False)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(FORMULA_MARKS) else text
