"""Scores and fits the many graphs that simplifying and rounding try, on bounded samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Slot
from evolver.core.operations import OPERATIONS
from evolver.core.problem import Array, Problem
from evolver.errors import InputError
from evolver.graph.rewrite.simplifying import constants
from evolver.scoring.frame import Frame
from evolver.scoring.graph_scorer import Fit, GraphScorer
from evolver.scoring.kernel_scorer import KernelScorer
from evolver.scoring.kernel_setup import sample
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.winner import rules

Result = TypeVar("Result")

# What things take, in the unit of effort that `rules` gives.
_EFFORT_A_STEP, _EFFORT_A_NODE = 12, 20_000
_EFFORT_A_REFEREED_STEP = 10
_FEWEST_LANES = 8  # Fewer trajectories side by side take about as long as this many.


@dataclass(frozen=True, eq=False)
class Form:
    """A graph with its losses, which are infinite if it fails. `loss` is over both splits.

    After a fit, moving the free numbers by `d` adds about `d @ curvature @ d` to the loss.
    """

    graph: Graph
    training: float = math.inf
    validation: float = math.inf
    loss: float = math.inf
    losses: Array | None = field(default=None, repr=False)  # of each trajectory of both splits
    curvature: Array | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return self.graph.size


class Workbench(Protocol):
    """Its graphs are in the terms of `frame`, whose problem is `problem`."""

    frame: Frame
    problem: Problem

    def measure(self, graphs: Sequence[Graph]) -> list[Form]: ...

    def fit(self, graph: Graph, free: Sequence[Slot] | None = None) -> Form:
        """With the `free` constants, by default all, fitted on the training data."""

    def screen(self, graphs: Sequence[Graph], *, fit: bool = False) -> list[tuple[Graph, float]]:
        """Rough losses, perhaps after a rough fit. They compare only with each other."""

    def means(self, graph: Graph) -> list[Array]:
        """The mean of each wire of a pruned graph, or nothing where that is not known."""

    def effort(self, graph: Graph, *, screening: bool = False, fit: bool = False) -> int:
        """What it takes to measure, fit or screen one graph."""


def workbench_for(scorers: Scorers) -> Workbench:
    """Raises NotLiftable or InputError for a task on which graphs can only be scored as Python."""
    if scorers.problem.has_residuals:
        return _Float64Workbench(scorers)
    if scorers.kernel is None:
        raise InputError("only the kernel runs graphs under a referee, and this run has none")
    return _RefereedWorkbench(scorers, scorers.kernel)


def _origin_frame(problem: Problem) -> Frame:
    """The user's units, with the estimate as the origin where the task asks for that.

    Whatever is done to a graph in this frame, it cannot come to depend on the origin.
    """
    origins = {problem.scored: problem.observation} if problem.observation else {}
    return Frame(replace(problem, units={}, origins={**origins}))


class _Float64Workbench:
    def __init__(self, scorers: Scorers) -> None:
        self._scorers = scorers
        self.frame = _origin_frame(scorers.problem)
        self.problem = problem = self.frame.problem
        train, validation = (
            sample(problem, self.frame.dataset(scorers.dataset(split)), rules.TRIAL_STEPS)
            for split in ("train", "validation")
        )
        # A long trajectory's first steps say little of the rest.
        few = train if train.is_long else sample(problem, train, rules.SCREENING_STEPS)
        self._train, self._validation = (
            GraphScorer(scorers.box, problem, data) for data in (train, validation)
        )
        is_all = few.total_steps == train.total_steps
        self._few = self._train if is_all else GraphScorer(scorers.box, problem, few)
        self._steps = {True: _lane_steps(few), False: _lane_steps(train)}

    def measure(self, graphs: Sequence[Graph]) -> list[Form]:
        both = (self._in_parts(one.score, graphs) for one in (self._train, self._validation))
        return [_form(*parts) for parts in zip(graphs, *both, strict=True)]

    def fit(self, graph: Graph, free: Sequence[Slot] | None = None) -> Form:
        if not (constants(graph) if free is None else free):
            return self.measure([graph])[0]
        fit = self._train.fit(graph, free, rounds=self._rounds(graph, screening=False))
        form = _form(fit.graph, fit.score, *self._validation.score([fit.graph]))
        return replace(form, curvature=fit.curvature)

    def screen(self, graphs: Sequence[Graph], *, fit: bool = False) -> list[tuple[Graph, float]]:
        if not fit:
            scores = self._in_parts(self._few.score, graphs)
            return [(graph, score.loss) for graph, score in zip(graphs, scores, strict=True)]

        def fitted(part: Sequence[Graph]) -> list[Fit]:
            rounds = self._rounds(graphs[0], screening=True)
            return self._few.fit_all([(graph, None) for graph in part], rounds=rounds)

        return [(one.graph, one.score.loss) for one in self._in_parts(fitted, graphs)]

    def means(self, graph: Graph) -> list[Array]:
        return self._few.means(graph) or []

    def effort(self, graph: Graph, *, screening: bool = False, fit: bool = False) -> int:
        runs = 1 + fit * (self._rounds(graph, screening) + 1) * (len(constants(graph)) + 1)
        return runs * self._run(graph, screening) + _EFFORT_A_NODE * len(graph.nodes)

    def _run(self, graph: Graph, screening: bool) -> int:
        numbers = _EFFORT_A_STEP + sum(
            (OPERATIONS[node.op].cost if node.op in OPERATIONS else 1) * math.prod(node.shape)
            for node in graph.nodes
        )
        return numbers * self._steps[screening] + _EFFORT_A_NODE

    def _rounds(self, graph: Graph, screening: bool) -> int:
        rounds = rules.FIT_EFFORT // (self._run(graph, screening) * (len(constants(graph)) + 1))
        if screening:
            return min(max(rounds // 16, rules.FEWEST_SCREENING_ROUNDS), rules.MOST_FIT_ROUNDS // 4)
        return min(max(rounds, rules.FEWEST_FIT_ROUNDS), rules.MOST_FIT_ROUNDS)

    def _in_parts(
        self, work: Callable[[Sequence[Graph]], list[Result]], graphs: Sequence[Graph]
    ) -> list[Result]:
        """A share of the graphs for each worker."""
        length = max(1, math.ceil(len(graphs) / self._scorers.box.workers))
        parts = [graphs[start : start + length] for start in range(0, len(graphs), length)]
        results = self._scorers.map(work, parts) if len(parts) > 1 else map(work, parts)
        return [result for part in results for result in part]


class _RefereedWorkbench:
    """Under a referee there are no residuals to fit, and only the float32 kernel runs graphs."""

    def __init__(self, scorers: Scorers, kernel: KernelScorer) -> None:
        self._kernel, self.problem = kernel, scorers.problem
        self.frame = _origin_frame(self.problem)
        self._steps = sum(
            sample(self.problem, scorers.dataset(split)).total_steps
            for split in ("train", "validation")
        )

    def measure(self, graphs: Sequence[Graph]) -> list[Form]:
        return [
            Form(graph, one.loss, one.validation, (one.loss + one.validation) / 2)
            if one
            else Form(graph)
            for graph, one in zip(graphs, self._kernel.assess(graphs), strict=True)
        ]

    def fit(self, graph: Graph, free: Sequence[Slot] | None = None) -> Form:
        return self.measure([graph])[0]

    def screen(self, graphs: Sequence[Graph], *, fit: bool = False) -> list[tuple[Graph, float]]:
        return [] if fit else [(form.graph, form.loss) for form in self.measure(graphs)]

    def means(self, graph: Graph) -> list[Array]:
        return []

    def effort(self, graph: Graph, *, screening: bool = False, fit: bool = False) -> int:
        if screening and fit:
            return 0
        return _EFFORT_A_REFEREED_STEP * self._steps * (1 + len(graph.nodes) // 4)


def _lane_steps(data: Dataset) -> int:
    return max(data.total_steps, _FEWEST_LANES * int(data.lengths.max()))


def _form(graph: Graph, training: Score, validation: Score) -> Form:
    if math.inf in (training.loss, validation.loss):
        return Form(graph)
    losses, weights = (
        np.concatenate([getattr(score, name) for score in (training, validation)])
        for name in ("losses", "weights")
    )
    loss = float(losses @ (weights / weights.sum()))
    return Form(graph, training.loss, validation.loss, loss, losses)
