"""`evolver eval`: score candidate files."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from evolver.cli import options
from evolver.cli.output import announce, print_json
from evolver.errors import InputError
from evolver.text import NotText, printable, read_text
from sandbox import Status, Verdict

# The gate's own cap is far lower, and gives a verdict. This one only keeps the reading quick.
MAX_FILE_BYTES = 20_000_000


def command(
    task: Annotated[str, Argument(help="A built-in task's name, a task folder, or a run folder.")],
    files: Annotated[
        list[Path] | None,
        Argument(help="Python files, one candidate each. A run folder means its winner."),
    ] = None,
    size: options.Size = None,
    split: Annotated[
        Literal["train", "validation", "test"] | None,
        Option(help="The split to score on.  [default: test]"),
    ] = None,
    data: Annotated[
        list[Path] | None,
        Option(help="Score on the whole of this file instead. Repeat it for each sensor's log."),
    ] = None,
    preset: Annotated[
        Literal["paper"] | None, Option(help="With --split train: the paper's training set.")
    ] = None,
    sandbox: Annotated[
        Literal["auto", "docker", "local"], Option(help="What confines the candidates.")
    ] = "auto",
    unrestricted: Annotated[
        bool,
        Option(
            "--unrestricted",
            help="Turn off the gate and the language layer. The process stays confined.",
        ),
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON a file.")] = False,
) -> None:
    """Score candidate files, or a run's winner, on a task, inside the sandbox.

    A run folder alone scores its winner on its own task. Exits with 0 whatever the verdicts. A
    program task scores as its search does, and with --split test by its held-out evaluator.

    Example: evolver eval kalman runs/first/best.py --split validation

    Example: evolver eval runs/first --size 9
    """
    from evolver.export.points import is_run, read_point
    from evolver.kinds import kind_of, load_any_task
    from evolver.store.folder import RunFolder

    if data and split:
        raise InputError("--data scores the whole of a file, so it cannot go with --split.")
    if preset and split != "train":
        raise InputError("--preset changes only the training set, so it needs --split train.")
    kind = kind_of(load_any_task(RunFolder(Path(task)).task if is_run(task) else task))
    if not files and not is_run(task):
        raise InputError(f"Nothing to score on {task}. Add a Python file or a run folder.")
    files = files or [Path(task)]
    if size is not None and not any(map(is_run, files)):
        raise InputError("--size chooses a program from a run folder, and none is to be scored.")
    sources = [read_point(f, size).source if is_run(f) else _read_candidate(f) for f in files]
    paper = preset == "paper"
    opened = kind.open_scorer(
        split, sandbox, data=data or None, paper=paper, unrestricted=unrestricted
    )
    with opened as (box, scorer):
        announce(box)
        for file, source in zip(files, sources, strict=True):
            if isinstance(source, str):
                verdict = scorer.score(source, unrestricted=unrestricted).verdict
            else:
                verdict = kind.verdict_type(**vars(source))
            if as_json:
                print_json({"file": str(file), **vars(verdict)})
            else:
                point = f", size {size}" if size is not None and is_run(file) else ""
                print(printable(f"{file}{point}: {kind.describe(verdict)}"), flush=True)


def _read_candidate(file: Path) -> str | Verdict:
    """A file that cannot be opened is bad input. One that holds no program gets a verdict."""
    try:
        return read_text(file, limit=MAX_FILE_BYTES)
    except NotText as error:
        return Verdict(Status.REJECTED, detail=str(error))
