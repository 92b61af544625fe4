"""A sandbox and its scorers, for a task of either kind."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from evolver.errors import InputError
from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
from evolver.scoring.scorer import Scorer
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.task.kinds import AnyTask
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Split
from sandbox import Sandbox


@contextmanager
def open_scorer(
    task: AnyTask, split: Split | None, backend: str, *, data: Path | None = None, **options: Any
) -> Iterator[tuple[Sandbox, Scorer]]:
    """What scores files for a user. `options` are those of `Scorers`.

    With no split, that is the test data, or for a program task the evaluation of a search.
    """
    if isinstance(task, ProgramTask):
        if data or any(options.values()):
            raise InputError(
                "A program task has an evaluator, and so takes no data file or preset."
            )
        with open_program_sandbox(task, backend) as box:
            yield box, ProgramScorers(box, task).on(split or "train")
        return
    # First, so that bad data is refused without the wait for a sandbox.
    dataset = task.dataset(split or "test", data=data, **options)
    with open_sandbox(backend) as box:
        scorers = Scorers(box, task, **options)
        yield box, scorers.on_data(dataset) if data else scorers.on(split or "test")
