"""Test scores, boiled down to what a report plots."""

import numpy as np

from evolver.scoring.python_scorer import Score
from evolver.store.results import Trace
from evolver.task.dataset import Dataset
from evolver.task.problem import Array, Problem

MAX_POINTS = 2000
MAX_COMPONENTS = 12


def trace_of(score: Score, problem: Problem, dataset: Dataset) -> Trace | None:
    """None for a program that failed."""
    if score.verdict.loss is None or score.losses is None:
        return None
    losses = score.losses[:MAX_POINTS].tolist()
    if score.estimates is None or dataset.truth is None:
        return Trace(losses, [], [])
    misses = (score.estimates - dataset.truth).reshape(dataset.total_steps, -1)
    errors = (misses**2 if problem.metric == "squared" else np.abs(misses)).sum(axis=1)
    scaled = errors / np.repeat(dataset.scales, dataset.lengths)
    steps = np.arange(dataset.total_steps) - np.repeat(dataset.starts, dataset.lengths)
    step_errors = np.bincount(steps, scaled) / np.bincount(steps)
    return Trace(losses, step_errors[:MAX_POINTS].tolist(), example(score.estimates, dataset))


def example(values: Array | None, dataset: Dataset) -> list[list[float]]:
    """The rows of the first trajectory, or the first rows where each trajectory is one step."""
    if values is None:
        return []
    rows = values if dataset.total_steps == len(dataset) else values[dataset.rows(0)]
    flat: list[list[float]] = rows.reshape(len(rows), -1)[:MAX_POINTS, :MAX_COMPONENTS].tolist()
    return flat
