"""Scores a written program by its graph, once a short run of both has shown that they agree.

That is a test and no proof: a source may still fail, or part from its graph, on a later step. So
such a loss only steers the search. Whatever is reported, or wins, is first run in full as Python.
"""

import ast
import math
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Problem
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.replay.checked import CheckedScorer
from evolver.scoring.replay.literals import literals_in
from evolver.scoring.scorer import Score
from sandbox import Limits, Sandbox, Status
from sandbox.gate import Admitted
from sandbox.gate.parsing import parse

# The short run has about this many steps, from the beginnings of a few trajectories or more.
_SHORT_STEPS, _FEWEST_TRAJECTORIES = 256, 4
# On fewer steps than this, the source is done about as soon as the short run and the graph.
_FEWEST_STEPS = 1000
# The two agree if no estimates are further apart than this share of the source's mean error.
_AGREEMENT = 1e-6
_SECONDS_TO_LOAD = 0.02
# A worker holds the data once more for graphs, which must not crowd out the referee's copy.
_MOST_DATA_BYTES = 100 * 2**20


class _GraphFailed(Exception):
    """Only Python can say what becomes of the source."""


class LiftedScorer:
    """A graph can only earn `ok`, replay check included. Every other verdict comes from `python`.

    `python` and `graphs` score on `dataset`, where a source has these `limits`. Thread-safe.
    """

    def __init__(
        self,
        box: Sandbox,
        problem: Problem,
        dataset: Dataset,
        limits: Limits,
        python: CheckedScorer,
        graphs: GraphScorer | None,
    ) -> None:
        self._python = python
        size = sum(one.nbytes for one in (*dataset.steps.values(), *dataset.constants.values()))
        pays = dataset.total_steps >= _FEWEST_STEPS and size <= _MOST_DATA_BYTES
        self._graphs = graphs if pays else None
        if self._graphs:
            self._short_data = _beginnings(dataset)
            short_limits = _prorated(limits, self._short_data.total_steps / dataset.total_steps)
            self._short_python = PythonScorer(box, problem, self._short_data, asdict(short_limits))

    def score(self, source: Admitted, graph: Graph | None) -> Score:
        """`graph` is what the source lifts to, if it does."""
        return (graph and self.by_graph(source, graph)) or self._python.score(source)

    def by_graph(self, source: Admitted, graph: Graph) -> Score | None:
        """None where the source must be run in full."""
        if self._graphs is None:
            return None
        tree = parse(source.source)
        # Lifting passes over an assertion, whose very purpose is to fail on a rare step.
        if any(isinstance(node, ast.Assert) for node in ast.walk(tree)):
            return None
        try:
            if not self._agree(source, graph):
                return None
            score = self._python.check(partial(self._run, graph), literals_in(tree))
        except _GraphFailed:
            return None
        return score if score.verdict.status is Status.OK else None

    def _agree(self, source: Admitted, graph: Graph) -> bool:
        data, python = self._short_data, self._short_python
        claimed = self._run(graph, data, trace=True).estimates
        actual = python.run(python.prepare(source), trace=True).estimates
        if claimed is None or actual is None or data.truth is None:
            return False
        with np.errstate(all="ignore"):
            # Where the truth begins later, the estimates' own steps stand in for their errors.
            errors = data.truth - actual if data.is_scored.any() else np.diff(actual, axis=0)
            return bool(np.abs(claimed - actual).max() <= _AGREEMENT * np.nanmean(np.abs(errors)))

    def _run(self, graph: Graph, dataset: Dataset | None = None, *, trace: bool = False) -> Score:
        assert self._graphs
        (score,) = self._graphs.score([graph], dataset, trace=trace)
        if score.verdict.status is not Status.OK:
            raise _GraphFailed
        return score


def _beginnings(dataset: Dataset) -> Dataset:
    """The first steps of trajectories from all over the dataset."""
    needed = math.ceil(_SHORT_STEPS * len(dataset) / dataset.total_steps)
    count = min(len(dataset), max(_FEWEST_TRAJECTORIES, needed))
    chosen = dataset.take(np.linspace(0, len(dataset) - 1, count))
    return chosen.cut(math.ceil(_SHORT_STEPS / count))


def _prorated(limits: Limits, share: float) -> Limits:
    """A source that would run out of time on all the data does so on this share of it."""
    seconds = min(limits.cpu_seconds, limits.wall_seconds)
    return replace(limits, cpu_seconds=min(seconds, share * seconds + _SECONDS_TO_LOAD))
