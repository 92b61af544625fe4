"""The end of a run: crown the winner, and store the programs that choosing it made."""

from collections.abc import Sequence

from evolver.export.source import exported_source
from evolver.running.stopping import REPEATABLE
from evolver.scoring.scorers import Scorers
from evolver.search.archive import CLEAR_GAIN, clearly_below
from evolver.search.population import Population
from evolver.store.program import Program
from evolver.store.results import INTERRUPTED, Measured
from evolver.store.store import Store
from evolver.winner.champion import Champion
from evolver.winner.selection import choose_winner


def choose(
    scorers: Scorers, store: Store, population: Population, champion: Champion, reason: str
) -> tuple[Measured, ...]:
    """Crown the winner, and return the float64 front. No test data exists yet."""
    quick, finalists = reason == INTERRUPTED, population.finalists()
    choice = choose_winner(scorers, _few(finalists) if quick else finalists, quick=quick)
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

    winner, front = choice.winner, tuple(map(measured, choice.front))
    # Which programs were confirmed depends on timing, so a repeatable ending cannot use them.
    # On a log, the lowest validation loss is not enough to win.
    may_stand = reason not in REPEATABLE and not scorers.task.is_log
    if champion.best and may_stand and _outclasses(champion.best, winner):
        smaller = (one for one in front if (one.size or 0) < (champion.best.size or 0))
        return (*smaller, champion.best)
    champion.crown(measured(winner))
    return front


def _few(finalists: Sequence[Program]) -> list[Program]:
    """The best two bred and the best two written programs, which bounds the time of a choice."""
    ranked = sorted(finalists, key=lambda one: (one.validation is None, one.estimate))
    bred = [program for program in ranked if program.estimated]
    return bred[:2] + [program for program in ranked if not program.estimated][:2]


def _outclasses(confirmed: Measured, winner: Program) -> bool:
    """As happens when misleading estimates have pushed a sound program off the front."""
    loss = confirmed.validation_loss
    return loss is not None and clearly_below(loss, winner.validation, CLEAR_GAIN)
