"""The float64 machine as a sandbox service. Each call depends on its message alone."""

from contextlib import suppress
from typing import Any

import numpy as np

from evolver.confined.float64.fitting import Fitter
from evolver.confined.float64.machine import FixedParts, Machine, Step
from evolver.confined.float64.tape import Unsupported
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.metrics import trajectory_losses
from evolver.core.problem import Problem

Message = dict[str, Any]

_MOST_WORK = 10**10  # instructions in one run, which is under a minute
_MOST_RECORDED = 10_000_000  # numbers


class Evaluator:
    def __init__(self, setup: Message, launcher: object) -> None:
        self._problem = Problem.from_message(setup["problem"])
        before, after = (one and Graph.from_json(one) for one in (setup["before"], setup["after"]))
        helpers = {name: Graph.from_json(graph) for name, graph in setup["helpers"].items()}
        self._parts = FixedParts(before, after, helpers)
        self._machine = Machine(self._problem, self._parts, Dataset(**setup["dataset"]))

    def score(self, message: Message) -> Message:
        """For each graph, its losses or the reason that it has none.

        The message may bring a dataset to use in place of the service's own.
        """
        machine, results = self._machine, []
        if "dataset" in message:
            machine = Machine(self._problem, self._parts, Dataset(**message["dataset"]))
        for graph in map(Graph.from_json, message["graphs"]):
            try:
                step = machine.step(graph)
                results.append(_scored(machine, step, message["trace"]))
            except Unsupported as reason:
                results.append({"failure": str(reason)})
        return {"results": results}

    def fit(self, message: Message) -> Message:
        """For each graph, the new values of its free slots, the curvature there, and its losses."""
        jobs, rounds = message["jobs"], message["rounds"]
        return {"results": [self._fit(graph, slots, rounds) for graph, slots in jobs]}

    def means(self, message: Message) -> Message:
        """The mean of each number on each active wire, in one row, unless the graph fails."""
        with suppress(Unsupported), np.errstate(all="ignore"):
            step = self._machine.step(Graph.from_json(message["graph"]), every_wire=True)
            fits = step.recorded[0] * self._machine.dataset.total_steps <= _MOST_RECORDED
            if fits and (values := self._machine.run(step)) is not None:
                # Measured from its first value, a number that never varies has an exact mean.
                first = values[0].copy()
                values -= first
                return {"results": [{"means": first + values.mean(axis=0)}]}
        return {"results": []}

    def _fit(self, graph: Message, slots: list[list[int]], rounds: int) -> Message:
        try:
            step = self._machine.step(Graph.from_json(graph))
        except Unsupported as reason:
            return {"score": {"failure": str(reason)}, "values": None, "curvature": None}
        free = [step.numbers[node][place] for node, place in slots]
        with np.errstate(all="ignore"):
            curvature = Fitter(self._machine, step, free).fit(rounds)
        score = _scored(self._machine, step, trace=False)
        return {"score": score, "values": step.start_values[free], "curvature": curvature}


def _scored(machine: Machine, step: Step, trace: bool) -> Message:
    problem, dataset = machine.problem, machine.dataset
    if len(step.code) * dataset.total_steps > _MOST_WORK:
        return {"failure": "it would take too long"}
    with np.errstate(all="ignore"):
        estimates = machine.run(step)
        if estimates is None:
            return {"failure": "a value is not finite"}
        losses, weights = trajectory_losses(problem, dataset, estimates)
    return {"losses": losses, "weights": weights, "estimates": estimates if trace else None}
