"""The jobs that score what a model replied."""

from dataclasses import dataclass
from typing import Any

from evolver.llm.prompts.view import View
from evolver.llm.replies.candidates import Candidate
from evolver.search.program_job import ProgramJob
from evolver.search.protocol import Outcome
from evolver.search.source_job import SourceJob
from evolver.store.records import Failure
from sandbox.gate import Rejection
from sandbox.verdict import Status

NAME = "llm"


@dataclass(frozen=True)
class VariantJob:
    """One program from a reply, still in the model's argument order and helper names.

    A program task has no `view`.
    """

    island: int
    candidate: Candidate
    parents: tuple[str, ...]
    view: View | None
    exchange: int
    place: int = 0  # among the programs of its reply

    def run(self, scorers: Any) -> Outcome:
        source = self.candidate.source
        if self.candidate.refusal is not None:
            return self._rejected(self.candidate.refusal)
        if self.view is None:
            return ProgramJob(self.island, source, self.parents, NAME).run(scorers)
        try:
            source = self.view.read(source)
        except Rejection as rejection:
            return self._rejected(str(rejection))
        return SourceJob(self.island, source, self.parents, NAME).run(scorers)

    def _rejected(self, reason: str) -> Outcome:
        failure = Failure(Status.REJECTED, reason, self.candidate.source, NAME)
        return Outcome(self.island, verdicts={Status.REJECTED: 1}, failures=(failure,))
