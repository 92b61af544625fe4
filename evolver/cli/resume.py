"""`evolver resume`."""

from typing import Annotated

from typer import Context, Option

from evolver.cli import options


def command(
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
    from evolver.cli.progress import progress_view
    from evolver.cli.summary import print_summary

    given = {name: value for name, value in context.params.items() if name != "json"}
    with progress_view() as view:
        summary = api.resume(observer=view, **given)
    print_summary(summary, as_json=json)
