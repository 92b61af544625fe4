"""The formula search as a sandbox service. Each call depends on its message alone."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from evolver.confined.formulas import algebra
from evolver.confined.formulas.graphs import GraphWriter, to_formula
from evolver.confined.formulas.model import Model
from evolver.confined.formulas.rows import Rows, Work
from evolver.confined.formulas.search import NUMERICAL_FAULTS, Search
from evolver.confined.formulas.settling import Fitted, unsettled
from evolver.confined.formulas.terms import Term
from evolver.confined.messages import Assessed, Grown, Growth, WeightedRows
from evolver.core.graph import Graph
from evolver.core.problem import Problem

Check = Callable[[Term], bool]

_FITTED_ROWS = 5000
_SURVIVORS = 6


class FormulaSearch:
    def __init__(
        self,
        problem: Problem,
        columns: list[tuple[int, int | None]],
        train: WeightedRows,
        validation: WeightedRows,
        resolution: float,
    ) -> None:
        self._columns = columns
        self._is_output = [name == problem.scored for name in problem.outputs]
        self._writer = GraphWriter(problem.input_shapes, self._columns, problem.operations)
        # A formula that is not defined for an input is no use, whichever split the input is in.
        positive = np.hstack([train.inputs, validation.inputs]).min(axis=1) > 0
        self._train, self._validation = (
            Rows(
                **vars(split),
                positive=positive,
                operations=frozenset(problem.operations),
                resolution=resolution,
                metric=problem.metric,
            )
            for split in (train, validation)
        )

    def search(self, starts: list[Graph], growth: Growth) -> Grown:
        rng = np.random.default_rng(growth.seed)
        order = rng.permutation(len(self._train))
        with np.errstate(all="ignore"):
            rows = self._weighted(self._train.take(order[: growth.rows]), growth.evenness)
            search = Search(rows, growth.price, growth.ceiling, rng)
            search.run(list(self._formulas(starts)), growth.work)
            fitted_rows = self._train.take(order[:_FITTED_ROWS])
            results: list[Assessed] = []
            has_room = partial(self._has_room, nodes=growth.nodes)
            for found in _survivors(search, growth.price, has_room):
                with suppress(*NUMERICAL_FAULTS):
                    results += self._result(found.formula, fitted_rows, has_room)
        return Grown(tuple(results), search.tried, search.failed)

    def _weighted(self, rows: Rows, evenness: float) -> Rows:
        """Where the target spans powers of ten, its small values show a formula's shape too."""
        sizes = np.abs(rows.target)
        typical = float(np.square(np.sqrt(sizes).mean())) or 1.0
        weights = rows.weights / (sizes + evenness * typical)
        return replace(rows, weights=weights, work=Work())

    def _formulas(self, graphs: Iterable[Graph]) -> Iterator[Term]:
        for graph in graphs:
            with suppress(*NUMERICAL_FAULTS):
                if formula := to_formula(
                    graph.pruned(), self._is_output.index(True), self._columns
                ):
                    yield formula

    def _has_room(self, formula: Term, nodes: int | None) -> bool:
        with suppress(*NUMERICAL_FAULTS):
            return nodes is None or len(self._writer.graph(formula, self._is_output).nodes) <= nodes
        return False

    def _result(self, formula: Term, rows: Rows, has_room: Check) -> Iterator[Assessed]:
        """The formula fitted under the task's own loss, unless it fails on some row."""
        model = Model(formula, rows)
        model.fit(unsettled(model), 10, 1e-5)
        formula = algebra.cheapest(algebra.normal(model.formula()), rows.positive.tolist())
        graph = self._writer.graph(formula, self._is_output)
        loss, validation = (_loss(formula, split) for split in (self._train, self._validation))
        is_allowed = has_room(formula) and {node.op for node in graph.nodes} <= rows.operations
        if math.isfinite(loss + validation) and is_allowed:
            yield Assessed(graph, loss, validation)


def _loss(formula: Term, rows: Rows) -> float:
    return float(np.mean(rows.metric.penalty(-Model(formula, rows).values.misses) * rows.shares))


def _survivors(search: Search, price: float, has_room: Check) -> list[Fitted]:
    """The best formulas at prices from somewhat below the search's to far above it."""
    options = [one for one in search.found.values() if has_room(one.formula)]
    prices = np.geomspace(price / 2, 0.5, 12).tolist()
    best = [min(options, key=partial(Fitted.merit, price=at)) for at in prices if options]
    return list(dict.fromkeys(filter(None, [search.exact, *best])))[:_SURVIVORS]
