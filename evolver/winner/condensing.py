"""Looks for shorter graphs that do as well as the best one.

A search that meets its target stops in the middle of a chain, with a program that nothing has yet
pressed to be short. Other endings have had their time for that.
"""

from collections.abc import Sequence
from functools import partial

from evolver.scoring.frame import Frame
from evolver.scoring.kernel_scorer import Walk
from evolver.scoring.scorers import Scorers
from evolver.search.methods import anneals
from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.proposers.graph_jobs import WalkJob, nodes_of, operations_of
from evolver.search.protocol import Outcome
from evolver.settings import Settings
from evolver.store.program import Program

_ROUNDS, _WALKS = 4, 4
_WORK, _SAMPLES = 100_000_000, 4_000
# Warm enough to pass through a longer form on the way to a shorter one.
_TEMPERATURE, _PARSIMONY, _TOLERANCE = 0.002, 0.005, 0.7
_ROUNDING = 1e-5


def condensed(scorers: Scorers, settings: Settings, programs: Sequence[Program]) -> list[Program]:
    """Ever shorter equals of the best bred program, each a child of the one before.

    They are found by annealing, so a run that does not anneal has none.
    """
    bred = [one for one in programs if one.estimated and one.validation is not None]
    if not bred or not scorers.kernel or not anneals(settings):
        return []
    best = min(bred, key=lambda one: (one.estimate, one.size, one.key))
    ceiling, line = best.estimate + _ROUNDING * abs(best.estimate), [best]
    for first_seed in range(0, _ROUNDS * _WALKS, _WALKS):
        walk = partial(_walk, scorers, settings, line[-1])
        outcomes = scorers.map(walk, range(first_seed, first_seed + _WALKS))
        found = (one for outcome in outcomes for one in outcome.programs if one.estimate <= ceiling)
        shortest = min((line[-1], *found), key=lambda one: one.size)
        if shortest is not line[-1]:
            line.append(shortest)
    return line[1:]


def _walk(scorers: Scorers, settings: Settings, start: Program, seed: int) -> Outcome:
    assert start.graph
    walk = Walk(
        operations=operations_of(scorers.task, settings),
        nodes=nodes_of(scorers.task, settings),
        seed=seed,
        work=_WORK,
        samples=_SAMPLES,
        temperature=_TEMPERATURE,
        parsimony=_PARSIMONY,
        tolerance=_TOLERANCE,
    )
    graph = Frame(scorers.problem).inward(start.graph).pruned()
    return WalkJob(0, AnnealingProposer.name, graph, (start.key,), walk).run(scorers)
