"""The float64 machine as a sandbox service. Each call depends on its message alone."""

from contextlib import suppress

import numpy as np

from evolver.confined.float64.fitting import StepFitter
from evolver.confined.float64.machine import Float64Machine, LoweredStep
from evolver.confined.messages import FittedNumbers, FixedParts, Losses
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph, Slot
from evolver.core.metrics import trajectory_losses
from evolver.core.problem import Array, Problem
from evolver.core.tape import Unsupported
from sandbox.verdict import Status, Verdict

_MOST_WORK = 10**10  # instructions in one run, which is under a minute
_MOST_RECORDED = 10_000_000  # numbers


class GraphRunner:
    def __init__(self, problem: Problem, parts: FixedParts, dataset: Dataset) -> None:
        self._problem, self._parts = problem, parts
        self._machine = Float64Machine(problem, parts, dataset)

    def score(
        self, graphs: list[Graph], dataset: Dataset | None, trace: bool
    ) -> list[Losses | Verdict]:
        """`dataset` stands in for the service's own."""
        machine = (
            self._machine
            if dataset is None
            else Float64Machine(self._problem, self._parts, dataset)
        )
        results = []
        for graph in graphs:
            try:
                results.append(_scored(machine, machine.step(graph), trace))
            except Unsupported as reason:
                results.append(_invalid(str(reason)))
        return results

    def fit(self, jobs: list[tuple[Graph, list[Slot]]], rounds: int) -> list[FittedNumbers]:
        return [self._fit(graph, slots, rounds) for graph, slots in jobs]

    def means(self, graph: Graph) -> Array | None:
        """The mean of each number on each active wire, in one row, unless the graph fails."""
        with suppress(Unsupported), np.errstate(all="ignore"):
            step = self._machine.step(graph, every_wire=True)
            fits = step.recorded[0] * self._machine.dataset.total_steps <= _MOST_RECORDED
            if fits and (values := self._machine.run(step)) is not None:
                # Measured from its first value, a number that never varies has an exact mean.
                first = values[0].copy()
                values -= first
                return np.asarray(first + values.mean(axis=0))
        return None

    def _fit(self, graph: Graph, slots: list[Slot], rounds: int) -> FittedNumbers:
        try:
            step = self._machine.step(graph)
        except Unsupported as reason:
            return FittedNumbers(None, None, _invalid(str(reason)))
        free = [step.numbers[node][place] for node, place in slots]
        curvature = None
        # A graph whose derivative has no room keeps its numbers.
        with suppress(Unsupported), np.errstate(all="ignore"):
            tangent = self._machine.tangent(graph, slots)
            curvature = StepFitter(self._machine, step, free, tangent).fit(rounds)
        score = _scored(self._machine, step, trace=False)
        return FittedNumbers(step.start_values[free], curvature, score)


def _scored(machine: Float64Machine, step: LoweredStep, trace: bool) -> Losses | Verdict:
    problem, dataset = machine.problem, machine.dataset
    if len(step.code) * dataset.total_steps > _MOST_WORK:
        return _invalid("it would take too long")
    with np.errstate(all="ignore"):
        estimates = machine.run(step)
        if estimates is None:
            return _invalid("a value is not finite")
        losses, weights = trajectory_losses(problem, dataset, estimates)
    return Losses(losses, weights, estimates if trace else None)


def _invalid(reason: str) -> Verdict:
    return Verdict(Status.INVALID, detail=reason)
