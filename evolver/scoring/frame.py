"""The units and origins in which the kernel sees a task.

The kernel works in float32, and mutation draws numbers near 1. So each variable is divided by its
unit, and measured from its origin. Graphs outside the kernel are always in the user's own terms.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Array, Problem, Stage
from evolver.graph.rewrite.builder import Builder
from evolver.graph.rewrite.rescaling import Measure, rescaled


class Frame:
    """`problem` is the kernel's. A loss there, times `loss_unit`, is the user's.

    Where the estimate is measured from the observation, a graph is given only their difference,
    and returns the estimate's change. No such graph can depend on the origin.
    """

    def __init__(self, problem: Problem) -> None:
        self._users = self.problem = problem
        self._is_plain = not (problem.units or problem.origins)
        self._estimate = problem.scored
        self._observation = problem.observation
        unit = self._measure(problem.scored).factor
        miss_unit = 1.0 if problem.error_units else unit
        self.loss_unit = miss_unit**problem.metric.degree
        if self._is_plain:
            return
        self.problem = replace(
            problem,
            state={name: self._converted(name, start) for name, start in problem.state.items()},
            metric=problem.metric.in_units(miss_unit),
            periods=tuple(period / unit for period in problem.periods),
            error_units=tuple(size / unit for size in problem.error_units),
            units={},
            origins={},
        )
        if z := self._observation:
            # The data has the observation's steps, and the state is the estimate less the last one.
            x = self._estimate
            self.problem = replace(
                self.problem,
                inputs=tuple(name for name in problem.inputs if name != x),
                before=Stage(f"def f({x}, {z}): return {z} - {x}", (x, z), (z,)),
                after=Stage(f"def f({x}, {z}): return {x} - {z}", (x, z), (x,)),
            )

    def dataset(self, data: Dataset) -> Dataset:
        if self._is_plain:
            return data
        assert data.truth is not None
        steps, constants, truth = dict(data.steps), dict(data.constants), data.truth
        if z := self._observation:
            start = constants.get(self._estimate, self._users.state[self._estimate])
            constants[self._estimate], truth = start - steps[z][data.starts], truth - steps[z]
            steps[z] = np.diff(steps[z], axis=0, prepend=0)
            steps[z][data.starts] = 0
        return replace(
            data,
            steps={name: self._converted(name, values) for name, values in steps.items()},
            constants={name: self._converted(name, values) for name, values in constants.items()},
            truth=self._converted(self._estimate, truth),
        )

    def inward(self, graph: Graph) -> Graph:
        """A graph that depends on the origin becomes the one that it is at the estimate."""
        if self._is_plain:
            return graph
        if self._observation:
            builder, names = Builder(self.problem.input_shapes), self.problem.inputs
            zero = builder.constant(np.zeros(self._users.shapes[self._estimate]))
            given = [names.index(name) if name in names else zero for name in self._users.inputs]
            graph = builder.graph(builder.include(graph, given))
        return rescaled(graph, *map(self._measures, (self.problem.inputs, self.problem.outputs)))

    def outward(self, graph: Graph) -> Graph:
        if self._is_plain:
            return graph
        inputs, outputs = (
            [measure.inverted() for measure in self._measures(names)]
            for names in (self.problem.inputs, self.problem.outputs)
        )
        graph = rescaled(graph, inputs, outputs)
        if not self._observation:
            return graph
        builder = Builder(self._users.input_shapes)
        given = {name: wire for wire, name in enumerate(self._users.inputs)}
        x = given.pop(self._estimate)
        given[self._observation] = builder.apply("subtract", given[self._observation], x)
        results = builder.include(graph, list(given.values()))
        place = self._users.outputs.index(self._estimate)
        if (change := results[place]) is not None:
            results[place] = builder.apply("add", x, change)
        return builder.graph(results)

    def _measure(self, name: str) -> Measure:
        origin = self._users.origins.get(name, 0.0)
        return Measure(self._users.units.get(name, 1.0), 0.0 if isinstance(origin, str) else origin)

    def _measures(self, names: Iterable[str]) -> Sequence[Measure]:
        return [self._measure(name) for name in names]

    def _converted(self, name: str, values: Array) -> Array:
        measure = self._measure(name)
        return (values - measure.offset) / measure.factor
