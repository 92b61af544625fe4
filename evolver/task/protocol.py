"""What a task of any kind holds. `evolver.kinds` says what is done with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, runtime_checkable

from evolver.core.problem import Problem


@runtime_checkable
class AnyTask(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def folder(self) -> Path: ...
    @property
    def description(self) -> str: ...
    @property
    def blind(self) -> bool: ...
    @property
    def forbidden_terms(self) -> tuple[str, ...]: ...
    @property
    def seeds(self) -> Mapping[str, str]: ...
    @property
    def problem(self) -> Problem | None:
        """The shapes and operations of its graphs, if its programs can be graphs."""

    def files(self) -> list[Path]:
        """Every file that the task depends on."""

    def fingerprints(self) -> dict[str, str]:
        """The SHA-256 of each file, by its place in a copy."""

    def copy_to(self, folder: Path) -> None:
        """Write a copy that needs nothing outside `folder`."""
