"""`evolver task`: list, make and check task folders."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from evolver.cli.options import (
    Clock,
    Missing,
    TimeFormat,
    column_names,
    missing_values,
    named_signals,
)
from evolver.cli.output import announce, print_json, print_note
from evolver.errors import InputError
from evolver.text import printable

if TYPE_CHECKING:
    from evolver.data.spec import CsvSpec

app = typer.Typer(
    help="List, make and check task folders.",
    epilog="Example: evolver task check kalman",
    no_args_is_help=True,
)


@app.command("list")
def list_tasks(
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the built-in tasks.

    Example: evolver task list
    """
    from evolver.kinds import heading_of
    from evolver.resources import data_folder
    from evolver.task.folder import built_in_names

    folders = [data_folder("tasks") / name for name in built_in_names()]
    tasks = {folder: heading_of(folder) for folder in folders}
    if as_json:
        keys = ("name", "blind", "description")
        print_json([{k: getattr(tasks[at], k) for k in keys} | {"folder": str(at)} for at in tasks])
        return
    width = max(len(task.name) for task in tasks.values())
    for task in tasks.values():
        print(f"{task.name:{width}}  {task.label:9}  {task.description.splitlines()[0]}")


@app.command("new")
def new_task(
    name: Annotated[Path, Argument(help="The folder to make. It names the task.")],
    like: Annotated[
        str | None, Option(metavar="TASK", help="The task to copy.  [default: tracker]")
    ] = None,
    from_csv: Annotated[
        list[Path] | None,
        Option(
            help="A sensor log to filter, or a table to find a formula in: CSV, xlsx or Parquet, "
            "compressed or not. Repeat it for several files. Logs that hold different columns "
            "are merged by time."
        ),
    ] = None,
    observed: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]COLUMNS",
            help="The noisy columns, as in a,b. With several sensors, name each: gps=a,b.",
        ),
    ] = None,
    truth: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMNS",
            help="The columns to estimate, as in c,d. Without them, each observation is predicted.",
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]COLUMNS",
            help="A formula's inputs, or a filter's known inputs, as in u,v or wheels=u,v.",
        ),
    ] = None,
    system: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The motion and the sensors as numpy functions, from which a filter is derived.",
        ),
    ] = None,
    radians: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="The angles that wrap at 2 pi.")
    ] = None,
    degrees: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="The angles that wrap at 360.")
    ] = None,
    target: Annotated[
        str | None, Option(metavar="COLUMN", help="The column that a formula is to give.")
    ] = None,
    time: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Each row's time: a number, a date or a time stamp. Or two columns: date,time.",
        ),
    ] = None,
    dates: Annotated[
        Literal["day-first", "month-first"] | None,
        Option(help="How to read a date like 01/02/2024, where it is ambiguous."),
    ] = None,
    time_format: TimeFormat = None,
    clock: Clock = None,
    missing: Missing = None,
    skip_wild: Annotated[
        bool,
        Option("--skip-wild", help="Leave out a log's rows with wild values, however many."),
    ] = False,
    group: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column that names each trajectory, or rows that belong in one split.",
        ),
    ] = None,
    test_groups: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="The groups or files to test on, as in a,b.  [default: a fifth of them]",
        ),
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, where it is ambiguous.")
    ] = None,
    metric: Annotated[
        Literal["squared", "absolute", "huber"] | None,
        Option(help="How errors are scored.  [default: squared]"),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Make a task folder that runs as it is: a template, or a filter or formula from a CSV file.

    Example: evolver task new gps --from-csv log.csv --observed x,y --truth tx,ty --group track

    Example: evolver task new car --from-csv log.csv --system car.py --time t --observed gps=x,y
    --inputs wheels=left,right

    Example: evolver task new drag --from-csv table.csv --inputs speed,area --target force
    """
    from evolver.kinds import kind_of, load_any_task
    from evolver.task.scaffold.folders import (
        TEMPLATE,
        copy_task,
        regression_from_csv,
        task_from_csv,
    )
    from evolver.task.scaffold.regression import regression_spec
    from evolver.task.step.caveats import baseline_caveat
    from evolver.task.step.task import load_task

    of_filters: dict[str, object] = {"observed": observed, "truth": truth, "time": time}
    of_times: dict[str, object] = {"dates": dates, "time-format": time_format, "clock": clock}
    of_filters |= of_times | {"skip-wild": skip_wild or None, "system": system}
    of_filters |= {"radians": radians, "degrees": degrees}
    tested = _names("--test-groups", test_groups)
    notes: list[str] = []
    if from_csv is None:
        others = {"inputs": inputs, "target": target, "group": group, "decimal": decimal}
        more = {"metric": metric, "missing": missing, "test-groups": test_groups}
        if given := _given(of_filters | others | more):
            raise InputError(f"Options for a log ({given}) need --from-csv.")
        copy_task(name, load_any_task(like or TEMPLATE))
    elif like is not None:
        raise InputError("--like and --from-csv cannot go together.")
    elif target is not None:
        if given := _given(of_filters):
            raise InputError(
                f"--target makes a formula, which takes no filter's options ({given})."
            )
        spec = regression_spec(from_csv, column_names("--inputs", inputs), _one_column(target))
        stated = missing_values(missing, spec.measured)
        spec = spec.model_copy(
            update={
                "group": group or None,
                "decimal": decimal,
                "missing": stated,
                "test_groups": tested,
            }
        )
        notes = regression_from_csv(name, spec, metric or "squared")
    elif observed is None:
        raise InputError(
            "--from-csv needs --observed with column names for a filter, as in --observed a,b, "
            "or --inputs a,b --target y for a formula."
        )
    elif _given(of_times) and not time:
        raise InputError(f"{_given(of_times)} needs --time, with the column that holds the times.")
    else:
        spec = _filter_spec(
            from_csv,
            observed,
            inputs,
            radians=_names("--radians", radians),
            degrees=_names("--degrees", degrees),
            test_groups=tested,
            truth=None if truth is None else column_names("--truth", truth),
            group=group or None,
            time=time or None,
            dates=dates,
            time_format=time_format,
            clock=clock,
            decimal=decimal,
        )
        spec = spec.model_copy(update={"missing": missing_values(missing, spec.measured)})
        notes = task_from_csv(name, spec, metric or "squared", skip_wild=skip_wild, system=system)
        notes += filter(None, [baseline_caveat(load_task(name.absolute()))])
    for note in notes:
        print_note(note)
    if as_json:
        print_json({"name": name.name, "folder": str(name)})
    else:
        quoted = shlex.quote(str(name))
        if (task := load_any_task(name.absolute())).problem:
            last = kind_of(task).obstacle or f"  evolver run {quoted} --time 60s"
        else:
            last = f"  evolver run {quoted} --model NAME --base-url URL"
        steps = f"  evolver task check {quoted}\n{last}"
        print(printable(f"Made {name / 'task.toml'}. Next:\n{steps}"))


@app.command("check")
def check_task(
    task: Annotated[str, Argument(help="A built-in task's name, or a task folder.")],
    sandbox: Annotated[
        Literal["auto", "docker", "local"], Option(help="What confines the baselines.")
    ] = "auto",
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check a task's keys, shapes and splits, and score its baselines and seeds on validation.

    For a log, it also counts misses and unscored rows, and names by line what it mended and
    what looks wrong.
    It warns of a seed that the graph search cannot build on.
    A compiled referee is played with bounds checks.
    For a program task, it says how the folder was read, and scores the starting program.

    Exits with 1 if splits overlap or a program or referee fails, and with 2 if the task cannot
    be read.

    Example: evolver task check tracker
    """
    from evolver.kinds import kind_of, load_any_task

    found = kind_of(load_any_task(task)).check(sandbox, announce)
    warnings, problems = found.report.get("warnings", []), found.problems
    if as_json:
        print_json(found.report | {"warnings": warnings, "ok": not problems, "problems": problems})
    else:
        lines = [*found.lines, *(f"Warning: {warning}" for warning in warnings)]
        print(printable("\n".join([*lines, *(problems or ["All checks passed."])])))
    if problems:
        raise typer.Exit(1)


def _filter_spec(
    files: list[Path], observed: list[str], inputs: list[str] | None, **keys: object
) -> "CsvSpec":
    from pydantic import ValidationError

    from evolver.core.signal import INPUT, SENSOR
    from evolver.data.spec import CsvSpec
    from evolver.data.table import columns_in
    from evolver.toml_file import explain

    def is_column(name: str) -> bool:
        # A pipe can be read only once.
        return any(columns_in(file, [name]) for file in files if file.is_file())

    sensors = named_signals("--observed", observed, SENSOR, is_column)
    known = named_signals("--inputs", inputs, INPUT, is_column)
    for name in sensors.keys() & known.keys():
        raise InputError(f"{name!r} names both a sensor and an input. Give each its own name.")
    if "x" in sensors | known:
        raise InputError("'x' is the filter's own variable, so no signal can have that name.")
    if [*sensors] != [SENSOR] or known.keys() - {INPUT}:
        keys["observed"] = list(sensors)
    try:
        return CsvSpec.model_validate(
            {"file": [*map(str, files)], "columns": sensors | known, **keys}
        )
    except ValidationError as error:
        place, reason = explain(error, CsvSpec)
        if place[:1] == ("columns",):
            reason = f"In NAME=COLUMNS, {reason.partition(': ')[2]}"
        raise InputError(re.sub(r"^'(radians|degrees)'", r"--\1", reason)) from None


def _names(option: str, values: list[str] | None) -> list[str]:
    if values and not all(value.strip(", ") for value in values):
        raise InputError(f"{option} needs names, as in {option} a,b.")
    return column_names(option, values) if values else []


def _given(options: Mapping[str, object]) -> str:
    return ", ".join(f"--{option}" for option, value in options.items() if value is not None)


def _one_column(target: str) -> str:
    first, *others = column_names("--target", [target]) if target.strip() else [""]
    if others or not first:
        raise InputError(
            "--target needs one column: make a task for each. "
            "A name that holds a comma goes in double quotes."
        )
    return first
