"""Scoring of a candidate that was written as text: a model's, a user's or a task's seed."""

from collections import Counter
from dataclasses import dataclass, replace

from evolver.core.front import clearly_below
from evolver.core.graph import Graph
from evolver.core.problem import Problem
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.scoring.scorers import Scorers
from evolver.search.elites import behaviour_of
from evolver.search.protocol import Outcome
from evolver.store.program import Program
from evolver.store.records import Failure
from sandbox.gate import Admitted, Rejection, admit
from sandbox.verdict import Status

FIT = "fit"  # the proposer of a program whose constants were tuned


@dataclass(frozen=True)
class SourceJob:
    """Gate, score and lift one source. The first program of the outcome is the source itself.

    If it lifts and tuning its constants lowers the loss, the tuned child follows. The paper's
    preset tunes nothing.
    """

    island: int
    source: str
    parents: tuple[str, ...]
    proposer: str

    def run(self, scorers: Scorers) -> Outcome:
        problem = scorers.problem
        try:
            admitted = admit(
                self.source,
                inputs=len(problem.inputs),
                outputs=len(problem.outputs),
                provided=[helper.name for helper in problem.helpers],
            )
        except Rejection as rejection:
            return self._failed(Status.REJECTED, str(rejection))
        outcome, known = scorers.once(admitted.digest, lambda: self._score(scorers, admitted))
        if known:
            return replace(outcome, island=self.island, verdicts={}, cache_hits=1)
        return outcome

    def _score(self, scorers: Scorers, admitted: Admitted) -> Outcome:
        graph = _lifted(admitted.source, scorers.problem)
        training = scorers.lifted("train").score(admitted, graph)
        train = training.verdict
        if train.loss is None:
            return self._failed(train.status, train.detail)
        validation = scorers.lifted("validation").score(admitted, graph).verdict
        if validation.loss is None:
            return self._failed(validation.status, f"on validation: {validation.detail}")
        program = Program(
            key=admitted.digest,
            source=admitted.source,
            graph=graph,
            size=graph.size if graph else admitted.size,
            loss=train.loss,
            validation=validation.loss,
            proposer=self.proposer,
            parents=self.parents,
            written="" if scorers.task.blind else self.source,
            behaviour=behaviour_of(training.losses),
        )
        programs = (program, *_fitted(scorers, program))
        return Outcome(self.island, programs, Counter({Status.OK: len(programs)}))

    def _failed(self, status: Status, detail: str) -> Outcome:
        failure = Failure(status, detail, self.source, self.proposer)
        return Outcome(self.island, verdicts={status: 1}, failures=(failure,))


def _lifted(source: str, problem: Problem) -> Graph | None:
    try:
        return lift_candidate(source, problem)
    except NotLiftable:
        return None


def _fitted(scorers: Scorers, program: Program) -> list[Program]:
    graph = program.graph
    if scorers.paper or scorers.kernel is None or graph is None:
        return []
    if not any(node.numbers for node in graph.nodes):
        return []
    (tuned,) = scorers.kernel.assess([graph], fit=True)
    # A gain within float32's error is no gain.
    if not tuned or not clearly_below(tuned.loss, program.loss, 1e-5):
        return []
    return [Program.from_graph(tuned.graph, tuned.loss, tuned.validation, FIT, (program.key,))]
