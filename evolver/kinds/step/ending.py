"""The end of a run: choose the winner, and store the programs that choosing it made."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from evolver.core.problem import Problem
from evolver.export.source import exported_source
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.scoring.scorers import Scorers
from evolver.search.population import Population
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.results import INTERRUPTED, REPEATABLE, Measured
from evolver.store.store import Store
from evolver.winner.best_so_far import BestSoFar
from evolver.winner.select import choose_winner
from evolver.winner.simplify import PROPOSER, annealed


def choose(
    scorers: Scorers,
    store: Store,
    population: Population,
    so_far: BestSoFar,
    reason: str,
    settings: Settings,
) -> tuple[Measured, ...]:
    """Save the winner, and return the float64 front. No test data exists yet."""
    quick, finalists = reason == INTERRUPTED, population.finalists()
    if reason == "target":
        for program in annealed(scorers, settings, finalists):
            population.keep(program, 0)
            finalists.append(program)
    entrants = _few(finalists) if quick else finalists
    # Which programs were confirmed depends on timing, so a repeatable ending cannot use them.
    if so_far.best and reason not in REPEATABLE:
        entrants = [*entrants, *_unless_entered(so_far.best, entrants, store, scorers.problem)]
    choice = choose_winner(scorers, entrants, quick=quick, target=settings.budget.target)
    if choice is None:
        return ()
    population.keep_finalists()
    population.commit({})
    known = {program.key for program in finalists}
    for program in (program for program in choice.front if program.key not in known):
        parent = store.program(program.parents[0]) if program.parents else None
        population.keep(program, parent.island if parent else 0)
        population.commit({})

    def measured(one: Program) -> Measured:
        return Measured(exported_source(one, scorers.problem), one.size, one.key, one.validation)

    so_far.save(measured(choice.winner))
    return tuple(map(measured, choice.front))


def _few(finalists: Sequence[Program]) -> list[Program]:
    """The best two bred and the best two written programs, which bounds the time of a choice."""
    ranked = sorted(finalists, key=lambda one: (one.validation is None, one.estimate))
    bred = [program for program in ranked if program.estimated]
    return bred[:2] + [program for program in ranked if not program.estimated][:2]


def _unless_entered(
    confirmed: Measured, entrants: Sequence[Program], store: Store, problem: Problem
) -> list[Program]:
    """The best program so far, which misleading estimates may have pushed off the front."""
    loss, key = confirmed.validation_loss, confirmed.key or ""
    if loss is None or any(program.key == key for program in entrants):
        return []
    if stored := store.program(key):
        return [replace(stored.program, validation=loss)]
    graph = None
    with suppress(NotLiftable):
        graph = lift_candidate(confirmed.source, problem)
    return [Program(key, confirmed.source, graph, confirmed.size or 0, loss, loss, PROPOSER)]
