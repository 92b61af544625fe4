"""The two kinds of task: a step function scored on data, and a whole program with an evaluator."""

from pathlib import Path

from evolver.errors import InputError
from evolver.task.folder import find_folder
from evolver.task.program.layouts import YAML_SUFFIXES, holds_program_task, peer_layout
from evolver.task.program.native import load_native
from evolver.task.program.peers import load_peer
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Task, load_task

AnyTask = Task | ProgramTask


def load_any_task(name_or_folder: str | Path, *, peer_config: Path | None = None) -> AnyTask:
    """The task in this folder, or the built-in task of this name.

    `peer_config` is a YAML file to read in place of an OpenEvolve folder's `config.yaml`.
    """
    folder = find_folder(name_or_folder)
    if layout := peer_layout(folder):
        return load_peer(folder, layout, peer_config)
    if peer_config:
        raise InputError(f"{peer_config} is YAML, but the settings for this task must be TOML.")
    return load_native(folder) if holds_program_task(folder) else load_task(folder)


def load_with_config(name_or_folder: str, config: Path | None) -> tuple[AnyTask, Path | None]:
    """The task, and its TOML settings file. A YAML `config` is read into the task instead."""
    if config and config.suffix in YAML_SUFFIXES:
        return load_any_task(name_or_folder, peer_config=config), None
    return load_any_task(name_or_folder), config
