"""`evolver task`: list, make and check task folders."""

from typing import Annotated

import typer

from evolver.cli import task_check, task_new
from evolver.cli.output import print_json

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
    from evolver.task.step.task import built_in_names

    tasks = [load_any_task(name) for name in built_in_names()]
    if as_json:
        keys = ("name", "blind", "description")
        print_json([{k: getattr(t, k) for k in keys} | {"folder": str(t.folder)} for t in tasks])
        return
    width = max(len(task.name) for task in tasks)
    for task in tasks:
        print(f"{task.name:{width}}  {kind_of(task).label:9}  {task.description.splitlines()[0]}")


app.command("new")(task_new.command)
app.command("check")(task_check.command)
