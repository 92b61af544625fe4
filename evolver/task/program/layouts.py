"""Tells the folders of program tasks from others, by their files."""

from pathlib import Path
from typing import NamedTuple

from evolver.toml_file import TomlFile

MANIFEST = "task.toml"
YAML_SUFFIXES = (".yaml", ".yml")


class PeerLayout(NamedTuple):
    """How another tool names a task's files."""

    tool: str
    program_stem: str
    evaluator: str


OPENEVOLVE = PeerLayout("OpenEvolve", "initial_program", "evaluator.py")
SHINKA = PeerLayout("ShinkaEvolve", "initial", "evaluate.py")


def peer_layout(folder: Path) -> PeerLayout | None:
    """A folder with only one of a tool's two files counts, so that the other can be asked for."""
    if (folder / MANIFEST).is_file() or not folder.is_dir():
        return None
    found = {
        layout: any(folder.glob(f"{layout.program_stem}.*")) + (folder / layout.evaluator).is_file()
        for layout in (OPENEVOLVE, SHINKA)
    }
    layout = max(found, key=found.__getitem__)
    return layout if found[layout] else None


def holds_program_task(folder: Path) -> bool:
    if peer_layout(folder):
        return True
    return bool({"program", "evaluator"} & TomlFile(folder / MANIFEST).data.keys())
