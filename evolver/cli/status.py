"""`evolver status`."""

from evolver.cli import options


def command(folder: options.Folder, json: options.Json = False) -> None:
    """Show a run's best program so far, without disturbing it.

    Example: evolver status runs/first --json
    """
    from evolver.cli.summary import print_summary
    from evolver.store.run import Run

    with Run(folder) as run:
        print_summary(run.summary(), as_json=json)
