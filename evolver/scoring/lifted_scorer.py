"""Scores a written program by running its graph, wherever Python is sure to agree."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.graph.lift import NotLiftable
from evolver.graph.lift.literal import Transcript, transcribe
from evolver.scoring.fixed_code import admitted_helpers
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.python_scorer import exchanges
from evolver.scoring.replay.checked import CheckedScorer
from evolver.scoring.replay.literals import Literals, literals_in
from evolver.scoring.scorer import Score
from sandbox import Limits, Status
from sandbox.gate import Admitted
from sandbox.gate.parsing import parse

# About twice what Python takes on a slow machine. A program that might meet a limit is left to it.
_SECONDS_A_SYNTAX_STEP, _SECONDS_A_CALL, _SECONDS_AN_EXCHANGE = 1e-6, 4e-5, 1e-4
_SECONDS_TO_LOAD = 0.1
_MEMORY_MB = 64
# A worker holds the data once more for graphs, which must not crowd out the referee's copy.
_MOST_DATA_BYTES = 100 * 2**20


class _InDoubt(Exception):
    """The graph failed, or rounding decides its loss. Only Python can give the verdict."""


@dataclass(frozen=True)
class Written:
    """A program that has passed the gate, and its graph if it lifts to the letter."""

    admitted: Admitted
    transcript: Transcript | None
    literals: Literals


def read_written(admitted: Admitted, problem: Problem) -> Written:
    tree, transcript = parse(admitted.source), None
    if not problem.referee:
        with suppress(NotLiftable):
            shapes = problem.input_shapes, problem.output_shapes
            transcript = transcribe(tree, *shapes, admitted_helpers(problem))
    return Written(admitted, transcript, literals_in(tree))


class LiftedScorer:
    """Gives the verdict that `python` would, and its loss up to rounding. Thread-safe.

    A graph can only earn `ok`, replay check included. Every other verdict comes from `python`.
    """

    def __init__(
        self, python: CheckedScorer, graphs: GraphScorer | None, dataset: Dataset, limits: Limits
    ) -> None:
        self._python = python
        size = sum(one.nbytes for one in (*dataset.steps.values(), *dataset.constants.values()))
        has_room = limits.memory_mb >= _MEMORY_MB and size <= _MOST_DATA_BYTES
        self._graphs = graphs if graphs and graphs.is_literal and has_room else None
        seconds = min(limits.cpu_seconds, limits.wall_seconds) - _SECONDS_TO_LOAD
        seconds -= _SECONDS_AN_EXCHANGE * exchanges(dataset)
        self._seconds_a_step = seconds / dataset.total_steps

    def score(self, program: Written) -> Score:
        return self.by_graph(program) or self._python.score(program.admitted)

    def by_graph(self, program: Written) -> Score | None:
        """None where the Python path must decide."""
        transcript = program.transcript
        if not (self._graphs and transcript) or _seconds(transcript) > self._seconds_a_step:
            return None
        try:
            score = self._python.check(partial(self._run, transcript), program.literals)
        except _InDoubt:
            return None
        return score if score.verdict.status is Status.OK else None

    def _run(
        self, transcript: Transcript, dataset: Dataset | None = None, *, trace: bool = False
    ) -> Score:
        assert self._graphs
        score = self._graphs.score_cautiously(transcript.graph, dataset, trace=trace)
        if score.verdict.status is not Status.OK:
            raise _InDoubt
        return score


def _seconds(transcript: Transcript) -> float:
    return _SECONDS_A_SYNTAX_STEP * transcript.syntax_steps + _SECONDS_A_CALL * transcript.calls
