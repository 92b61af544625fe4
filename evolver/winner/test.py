"""Scores the winner and the baselines once on test, compares them, and keeps what is plotted."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from evolver.core.dataset import Dataset
from evolver.core.metrics import step_errors
from evolver.core.problem import Array, Problem
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.store.results import INTERRUPTED, Ending, Measured, Trace, Traces
from evolver.store.store import Store
from evolver.task.step.caveats import baseline_caveat
from evolver.task.step.task import Baseline, Task
from evolver.winner.comparison import Paired
from evolver.winner.uncertainty import Calibration
from sandbox import Sandbox

MAX_POINTS = 2000
MAX_COMPONENTS = 12
_COMPARED_STEPS = 8_000
_FEWEST_COMPARED = 16
# Estimates are the same if they differ by rounding: this share of the error, or of their size.
_SHARE_OF_ERROR = 1e-5
_SHARE_OF_VALUE = 1e-9


def conclude(
    scorers: Scorers,
    store: Store,
    best: Measured | None,
    ending: Ending,
    baselines: Mapping[str, Baseline] | None = None,
) -> None:
    """Score on test, and save the results. An interrupt skips the equivalence check.

    `baselines` stand in for the task's own.
    """
    task, problem, dataset = scorers.task, scorers.problem, scorers.dataset("test")
    baselines = task.baselines if baselines is None else baselines

    def on_test(program: Baseline) -> Score:
        return scorers.on("test", program.problem).score(program.source, trace=True)

    winners = [Baseline(best.source, problem)] if best else []
    scores = scorers.map(on_test, [*baselines.values(), *winners])
    by_name = dict(zip(baselines, scores, strict=False))
    tested = {
        name: _tested(Measured(baselines[name].source), score) for name, score in by_name.items()
    }
    traced = {name: _trace(score, problem, dataset) for name, score in by_name.items()}
    winner = _trace(scores[-1], problem, dataset) if best else None
    traces = Traces(
        _example(dataset.truth, dataset), winner, {n: t for n, t in traced.items() if t}
    )
    ending = replace(ending, baselines=tested)
    if winner and (problem.covariance or problem.innovations):
        calibration = Calibration(problem, task.csv, dataset, scores[-1])
        ending = replace(ending, uncertainty=calibration.summary())
        traces = replace(traces, bands=calibration.bands(), scatters=calibration.scatters())
    rivals = {name: score for name, score in by_name.items() if score.verdict.loss is not None}
    if best and rivals and scores[-1].verdict.loss is not None:
        name = min(rivals, key=lambda name: rivals[name].loss)
        comparison = Paired(problem, dataset).compare(scores[-1], rivals[name], name)
        ending = replace(ending, comparison=replace(comparison, caveat=baseline_caveat(task)))
    if best and ending.reason != INTERRUPTED:
        same = equivalent_baselines(scorers.box, task, best.source, baselines)
        ending = replace(ending, equivalent_to=list(same))
    store.remember(
        best=asdict(_tested(best, scores[-1])) if best else None,
        ending=ending.to_json(),
        traces=traces.to_json(),
    )


def equivalent_baselines(
    box: Sandbox, task: Task, source: str, baselines: Mapping[str, Baseline] | None = None
) -> tuple[str, ...]:
    """The baselines that agree with `source` at every step of inputs that no split uses.

    This is evidence, not proof. Under a custom referee, the loss on each case is compared.
    """
    baselines = task.baselines if baselines is None else baselines
    if not baselines:
        return ()
    dataset = _sample(task.dataset("fresh"))

    def estimates(program: Baseline) -> Array | None:
        scorer = PythonScorer(box, program.problem, dataset, task.limits)
        return scorer.score(program.source, trace=True).estimates

    with ThreadPoolExecutor(box.workers) as threads:
        programs = [Baseline(source, task.problem), *baselines.values()]
        ours, *theirs = threads.map(estimates, programs)
    truth = dataset.truth if task.problem.has_truth else None
    return tuple(
        name
        for name, other in zip(baselines, theirs, strict=True)
        if ours is not None and other is not None and _agree(ours, other, truth)
    )


def _sample(dataset: Dataset) -> Dataset:
    count = max(_FEWEST_COMPARED, len(dataset) * _COMPARED_STEPS // dataset.total_steps)
    if count >= len(dataset):
        return dataset
    return dataset.take(np.linspace(0, len(dataset) - 1, count).astype(np.int64))


def _agree(ours: Array, theirs: Array, truth: Array | None) -> bool:
    error = 0.0 if truth is None else float(np.nanmedian(np.abs(theirs - truth)))
    return bool(np.allclose(ours, theirs, rtol=_SHARE_OF_VALUE, atol=_SHARE_OF_ERROR * error))


def _tested(program: Measured, score: Score) -> Measured:
    verdict = score.verdict
    failure = f"{verdict.status.value}: {verdict.detail}" if verdict.loss is None else ""
    return replace(program, test_loss=verdict.loss, test_stderr=verdict.stderr, failure=failure)


def _trace(score: Score, problem: Problem, dataset: Dataset) -> Trace | None:
    """None for a program that failed."""
    if score.verdict.loss is None or score.losses is None:
        return None
    losses = score.losses[:MAX_POINTS].tolist()
    if score.estimates is None or dataset.truth is None:
        return Trace(losses, [], [])
    scaled = step_errors(problem, dataset, score.estimates) / dataset.scales.repeat(dataset.lengths)
    # Steps are numbered among those of their trajectory that are scored.
    earlier: NDArray[np.int64] = np.cumsum(dataset.is_scored) - dataset.is_scored
    steps = (earlier - earlier[dataset.starts].repeat(dataset.lengths))[dataset.is_scored]
    means = np.bincount(steps, scaled[dataset.is_scored]) / np.bincount(steps)
    return Trace(losses, means[:MAX_POINTS].tolist(), _example(score.estimates, dataset))


def _example(values: Array | None, dataset: Dataset) -> list[list[float]]:
    """The first trajectory's scored steps, or the first rows where each is a trajectory."""
    if values is None:
        return []
    rows = (
        values
        if dataset.total_steps == len(dataset)
        else values[dataset.rows(0)][dataset.is_scored[dataset.rows(0)]]
    )
    flat: list[list[float]] = rows.reshape(len(rows), -1)[:MAX_POINTS, :MAX_COMPONENTS].tolist()
    return flat
