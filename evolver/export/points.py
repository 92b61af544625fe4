"""The program that a command takes from a run: its winner, or another point of its front."""

from dataclasses import dataclass
from pathlib import Path

from evolver.errors import InputError
from evolver.store.folder import RunFolder
from evolver.store.run import Run
from evolver.task.code import MAX_CODE_BYTES
from evolver.text import read_text


@dataclass(frozen=True)
class Point:
    """`origin` says where in the run `source` is from, and `task` is the run's copy of its task."""

    source: str
    origin: str
    task: Path


def is_run(path: str | Path) -> bool:
    try:
        RunFolder(Path(path)).check_holds_run()
    except InputError:
        return False
    return path != ""  # An unset variable of the shell does not mean this folder.


def read_point(run: Path, size: int | None = None) -> Point:
    """The run's `best.py` as it stands, or the program of that size on its front."""
    folder = RunFolder(run)
    folder.check_holds_run()
    if size is not None:
        with Run(run) as opened:
            source = opened.summary().point(size).source
        return Point(source, f"the program of size {size}", folder.task)
    if not folder.best.exists():
        raise InputError(
            f"{folder.path} has no winner: there is no {folder.best.name}. Let the search go on "
            f"with `evolver resume {folder.path} --time 60s`."
        )
    return Point(read_text(folder.best, limit=MAX_CODE_BYTES), folder.best.name, folder.task)
