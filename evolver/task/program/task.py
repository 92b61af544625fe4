"""A program task, whichever layout of folder it was read from."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from evolver.confined.programs.plan import Plan
from sandbox.limits import Limits


@dataclass(frozen=True, eq=False)
class ProgramTask:
    """A starting program, and the evaluator that scores it and its descendants.

    Attributes:
        description: What a model is told about the task. It may be empty.
        start: The starting program's source.
        packages: What a program may import besides the standard library.
        contents: Every file of the task, by its place in the folder.
        held_out: The evaluation that scores the winner at the end, and never steers a search.
        whole_files: Whether the task asks a model for whole files rather than for edits.
        settings: What the folder asks of a run, laid out like a settings file.
        notes: What a user should know about how the folder was read.
    """

    name: str
    folder: Path
    description: str
    start: str
    packages: tuple[str, ...]
    limits: Limits
    plan: Plan
    contents: Mapping[str, bytes] = field(repr=False)
    held_out: Plan | None = None
    whole_files: bool = False
    forbidden_terms: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    blind: ClassVar[bool] = False
    problem: ClassVar[None] = None  # A program has no steps, and so no shapes or graphs.

    @property
    def metric(self) -> str:
        return self.plan.metric

    @property
    def maximise(self) -> bool:
        return self.plan.maximise

    @property
    def features(self) -> tuple[str, ...]:
        """The metrics along which a search should keep programs diverse."""
        return self.plan.features

    @property
    def shared(self) -> dict[str, str]:
        """The source of each of the task's own modules that a program may import, by file."""
        return {name: self.contents[name].decode(errors="replace") for name in self.plan.shared}

    @property
    def seeds(self) -> dict[str, str]:
        return {"start": self.start}

    def files(self) -> list[Path]:
        return [self.folder / name for name in self.contents]

    def fingerprints(self) -> dict[str, str]:
        return {name: hashlib.sha256(data).hexdigest() for name, data in self.contents.items()}

    def copy_to(self, folder: Path) -> None:
        for name, data in self.contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
