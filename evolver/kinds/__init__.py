"""The kinds of task. Each is a package with a `TaskKind`, and nothing else asks which it is."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from evolver.errors import InputError
from evolver.kinds.program.kind import ProgramKind
from evolver.kinds.protocol import Heading, TaskKind
from evolver.kinds.step.kind import StepKind
from evolver.kinds.system.kind import SystemKind
from evolver.task.folder import find_folder
from evolver.task.program.layouts import YAML_SUFFIXES
from evolver.task.protocol import AnyTask

if TYPE_CHECKING:
    from evolver.store.run import Run

# The first that claims a folder reads it, so a kind stands before any that it refines.
KINDS: list[type[TaskKind[Any]]] = [
    ProgramKind,
    SystemKind,
    StepKind,
]


def kind_of(task: AnyTask) -> TaskKind[Any]:
    return next(kind for kind in KINDS if isinstance(task, kind.task_type))(task)


def load_any_task(name_or_folder: str | Path, *, peer_config: Path | None = None) -> AnyTask:
    """The task in this folder, or the built-in task of this name.

    `peer_config` is a YAML file to read in place of an OpenEvolve folder's `config.yaml`.
    """
    folder = find_folder(name_or_folder)
    kind = next(kind for kind in KINDS if kind.claims(folder))
    task: AnyTask = kind.load_with_yaml(folder, peer_config) if peer_config else kind.load(folder)
    return task


def heading_of(folder: Path) -> Heading:
    return next(kind for kind in KINDS if kind.claims(folder)).heading(folder)


def load_with_config(name_or_folder: str, config: Path | None) -> tuple[AnyTask, Path | None]:
    """The task, and its TOML settings file. A YAML `config` is read into the task instead."""
    if config and config.suffix in YAML_SUFFIXES:
        return load_any_task(name_or_folder, peer_config=config), None
    return load_any_task(name_or_folder), config


def unchanged_task(run: Run) -> AnyTask:
    """The run's copy of its task, which must be as it was when the run began."""
    task = load_any_task(run.folder.task)
    now = task.fingerprints()
    for name, fingerprint in run.store.fact("origin")["files"].items():
        if now.get(name) != fingerprint:
            raise InputError(
                f"{run.folder.task / name} has changed since the run began, so an audit would "
                "not describe the run. Put it back."
            )
    return task
