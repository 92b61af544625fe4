"""`evolver reproduce`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from evolver.cli import options
from evolver.cli.output import print_json, print_note
from evolver.errors import EvolverError, InputError

_METHODS = ("cgp", "llm", "hybrid", "random")
_MAX_SEEDS = 100

Names = list[str] | None


def command(
    table: Annotated[
        Names,
        Option(
            metavar="NAMES",
            help="rediscovery, progressive, scenarios, bin-packing, mixed-lengths or beyond. "
            "Default: all.",
        ),
    ] = None,
    task: Annotated[Names, Option(metavar="NAMES", help="Single tasks of any table.")] = None,
    method: Annotated[
        Names, Option(metavar="NAMES", help="cgp, llm, hybrid or random. Default: cgp.")
    ] = None,
    seeds: Annotated[
        int, Option(metavar="N", min=1, max=_MAX_SEEDS, help="Run the seeds 0 to N-1.")
    ] = 3,
    time: Annotated[
        str | None, Option(metavar="DURATION", help="Search time of each run. Default: 60s.")
    ] = None,
    max_iterations: options.MaxIterations = None,
    max_prompts: options.MaxPrompts = None,
    preset: options.Preset = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file of settings for every run.")
    ] = None,
    model: options.Model = None,
    base_url: options.BaseUrl = None,
    workers: options.Workers = None,
    sandbox: options.Sandbox = None,
    data: Annotated[
        Path | None,
        Option(metavar="DIR", help="OR-Library's binpack1.txt to binpack4.txt, to score winners."),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the runs go.")] = Path("runs/reproduce"),
    markdown: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the tables and the winners here.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Run the paper's experiments, and print our results beside the published ones.

    NAMES are separated by commas. Limits are for each run. Give the same command again to go
    on after an interruption: finished runs are only read.

    Example: evolver reproduce --table scenarios --method cgp,random --time 3m
    """
    from evolver.cli.progress import progress_view
    from evolver.reproduce import comparison, published, rendering, runs
    from evolver.scoring.scorers import open_sandbox

    tables = published.chosen_tables(_split(table), _split(task))
    methods = _split(method) or ["cgp"]
    published.check_names("method", methods, _METHODS)
    settings = {
        "preset": preset,
        "workers": workers,
        "sandbox": {"backend": sandbox},
        "budget": {"time": time, "max_iterations": max_iterations, "max_prompts": max_prompts},
        "llm": {"model": model, "base_url": base_url},
    }
    rows = [row for one in tables.values() for row in one.rows]
    planned = runs.plan_runs((r.task for r in rows), methods, range(seeds), out, settings, config)
    files = comparison.read_files(tables.values(), data)
    if markdown:
        _check_writable(markdown, out)
    if not files and any(row.file for row in rows):
        print_note("Without --data, bin packing is scored on generated instances only.")

    finished = []
    for number, one in enumerate(planned, 1):
        with progress_view() as view:
            finished.append(runs.complete(one, f"{number} of {len(planned)}", settings, view))

    backend = sandbox or planned[0].settings.sandbox.backend
    compared = comparison.compare(tables, finished, files, lambda: open_sandbox(backend))
    if json:
        print_json(rendering.to_json(compared))
    else:
        print(rendering.to_text(compared))
    if markdown:
        try:
            markdown.write_text(rendering.to_markdown(compared), encoding="utf-8")
        except OSError as error:
            raise EvolverError(f"Cannot write {markdown}: {error.strerror}.") from None


def _split(values: Sequence[str] | None) -> list[str]:
    return [name.strip() for value in values or () for name in value.split(",")]


def _check_writable(file: Path, out: Path) -> None:
    place = file if file.exists() else file.parent
    made_by_the_runs = place.absolute() == out.absolute() and not out.exists()
    usable = (place.is_dir() != file.exists()) and os.access(place, os.W_OK)
    if not usable and not made_by_the_runs:
        raise InputError(f"Cannot write {file}: it must be a file in a folder that can be written.")
