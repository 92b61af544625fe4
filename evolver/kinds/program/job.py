"""Scoring of one whole source on a program task."""

import hashlib
from dataclasses import dataclass, replace

from evolver.confined.programs.results import ProgramVerdict
from evolver.scoring.program_scorer import ProgramScorers, program_size
from evolver.search.islands import SEED
from evolver.search.protocol import Outcome
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.task.program.blocks import change_outside_blocks
from sandbox.verdict import Status


@dataclass(frozen=True)
class ProgramJob:
    """The source is kept as it was written. Its outcome has one program, or one failure."""

    island: int
    source: str
    parents: tuple[str, ...]
    proposer: str

    def run(self, scorers: ProgramScorers) -> Outcome:
        if change := change_outside_blocks(scorers.task.start, self.source):
            return self._outcome(ProgramVerdict(Status.REJECTED, detail=change))
        outcome, known = scorers.once(
            self.key, lambda: self._outcome(scorers.on("train").verdict(self.source))
        )
        # A run scores its starting program during set-up, and counts it when the search begins.
        if known and self.proposer != SEED:
            return replace(outcome, island=self.island, verdicts={}, cache_hits=1)
        return outcome

    @property
    def key(self) -> str:
        """Comments count, since an evaluator may read the text."""
        return hashlib.sha256(self.source.strip().encode(errors="replace")).hexdigest()

    def _outcome(self, verdict: ProgramVerdict) -> Outcome:
        if verdict.loss is None:
            failure = Failure(verdict.status, verdict.detail, self.source, self.proposer)
            return Outcome(self.island, verdicts={verdict.status: 1}, failures=(failure,))
        program = Program(
            key=self.key,
            source=self.source,
            graph=None,
            size=program_size(self.source),
            loss=verdict.loss,
            validation=verdict.loss if verdict.complete else None,
            proposer=self.proposer,
            parents=self.parents,
            metrics=verdict.metrics,
            feedback=verdict.feedback,
        )
        return Outcome(self.island, (program,), {Status.OK: 1})
