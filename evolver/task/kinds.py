"""The two kinds of task: a step function scored on data, and a whole program with an evaluator."""

from pathlib import Path

from evolver.task.loading import Task, load_task
from evolver.task.programs.task import ProgramTask

AnyTask = Task | ProgramTask


def load_any_task(name_or_folder: str | Path) -> AnyTask:
    """The task in this folder, or the built-in task of this name."""
    return load_task(name_or_folder)
