"""Discover small, readable numerical algorithms by evolution. docs/api.md has examples."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from evolver.api import evaluate, load_task, open_run, resume, run
    from evolver.errors import EvolverError, InputError
    from evolver.running.observer import Observer, Progress
    from evolver.search.proposers.custom import Candidate, SourceProposer
    from evolver.store.run import Run
    from evolver.store.summary import Summary
    from evolver.task.step.task import Task

__all__ = [
    "Candidate",
    "EvolverError",
    "InputError",
    "Observer",
    "Progress",
    "Run",
    "SourceProposer",
    "Summary",
    "Task",
    "evaluate",
    "load_task",
    "open_run",
    "resume",
    "run",
]

# Imported on first use: this package also loads inside the sandbox, and for `evolver --help`.
_HOMES = {
    "api": ("evaluate", "load_task", "open_run", "resume", "run"),
    "errors": ("EvolverError", "InputError"),
    "running.observer": ("Observer", "Progress"),
    "search.proposers.custom": ("Candidate", "SourceProposer"),
    "store.run": ("Run",),
    "store.summary": ("Summary",),
    "task.step.task": ("Task",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
