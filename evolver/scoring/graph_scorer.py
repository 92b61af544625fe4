"""Scores and fits graphs in float64, in the user's own units, on the whole of a dataset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evolver.confined.messages import FittedNumbers, FixedParts, Losses
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Slot
from evolver.core.problem import Array, Problem
from evolver.graph.lift import NotLiftable, lift_helper, lift_stage
from evolver.graph.rewrite.simplifying import constants, with_constants
from evolver.run_log import get_logger
from evolver.scoring.client import Client
from evolver.scoring.python_scorer import summarised
from evolver.scoring.scorer import Score
from sandbox import Sandbox, Verdict
from sandbox.errors import ServiceError

FIT_ROUNDS = 30
_SERVICE = "evolver.confined.float64.service:GraphRunner"
_log = get_logger(__name__)


@dataclass(frozen=True, eq=False)
class Fit:
    """`graph` differs from the one that was fitted in its `free` numbers alone.

    Moving those by `d` adds about `d @ curvature @ d` to the loss. A graph that fails has none.
    """

    graph: Graph
    score: Score
    free: tuple[Slot, ...]
    curvature: Array | None


def constant_slots(graph: Graph) -> tuple[Slot, ...]:
    """Every number of the active nodes."""
    active = graph.active_wires()
    return tuple(slot for slot in constants(graph) if len(graph.inputs) + slot[0] in active)


def fixed_parts(problem: Problem) -> FixedParts:
    """What runs before and after the candidate, and the helpers. Raises `NotLiftable`."""
    stages = problem.before, problem.after
    before, after = (lift_stage(one, problem) if one else None for one in stages)
    helpers = {one.name: lift_helper(one, problem) for one in problem.helpers}
    return FixedParts(before, after, helpers)


class GraphScorer:
    """Thread-safe. It makes no check for replay, so its losses steer and are never reported.

    Raises `NotLiftable` if the task's own code has no graph.
    """

    def __init__(self, box: Sandbox, problem: Problem, dataset: Dataset) -> None:
        if not problem.has_residuals or dataset.truth is None:
            raise NotLiftable("the loss is not a comparison with a truth")
        if any(len(shape) > 2 for shape in problem.shapes.values()):
            raise NotLiftable("a graph has no arrays of more than two axes")
        parts = fixed_parts(problem)
        self._client = Client(box, _SERVICE, problem=problem, parts=parts, dataset=dataset)
        self._has_warned = False

    def score(
        self, graphs: Sequence[Graph], dataset: Dataset | None = None, *, trace: bool = False
    ) -> list[Score]:
        """A graph that fails, or is too large, is `invalid`. `trace` keeps the estimates.

        `dataset` stands in for the scorer's own.
        """
        results = self._client.call(
            "score", list[Losses | Verdict], graphs=graphs, dataset=dataset, trace=trace
        )
        return list(map(summarised, results))

    def fit(
        self, graph: Graph, free: Sequence[Slot] | None = None, *, rounds: int = FIT_ROUNDS
    ) -> Fit:
        """Lower the loss by changing the `free` numbers, which by default are all of them."""
        return self.fit_all([(graph, free)], rounds=rounds)[0]

    def fit_all(
        self, jobs: Sequence[tuple[Graph, Sequence[Slot] | None]], *, rounds: int = FIT_ROUNDS
    ) -> list[Fit]:
        """`fit` for several graphs at once. One whose fit breaks down comes back as it was."""
        chosen = [(one, constant_slots(one) if free is None else tuple(free)) for one, free in jobs]
        try:
            results = self._client.call("fit", list[FittedNumbers], jobs=chosen, rounds=rounds)
        except ServiceError as error:
            if len(chosen) != 1:
                return [self.fit(*job, rounds=rounds) for job in chosen]
            return [self._unfitted(*chosen[0], error)]
        return [_fit(*job, result) for job, result in zip(chosen, results, strict=True)]

    def means(self, graph: Graph) -> list[Array] | None:
        """The mean over all steps of each wire of the pruned graph. None if it fails."""
        graph = graph.pruned()
        means = self._client.call("means", Array | None, graph=graph)
        if means is None:
            return None
        shapes = [*graph.inputs, *(node.shape for node in graph.nodes)]
        parts = np.split(means, np.cumsum([math.prod(shape) for shape in shapes]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]

    def _unfitted(self, graph: Graph, free: tuple[Slot, ...], error: ServiceError) -> Fit:
        (score,) = self.score([graph])
        if not self._has_warned:
            self._has_warned = True
            _log.warning("A fit broke down, so a program keeps its constants", error=str(error))
        return Fit(graph, score, free, None)


def _fit(graph: Graph, free: tuple[Slot, ...], result: FittedNumbers) -> Fit:
    if result.values is not None:
        graph = with_constants(graph, dict(zip(free, result.values.tolist(), strict=True)))
    return Fit(graph, summarised(result.outcome), free, result.curvature)
