"""`evolver task check`: see that a task folder is sound."""

from typing import Annotated, Literal

import typer

from evolver.cli.eval import announce
from evolver.cli.output import print_json
from evolver.text import printable


def command(
    task: Annotated[str, typer.Argument(help="A built-in task's name, or a task folder.")],
    sandbox: Annotated[
        Literal["auto", "docker", "local"], typer.Option(help="What confines the baselines.")
    ] = "auto",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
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
