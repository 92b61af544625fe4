"""The host's side of the formula search: a task as a table of numbers, and graphs that fit it."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from evolver.confined.messages import Grown, Growth, WeightedRows
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.operations import SCALAR
from evolver.core.problem import Array, Problem
from evolver.scoring.client import Client
from sandbox import Sandbox

_NEEDED = {"add", "multiply", "scale", "constant"}
_MOST_COLUMNS, _MOST_ROWS = 64, 50_000
_FINEST = 3e-14  # as a share of the target: what a few operations in float64 lose
_MEASURED_DIGITS = 6  # Numbers with fewer are taken to be exact, as counts and settings are.
_LARGEST_EXACT_SHARE = 3e-6  # of the target's deviation


def columns_of(problem: Problem) -> list[tuple[int, int | None]]:
    """Each number that a formula can read: its input, and its place there if that is a vector.

    There are none unless the task is a plain regression with the operations for sums of products.
    """
    is_plain = not (problem.is_sequential or problem.before or problem.after)
    if not is_plain or problem.shapes[problem.scored] != SCALAR:
        return []
    columns: list[tuple[int, int | None]] = []
    for wire, shape in enumerate(problem.input_shapes):
        if shape == SCALAR:
            columns.append((wire, None))
        elif len(shape) == 1 and "index" in problem.operations:
            columns += [(wire, place) for place in range(shape[0])]
    return columns if _NEEDED.issubset(problem.operations) and len(columns) <= _MOST_COLUMNS else []


class FormulaTable:
    """One split's scored steps, or a sample from all over them."""

    def __init__(self, problem: Problem, dataset: Dataset) -> None:
        assert dataset.truth is not None
        self._problem = problem
        steps = np.flatnonzero(dataset.is_scored)
        steps = steps[:: 1 + (len(steps) - 1) // _MOST_ROWS]
        owners = np.repeat(np.arange(len(dataset)), dataset.lengths)[steps]
        fields = [
            dataset.steps[name][steps] if name in dataset.steps else dataset.constants[name][owners]
            for name in problem.inputs
        ]
        columns = columns_of(problem)
        self.inputs = np.array([fields[w] if at is None else fields[w][:, at] for w, at in columns])
        self.target, self._scales = dataset.truth[steps], dataset.scales[owners]

    def weighted(self) -> WeightedRows:
        weights = self._scales ** (-1 / self._problem.metric.degree)
        return WeightedRows(self.inputs, self.target, weights)

    def resolution(self) -> float:
        """The share of the target by which rounding alone may make the right formula miss it."""
        written = np.linalg.norm([_rounding(column) for column in (*self.inputs, self.target)])
        size = np.linalg.norm(self.target) or 1.0
        spread = np.linalg.norm(self.target - self.target.mean())
        return max(_FINEST, float(min(2 * written, _LARGEST_EXACT_SHARE * spread / size)))

    def perfect_loss(self) -> float:
        misses = self.resolution() * self.target
        return float(np.mean(self._problem.metric.penalty(misses) / self._scales))


def _rounding(column: Array) -> float:
    """The typical error, as a share of the values, of writing them with the digits they have."""
    sample = column[column != 0][:100].tolist()
    digits = [len(Decimal(repr(number)).normalize().as_tuple().digits) for number in sample]
    typical = float(np.median(digits)) if digits else 0.0
    return float(10.0**-typical) if typical >= _MEASURED_DIGITS else 0.0


class FormulaSearcher:
    def __init__(self, box: Sandbox, problem: Problem, train: Dataset, validation: Dataset) -> None:
        table = FormulaTable(problem, train)
        self._client = Client(
            box,
            "evolver.confined.formulas.service:FormulaSearch",
            problem=problem,
            columns=columns_of(problem),
            train=table.weighted(),
            validation=FormulaTable(problem, validation).weighted(),
            resolution=table.resolution(),
        )

    def grow(self, starts: Sequence[Graph], growth: Growth) -> Grown:
        """Without `starts` that are formulas, it begins from a power law and polynomials."""
        grown: Grown = self._client.call("search", Grown, starts=starts, growth=growth)
        return grown
