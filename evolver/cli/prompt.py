"""`evolver prompt`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

Config = Annotated[
    Path | None, Option(metavar="FILE", help="The file of settings that the run will use.")
]


def command(
    task: Annotated[str, Argument(metavar="TASK", help="A built-in task's name, or a folder.")],
    config: Config = None,
    seed: Annotated[int | None, Option(metavar="N", help="The run's seed. Default: 0.")] = None,
    request: Annotated[
        Literal["edit", "rewrite", "combine", "simplify"] | None,
        Option(help="What the prompt asks for. Default: what the run's first prompt does."),
    ] = None,
    preset: Annotated[
        Literal["paper"] | None, Option(help="Show the paper's prompt instead.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print the prompt inside a JSON object.")] = False,
) -> None:
    """Print a prompt as an LLM search would send it, with seeds or random programs as parents.

    Example: evolver prompt nonlinear --request rewrite
    """
    from evolver.cli.output import print_json
    from evolver.errors import InputError
    from evolver.kinds import kind_of, load_with_config
    from evolver.search.proposers.llm.prompts import PromptWriter
    from evolver.settings.loading import resolve
    from evolver.text import printable

    loaded, config = load_with_config(task, config)
    settings = resolve({"seed": seed, "preset": preset}, config)
    presenter = kind_of(loaded).presenter(settings)
    if request and settings.paper:
        raise InputError("The paper's prompts all ask for the same. Leave --request out.")
    prompt = PromptWriter(presenter, settings).example(request)
    if json:
        print_json({"task": loaded.name, "blind": loaded.blind, "prompt": prompt})
    else:
        print(printable(prompt))
