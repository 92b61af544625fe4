"""`evolver prompt`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Config = Annotated[
    Path | None, Option(metavar="FILE", help="The TOML file of settings that the run will use.")
]


def command(
    task: Annotated[str, Argument(metavar="TASK", help="A built-in task's name, or a folder.")],
    config: Config = None,
    seed: Annotated[int | None, Option(metavar="N", help="The run's seed. Default: 0.")] = None,
    json: Annotated[bool, Option("--json", help="Print the prompt inside a JSON object.")] = False,
) -> None:
    """Print a prompt as an LLM search would send it, with seeds or random programs as parents.

    Example: evolver prompt kalman
    """
    from evolver.cli.output import print_json
    from evolver.search.proposers.llm_prompts import PromptWriter
    from evolver.settings.loading import resolve
    from evolver.task.loading import load_task
    from evolver.text import printable

    loaded = load_task(task)
    prompt = PromptWriter(loaded, resolve({"seed": seed}, config)).example()
    if json:
        print_json({"task": loaded.name, "blind": loaded.blind, "prompt": prompt})
    else:
        print(printable(prompt))
