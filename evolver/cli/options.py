"""The options that `run`, `resume` and `status` share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

Folder = Annotated[Path, Argument(metavar="DIR", help="The folder that `evolver run` wrote.")]
MaxIterations = Annotated[int | None, Option(metavar="N", help="Stop after N iterations in total.")]
MaxPrompts = Annotated[int | None, Option(metavar="N", help="Send at most N prompts in total.")]
MaxTokens = Annotated[int | None, Option(metavar="N", help="Spend at most N tokens in total.")]
MaxCost = Annotated[
    float | None,
    Option(metavar="AMOUNT", help="Spend at most this much money in total. Needs the prices."),
]
Target = Annotated[
    float | None, Option(metavar="LOSS", help="Stop once the validation loss is this low.")
]
Patience = Annotated[
    int | None, Option(metavar="N", help="Stop after N iterations with no gain on validation.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Sandbox workers. Default: one a core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers.")
]
Sandbox = Annotated[
    Literal["auto", "docker", "local"] | None,
    Option(help="Where candidates run. auto, the default, prefers Docker."),
]
Model = Annotated[
    str | None,
    Option(metavar="NAME", help="hf:ID_OR_PATH to run in process, or a name at --base-url."),
]
BaseUrl = Annotated[str | None, Option(metavar="URL", help="An OpenAI-compatible server.")]
InputPrice = Annotated[
    float | None, Option(metavar="AMOUNT", help="The model's price for a million prompt tokens.")
]
OutputPrice = Annotated[
    float | None, Option(metavar="AMOUNT", help="The model's price for a million reply tokens.")
]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
Size = Annotated[
    int | None,
    Option(metavar="N", help="Take the program of size N on the run's front, not the winner."),
]
