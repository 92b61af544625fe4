"""Programs and failures as a prompt shows them. Each piece is capped and audited by itself.

A piece that would leak is left out, so that nothing which a candidate wrote can end a run.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import structlog

from evolver.audit.leaks import LeakDetector
from evolver.llm.prompts.subject import Subject
from evolver.llm.prompts.templates import Parent, Setback
from evolver.llm.replies.candidates import ReplyProgram
from evolver.store.program import Program
from evolver.store.records import Failure
from sandbox.verdict import Status

log = structlog.get_logger(__name__)

# A candidate that fails on held-out data can put that data into its error message.
HELD_OUT = "on validation: "
_HELD_OUT_CAUSE = "it worked on the training data, but not on other data"


class Screen:
    """Says whether a text may go into a prompt."""

    def __init__(self, detector: LeakDetector) -> None:
        self.detector = detector
        self._withheld = 0
        self.passes = lru_cache(maxsize=512)(self._passes)

    def first(self, *texts: str) -> str:
        """The first of these that may be shown, or nothing."""
        return next((text for text in texts if self.passes(text)), "")

    def passes_code(self, source: str, *, searched: bool = True) -> bool:
        return self.passes(f"```python\n{source}\n```", searched)

    def _passes(self, text: str, searched: bool = True) -> bool:
        findings = self.detector.check(text, "part of a prompt", searched=searched)
        self._withheld += bool(findings)
        if findings and self._withheld.bit_count() == 1:
            log.warning("A text would leak, so it is not shown", finding=str(findings[0]))
        return not findings


class Presenter(ABC):
    """How one kind of task shows its programs to a model, and finds new ones in a reply.

    A `plain` prompt has no names, feedback or data, as blind and the paper's prompts do not.
    """

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.plain = subject.task.blind or subject.paper
        self.screen = Screen(LeakDetector(subject))

    @abstractmethod
    def main(self, program: Program) -> Parent | None:
        """The parent that is to be changed. None for a program that no prompt may show."""

    def other(self, program: Program) -> Parent | None:
        return self.main(program)

    @abstractmethod
    def setback(self, failure: Failure, *, with_source: bool) -> Setback: ...

    @abstractmethod
    def filled(self, parents: list[Parent], wanted: int, rng: np.random.Generator) -> list[Parent]:
        """With stand-ins, where parents are lacking and a prompt says too little without them."""

    def seeds(self) -> list[Parent]:
        """The parents of an example that needs no run."""
        return []

    def may_simplify(self, main: Program | None) -> bool:
        """Whether that is worth asking of this main parent. None is a stand-in."""
        return True

    def about_training(self) -> dict[str, Any]:
        """The fields of a brief that describe the training data."""
        return {}

    @abstractmethod
    def candidates(
        self, reply: str, main: Program | None, *, cut_short: bool
    ) -> list[ReplyProgram]:
        """The programs in the reply to a prompt with this main parent."""


def distinct_causes(failures: Sequence[Failure]) -> list[tuple[Failure, int]]:
    """The latest failure of each cause, with how many share it, newest first."""
    groups: dict[tuple[Status, str], list[Failure]] = {}
    for failure in reversed(failures):
        cause = re.sub(r"\d[\d.e+-]*", "", cause_of(failure))
        groups.setdefault((failure.status, cause), []).append(failure)
    return [(group[0], len(group)) for group in groups.values()]


def cause_of(failure: Failure) -> str:
    return _HELD_OUT_CAUSE if failure.detail.startswith(HELD_OUT) else failure.detail
