"""`evolver resume`."""

from typing import Annotated

from typer import Option

from evolver.cli import options


def command(
    folder: options.Folder,
    time: Annotated[
        str | None, Option(metavar="DURATION", help="Search for this much longer, such as 10m.")
    ] = None,
    max_iterations: options.MaxIterations = None,
    max_prompts: options.MaxPrompts = None,
    max_tokens: options.MaxTokens = None,
    target: options.Target = None,
    patience: options.Patience = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    sandbox: options.Sandbox = None,
    model: options.Model = None,
    base_url: options.BaseUrl = None,
    json: options.Json = False,
) -> None:
    """Continue a run that was stopped, died or ended.

    It goes on from its last finished iteration, with what is left of its budget or a new one.
    Options that are left out stay as they were.

    Example: evolver resume runs/first --time 10m
    """
    from evolver import api
    from evolver.cli.progress import progress_view
    from evolver.cli.summary import print_summary

    with progress_view() as view:
        summary = api.resume(
            folder,
            observer=view,
            time=time,
            max_iterations=max_iterations,
            max_prompts=max_prompts,
            max_tokens=max_tokens,
            target=target,
            patience=patience,
            workers=workers,
            scheduler=scheduler,
            sandbox=sandbox,
            model=model,
            base_url=base_url,
        )
    print_summary(summary, as_json=json)
