"""`evolver task`: list, make and check task folders."""

from typing import Annotated, Literal

import typer

from evolver.cli import task_new
from evolver.cli.eval import announce
from evolver.cli.output import print_json
from evolver.text import printable

app = typer.Typer(
    help="List, make and check task folders.",
    epilog="Example: evolver task check kalman",
    no_args_is_help=True,
)


@app.command("list")
def list_tasks(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the built-in tasks.

    Example: evolver task list
    """
    from evolver.kinds import kind_of, load_any_task
    from evolver.task.folder import built_in_names

    tasks = [load_any_task(name) for name in built_in_names()]
    if as_json:
        keys = ("name", "blind", "description")
        print_json([{k: getattr(t, k) for k in keys} | {"folder": str(t.folder)} for t in tasks])
        return
    width = max(len(task.name) for task in tasks)
    for task in tasks:
        print(f"{task.name:{width}}  {kind_of(task).label:9}  {task.description.splitlines()[0]}")


app.command("new")(task_new.command)


@app.command("check")
def check_task(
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
