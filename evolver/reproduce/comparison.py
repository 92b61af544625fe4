"""Our test losses beside the paper's, line by line."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from evolver.core.dataset import Dataset
from evolver.errors import InputError
from evolver.reproduce.published import Figure, Row, Table
from evolver.reproduce.runs import Finished
from evolver.scoring.scorers import Scorers
from evolver.store.results import Measured
from evolver.task.step.task import Baseline, load_task
from sandbox import Sandbox


@dataclass(frozen=True)
class Seed:
    """`figure` is None where the run has no winner, or the winner fails on this data."""

    run: Finished
    figure: Figure | None


@dataclass(frozen=True)
class Line:
    """One method or baseline on one row of a table. For a method, `ours` is the median."""

    row: Row
    name: str
    ours: Figure | None
    paper: Figure | None
    seeds: tuple[Seed, ...] = ()


@dataclass(frozen=True)
class Compared:
    table: Table
    lines: Sequence[Line]


def read_files(tables: Iterable[Table], folder: Path | None) -> dict[str, Dataset]:
    """The data files that the tables name. They are read early so that a fault costs no run."""
    if folder is None:
        return {}
    tasks = {row.file: row.task for table in tables for row in table.rows if row.file}
    if not tasks:
        raise InputError("--data is for the bin-packing table, which is not among those chosen.")
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. --data needs one with {', '.join(tasks)}.")
    return {
        file: load_task(task).dataset("test", data=folder / file) for file, task in tasks.items()
    }


def compare(
    tables: Mapping[str, Table],
    runs: Sequence[Finished],
    files: Mapping[str, Dataset],
    open_box: Callable[[], Sandbox],
) -> dict[str, Compared]:
    """A row is left out if its file is not in `files`. Only such files need a sandbox."""
    compared = {}
    with open_box() if files else nullcontext() as box:
        for name, table in tables.items():
            lines = []
            for row in table.rows:
                own = [run for run in runs if run.task == row.task]
                if row.file is None:
                    lines += _on_test_split(row, own)
                elif box is not None:
                    lines += _on_file(row, own, box, files[row.file])
            compared[name] = Compared(table, lines)
    return compared


def _on_test_split(row: Row, runs: Sequence[Finished]) -> list[Line]:
    seeds = [Seed(run, _figure(run.summary.best)) for run in runs]
    baselines = {name: _figure(one) for name, one in runs[0].summary.baselines.items()}
    return _lines(row, seeds, baselines)


def _on_file(row: Row, runs: Sequence[Finished], box: Sandbox, dataset: Dataset) -> list[Line]:
    task = load_task(row.task)

    def score(program: Baseline) -> Figure | None:
        scorer = Scorers(box, task).on_data(dataset, program.problem)
        verdict = scorer.score(program.source).verdict
        return None if verdict.loss is None else Figure(loss=verdict.loss, stderr=verdict.stderr)

    seeds = []
    for run in runs:
        best = run.summary.best
        seeds.append(Seed(run, score(Baseline(best.source, task.problem)) if best else None))
    return _lines(row, seeds, {name: score(one) for name, one in task.baselines.items()})


def median(figures: Sequence[Figure | None]) -> Figure | None:
    """The middle figure, or the mean of the middle two. A failure counts as the worst."""
    ordered = sorted(figures, key=lambda figure: figure.loss if figure else math.inf)
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    if low is None or high is None:
        return None
    stderr = None if low.stderr is None or high.stderr is None else (low.stderr + high.stderr) / 2
    return Figure(loss=(low.loss + high.loss) / 2, stderr=stderr)


def _figure(program: Measured | None) -> Figure | None:
    if program is None or program.test_loss is None:
        return None
    return Figure(loss=program.test_loss, stderr=program.test_stderr)


def _lines(row: Row, seeds: Sequence[Seed], baselines: Mapping[str, Figure | None]) -> list[Line]:
    methods: dict[str, list[Seed]] = {}
    for seed in seeds:
        methods.setdefault(seed.run.settings.method, []).append(seed)
    ours = {name: median([seed.figure for seed in group]) for name, group in methods.items()}
    names = [*ours, *(name for name in row.paper if name not in {*ours, *baselines}), *baselines]
    ours |= baselines
    return [
        Line(row, name, ours.get(name), row.paper.get(name), tuple(methods.get(name, ())))
        for name in names
    ]
