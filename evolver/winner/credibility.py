"""Which programs may win on a sensor log, where a gain on a few tracks is easily luck."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evolver.core.dataset import Dataset
from evolver.export.source import exported_source
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.kernel_setup import MAX_STEPS
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.store.program import Program
from evolver.winner import rules
from evolver.winner.comparison import Paired
from evolver.winner.worth import ranked_baselines
from sandbox.gate import Rejection, admit

PROPOSER = "baseline"


def credible(scorers: Scorers, scores: Mapping[Program, Score]) -> dict[Program, Score]:
    """Those that beat the best baseline beyond chance, on validation and on training alike.

    If none does: that baseline, and the simpler programs that are well below it on both.
    """
    scores = {one: score for one, score in scores.items() if _ignores_origin(scorers, one, score)}
    if (best := _best_baseline(scorers)) is None:
        return scores
    baseline, bar = best
    scores = {program: score for program, score in scores.items() if score.loss <= bar.loss}
    if not scores:
        return {baseline: bar}
    # Finalists are picked and shrunk on validation, so a gain there alone may be a fit to it.
    train = _share_of(scorers.dataset("train"))
    training_bar, *training = _scores_on(scorers, train, [baseline, *scores])
    on_validation = Paired(scorers.problem, scorers.dataset("validation"))
    on_training = Paired(scorers.problem, train)
    better, simpler = {}, {baseline: bar}
    for (program, score), trained in zip(scores.items(), training, strict=True):
        pairs = (score, bar), (trained, training_bar)
        is_well_below = all(a.loss <= rules.SIMPLER_FILTER_LOSS * b.loss for a, b in pairs)
        if trained.loss == math.inf:
            continue
        if on_validation.beats(score, bar) and on_training.beats(trained, training_bar):
            better[program] = score
        elif program.size < baseline.size and is_well_below:
            simpler[program] = score
    return better or simpler


def _share_of(data: Dataset) -> Dataset:
    count = min(len(data), math.ceil(len(data) * MAX_STEPS / data.total_steps))
    return data.take(np.linspace(0, len(data) - 1, count))


def _scores_on(scorers: Scorers, data: Dataset, programs: list[Program]) -> list[Score]:
    """They are never reported, so a graph need not be run as Python."""
    scorer, graphs = scorers.on_data(data), None
    with suppress(NotLiftable):
        graphs = GraphScorer(scorers.box, scorers.problem, data)

    def score(program: Program) -> Score:
        if graphs and program.graph:
            (result,) = graphs.score([program.graph], trace=True)
            if result.loss < math.inf:
                return result
        return scorer.score(exported_source(program, scorers.problem), trace=True)

    return scorers.map(score, programs)


def _best_baseline(scorers: Scorers) -> tuple[Program, Score] | None:
    """Of those with the task's own signature, since it may have to stand as the winner."""
    problem, on_validation = scorers.problem, scorers.on("validation")
    ranked = ranked_baselines(scorers)
    for loss, source in ((loss, one.source) for loss, one in ranked if one.problem is problem):
        provided = [helper.name for helper in problem.helpers]
        try:
            admitted = admit(
                source, inputs=len(problem.inputs), outputs=len(problem.outputs), provided=provided
            )
        except Rejection:
            continue
        graph = None
        with suppress(NotLiftable):
            graph = lift_candidate(source, problem)
        size = graph.size if graph else admitted.size
        program = Program(admitted.digest, admitted.source, graph, size, loss, loss, PROPOSER)
        exported = on_validation.score(exported_source(program, problem), trace=True)
        if exported.verdict.loss is not None:
            return replace(program, validation=exported.loss), exported
    return None


def _ignores_origin(scorers: Scorers, program: Program, score: Score) -> bool:
    """A bred program does by construction. A written one is tried on data that has been moved."""
    problem = scorers.problem
    if problem.observation is None or program.estimated:
        return True
    moved = _moved(scorers.dataset("validation"), problem.observation, problem.scored)
    there = scorers.on_data(moved).score(exported_source(program, problem))
    return there.loss <= score.loss * (1 + rules.ORIGIN_TOLERANCE)


def _moved(data: Dataset, observation: str, estimate: str) -> Dataset:
    assert data.truth is not None
    shift = rules.ORIGIN_SHIFT * np.std(data.steps[observation], axis=0)
    return replace(
        data,
        steps=data.steps | {observation: data.steps[observation] + shift},
        constants=data.constants | {estimate: data.constants[estimate] + shift},
        truth=data.truth + shift,
    )
