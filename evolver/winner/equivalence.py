"""Whether a program computes the same estimates as a task's baselines."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array
from evolver.scoring.python_scorer import PythonScorer
from evolver.task.step.task import Baseline, Task
from sandbox import Sandbox

_STEPS = 8_000
_MIN_TRAJECTORIES = 16
# Estimates are the same if they differ by rounding: this share of the error, or of their size.
_SHARE_OF_ERROR = 1e-5
_SHARE_OF_VALUE = 1e-9


def equivalent_baselines(box: Sandbox, task: Task, source: str) -> tuple[str, ...]:
    """The baselines that agree with `source` at every step of inputs that no split uses.

    This is evidence, not proof. Under a custom referee, the loss on each case is compared.
    """
    if not task.baselines:
        return ()
    dataset = _sample(task.dataset("fresh"))

    def estimates(program: Baseline) -> Array | None:
        scorer = PythonScorer(box, program.problem, dataset, task.limits)
        return scorer.score(program.source, trace=True).estimates

    with ThreadPoolExecutor(box.workers) as threads:
        programs = [Baseline(source, task.problem), *task.baselines.values()]
        ours, *theirs = threads.map(estimates, programs)
    truth = None if task.problem.referee else dataset.truth
    return tuple(
        name
        for name, other in zip(task.baselines, theirs, strict=True)
        if ours is not None and other is not None and _agree(ours, other, truth)
    )


def _sample(dataset: Dataset) -> Dataset:
    count = max(_MIN_TRAJECTORIES, len(dataset) * _STEPS // dataset.total_steps)
    if count >= len(dataset):
        return dataset
    return dataset.take(np.linspace(0, len(dataset) - 1, count).astype(np.int64))


def _agree(ours: Array, theirs: Array, truth: Array | None) -> bool:
    error = 0.0 if truth is None else float(np.nanmedian(np.abs(theirs - truth)))
    return bool(np.allclose(ours, theirs, rtol=_SHARE_OF_VALUE, atol=_SHARE_OF_ERROR * error))
