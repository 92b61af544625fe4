"""A user's own proposer, which deals in source text alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from evolver.errors import InputError
from evolver.search.islands import Island
from evolver.search.protocol import Job, JobMaker, Outcome, Writer, WritingTurn
from evolver.settings import Settings
from evolver.store.program import Program, program_source
from evolver.task.protocol import AnyTask
from sandbox.verdict import Status

PARENTS = 2


@dataclass(frozen=True)
class Candidate:
    """A source with its verdict. `loss` is on the training set, and only `ok` has one.

    On a program task, `loss` is minus the score, and `metrics` and `feedback` are the evaluator's.
    """

    source: str
    status: Status
    loss: float | None
    detail: str = ""
    metrics: dict[str, float] = field(default_factory=dict, compare=False)
    feedback: str = ""


class SourceProposer(Protocol):
    """Runs in your process. What it returns is untrusted, and runs only in the sandbox."""

    def ask(self, parents: Sequence[Candidate], rng: np.random.Generator) -> Iterable[str]:
        """New sources for one island. `parents` are two of its programs, or none at first.

        Returning nothing for every island of an iteration means that the proposer has finished.
        """

    def tell(self, results: Sequence[Candidate]) -> None:
        """The iteration's sources with their verdicts, in the order in which they were given."""


class CustomProposer(Writer):
    name = "custom"

    def __init__(
        self, task: AnyTask, settings: Settings, proposer: SourceProposer, job: JobMaker
    ) -> None:
        self._job = job
        self._problem = task.problem
        self._temperature = settings.islands.temperature
        self._proposer = proposer
        self._was_asked = False
        self._asked: list[Job] = []  # in the last turn
        self._results: dict[int, Candidate] = {}  # by the job's identity, as two may be equal

    @property
    def finished(self) -> bool:
        return self._was_asked and not self._asked

    def ask(self, turn: WritingTurn) -> Sequence[Job]:
        self._was_asked, self._results = True, {}
        self._asked = [job for island in turn.islands for job in self._jobs(turn, island)]
        return self._asked

    def _jobs(self, turn: WritingTurn, island: Island) -> list[Job]:
        rng = turn.rng(island.index)
        parents = island.sample(rng, PARENTS, self._temperature)
        shown = [_scored(program_source(parent, self._problem), parent) for parent in parents]
        keys = tuple(parent.key for parent in parents)
        sources = _sources(self._proposer.ask(shown, rng))
        return [self._job(island.index, source, keys, self.name) for source in sources]

    def tell(self, job: Any, outcome: Outcome) -> None:
        self._results[id(job)] = _result(job.source, outcome)
        if len(self._results) == len(self._asked):
            self._proposer.tell([self._results[id(one)] for one in self._asked])


def _sources(answer: object) -> list[str]:
    if isinstance(answer, Iterable) and not isinstance(answer, str):
        sources = list(answer)
        if all(isinstance(source, str) for source in sources):
            return sources
    raise InputError("A proposer's ask must return a list of strings, each one a candidate file.")


def _scored(source: str, program: Program) -> Candidate:
    return Candidate(source, Status.OK, program.loss, "", dict(program.metrics), program.feedback)


def _result(source: str, outcome: Outcome) -> Candidate:
    if outcome.programs:
        return _scored(source, outcome.programs[0])
    (failure,) = outcome.failures
    return Candidate(source, failure.status, None, failure.detail)
