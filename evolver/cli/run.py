"""`evolver run`, `resume` and `status`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Context, Option

from evolver.cli import options


def run(
    context: Context,
    task: options.Task,
    method: Annotated[
        Literal["cgp", "llm", "hybrid", "random"] | None,
        Option(help="The search. Default: cgp, or llm for a program task."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder. Default: runs/TASK-N.")
    ] = None,
    time: Annotated[
        str | None,
        Option(metavar="DURATION", help="Search time, such as 90s, 3m or 2d. Set-up is extra."),
    ] = None,
    max_iterations: options.MaxIterations = None,
    max_prompts: options.MaxPrompts = None,
    max_tokens: options.MaxTokens = None,
    max_cost: options.MaxCost = None,
    target: options.Target = None,
    patience: options.Patience = None,
    seed: Annotated[int | None, Option(metavar="N", help="The search's seed. Default: 0.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    sandbox: options.Sandbox = None,
    preset: options.Preset = None,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="A TOML file of settings, or OpenEvolve's YAML. Options win."),
    ] = None,
    model: options.Model = None,
    base_url: options.BaseUrl = None,
    input_price: options.InputPrice = None,
    output_price: options.OutputPrice = None,
    json: options.Json = False,
) -> None:
    """Search for a program that solves a task.

    With no limit given, the search takes 60 seconds, or 64 prompts if it uses a model.
    Ctrl-C ends it early, with its winner written.

    Example: evolver run kalman --time 60s --out runs/first
    """
    from evolver import api

    _search(api.run, context, json)


def resume(
    context: Context,
    folder: options.Folder,
    time: Annotated[
        str | None, Option(metavar="DURATION", help="Search for this much longer, such as 10m.")
    ] = None,
    max_iterations: options.MaxIterations = None,
    max_prompts: options.MaxPrompts = None,
    max_tokens: options.MaxTokens = None,
    max_cost: options.MaxCost = None,
    target: options.Target = None,
    patience: options.Patience = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    sandbox: options.Sandbox = None,
    model: options.Model = None,
    base_url: options.BaseUrl = None,
    input_price: options.InputPrice = None,
    output_price: options.OutputPrice = None,
    json: options.Json = False,
) -> None:
    """Continue a run that was stopped, died or ended.

    It goes on from its last finished job, with what is left of its budget or a new one.
    Options that are left out stay as they were.

    Example: evolver resume runs/first --time 10m
    """
    from evolver import api

    _search(api.resume, context, json)


def status(folder: options.Folder, json: options.Json = False) -> None:
    """Show a run's best program so far, without disturbing it.

    Example: evolver status runs/first --json
    """
    from evolver.cli.summary import print_summary
    from evolver.store.run import Run

    with Run(folder) as opened:
        print_summary(opened.summary(), as_json=json)


def _search(search: Callable[..., Any], context: Context, json: bool) -> None:
    from evolver.cli.progress import progress_view
    from evolver.cli.summary import print_summary

    given = {name: value for name, value in context.params.items() if name != "json"}
    with progress_view() as view:
        summary = search(observer=view, **given)
    print_summary(summary, as_json=json)
