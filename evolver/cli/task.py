"""`evolver task`: list, make and check task folders."""

import csv
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from evolver.cli.eval import announce, describe
from evolver.cli.output import print_json
from evolver.errors import InputError
from evolver.text import printable

app = typer.Typer(
    help="List, make and check task folders.",
    epilog="Example: evolver task check kalman",
    no_args_is_help=True,
)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command("list")
def list_tasks(as_json: AsJson = False) -> None:
    """List the built-in tasks.

    Example: evolver task list
    """
    from evolver.task.loading import built_in_names, load_task

    tasks = [load_task(name) for name in built_in_names()]
    if as_json:
        keys = ("name", "blind", "description")
        print_json([{k: getattr(t, k) for k in keys} | {"folder": str(t.folder)} for t in tasks])
        return
    width = max(len(task.name) for task in tasks)
    for task in tasks:
        kind = "blind" if task.blind else "described"
        print(f"{task.name:{width}}  {kind:9}  {task.description.splitlines()[0]}")


@app.command()
def new(
    name: Annotated[Path, typer.Argument(help="The folder to make. It names the task.")],
    like: Annotated[
        str | None, typer.Option(metavar="TASK", help="The task to copy.  [default: tracker]")
    ] = None,
    from_csv: Annotated[
        Path | None, typer.Option(help="A sensor log to make a filtering task from.")
    ] = None,
    observed: Annotated[
        str | None, typer.Option(metavar="COLUMNS", help="The noisy columns, as in a,b.")
    ] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="COLUMNS", help="The columns to estimate, as in c,d.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that names each trajectory.")
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The decimal mark, where it is ambiguous.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make a task folder that runs as it is: a template, or a filtering task from a CSV file.

    Example: evolver task new gps --from-csv log.csv --observed x,y --truth tx,ty --group track
    """
    from evolver.scoring.kernel_setup import obstacle
    from evolver.task.loading import load_task
    from evolver.task.scaffold import TEMPLATE, copy_task, task_from_csv
    from evolver.task.schema import CsvSpec

    if from_csv is None:
        if any(option is not None for option in (observed, truth, group, decimal)):
            raise InputError("--observed, --truth, --group and --decimal need --from-csv.")
        copy_task(name, like or TEMPLATE)
    elif like is not None:
        raise InputError("--like and --from-csv cannot go together.")
    else:
        spec = CsvSpec(
            file=str(from_csv),
            columns={"z": _columns("--observed", observed)},
            truth=_columns("--truth", truth),
            group=group or None,
            decimal=decimal,
        )
        task_from_csv(name, spec)
    if as_json:
        print_json({"name": name.name, "folder": str(name)})
    else:
        quoted = shlex.quote(str(name))
        last = obstacle(load_task(name.absolute()).problem) or f"  evolver run {quoted} --time 60s"
        steps = f"  evolver task check {quoted}\n{last}"
        print(printable(f"Made {name / 'task.toml'}. Next:\n{steps}"))


@app.command()
def check(
    task: Annotated[str, typer.Argument(help="A built-in task's name, or a task folder.")],
    sandbox: Annotated[
        Literal["auto", "docker", "local"], typer.Option(help="What confines the baselines.")
    ] = "auto",
    as_json: AsJson = False,
) -> None:
    """Check a task's keys, shapes and splits, and score its baselines and seeds on validation.

    Exits with 1 if splits overlap or a program fails, and with 2 if the task cannot be read.

    Example: evolver task check tracker
    """
    from evolver.scoring.kernel_setup import obstacle
    from evolver.scoring.python_scorer import PythonScorer
    from evolver.scoring.scorers import open_sandbox
    from evolver.task.checking import find_overlaps
    from evolver.task.generated import SeedOverlap
    from evolver.task.loading import load_task

    loaded = load_task(task)
    report: dict[str, Any] = {"task": loaded.name, "splits": {}, "programs": []}
    try:
        splits = {name: loaded.dataset(name) for name in ("train", "validation", "test")}
    except SeedOverlap as overlap:
        _conclude(report, [], [str(overlap)], as_json)
        return
    problems, lines = find_overlaps(splits), []
    for name, dataset in splits.items():
        report["splits"][name] = {"trajectories": len(dataset), "steps": dataset.total_steps}
        lines.append(f"{name}: {len(dataset):,} trajectories, {dataset.total_steps:,} steps")

    report["graph_obstacle"] = reason = obstacle(loaded.problem)
    lines += [reason] if reason else []

    programs = [("baseline", n, b.source, b.problem) for n, b in loaded.baselines.items()]
    programs += [("seed", name, source, loaded.problem) for name, source in loaded.seeds.items()]
    if loaded.reference:
        programs.append(("reference", "solution", loaded.reference, loaded.problem))
    if programs:
        with open_sandbox(sandbox) as box:
            announce(box)
            for role, name, source, problem in programs:
                scorer = PythonScorer(box, problem, splits["validation"], loaded.limits)
                verdict = scorer.score(source).verdict
                report["programs"].append({"role": role, "name": name, **vars(verdict)})
                lines.append(f"{role} {name}: {describe(verdict)}")
                if verdict.loss is None:
                    problems.append(f"The {role} {name!r} does not score: {describe(verdict)}")
    _conclude(report, lines, problems, as_json)


def _conclude(report: dict[str, Any], lines: list[str], problems: list[str], as_json: bool) -> None:
    if as_json:
        print_json(report | {"ok": not problems, "problems": problems})
    else:
        print(printable("\n".join([*lines, *(problems or ["All checks passed."])])))
    if problems:
        raise typer.Exit(1)


def _columns(option: str, value: str | None) -> list[str]:
    """Names between commas. A name that holds a comma goes in double quotes."""
    cells = next(csv.reader([" ".join((value or "").splitlines())], skipinitialspace=True), [])
    names = [cell.strip() for cell in cells]
    if not names or "" in names:
        raise InputError(f"--from-csv needs {option} with column names, as in {option} a,b.")
    if len(set(names)) < len(names):
        raise InputError(f"{option} names a column twice.")
    return names
