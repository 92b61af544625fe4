"""Thin commands over the library."""


def main() -> None:
    """The `evolver` command."""
    from evolver.cli.app import run_app

    run_app()
