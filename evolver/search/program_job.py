"""Scoring of one whole source on a program task."""

from dataclasses import dataclass
from typing import Any

from evolver.search.protocol import Outcome


@dataclass(frozen=True)
class ProgramJob:
    """The source is kept as it was written. Its outcome has one program, or one failure."""

    island: int
    source: str
    parents: tuple[str, ...]
    proposer: str

    def run(self, scorers: Any) -> Outcome:
        raise NotImplementedError
