"""The end of a run: choose on validation, then score winner and baselines once on test."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from evolver.scoring.python_scorer import PythonScorer, Score
from evolver.search.archive import clearly_below
from evolver.search.bench import Bench
from evolver.search.champion import Champion
from evolver.search.equivalence import equivalent_baselines
from evolver.search.export import exported_source
from evolver.search.population import CLEAR_GAIN, Population
from evolver.search.selection import choose_winner
from evolver.search.stopping import INTERRUPTED, REPEATABLE
from evolver.search.tracing import example, trace_of
from evolver.store.program import Program
from evolver.store.results import Ending, Measured, Traces
from evolver.store.store import Store
from evolver.task.loading import Baseline


def choose(
    bench: Bench, store: Store, population: Population, champion: Champion, reason: str
) -> tuple[Measured, ...]:
    """Crown the winner, and return the float64 front. No test data exists yet."""
    quick, finalists = reason == INTERRUPTED, population.finalists()
    choice = choose_winner(bench, bench.task, _few(finalists) if quick else finalists, quick=quick)
    if choice is None:
        return ()
    population.keep_finalists()
    population.commit({})
    for program in choice.created:
        parent = store.program(program.parents[0]) if program.parents else None
        population.keep(program, parent.island if parent else 0)
        population.commit({})
    winner = choice.winner
    front = tuple(
        Measured(
            exported_source(program, bench.problem), program.size, program.key, program.validation
        )
        for program in choice.front
    )
    # Which programs were confirmed depends on timing, so a repeatable ending cannot use them.
    if champion.best and reason not in REPEATABLE and _outclasses(champion.best, winner):
        return (
            *(one for one in front if (one.size or 0) < (champion.best.size or 0)),
            champion.best,
        )
    champion.crown(Measured(choice.source, winner.size, winner.key, winner.validation))
    return front


def _few(finalists: Sequence[Program]) -> list[Program]:
    """The best two bred and the best two written programs, which bounds the time of a choice."""
    ranked = sorted(
        finalists,
        key=lambda one: (
            one.validation is None,
            one.loss if one.validation is None else one.validation,
        ),
    )
    bred = [program for program in ranked if program.estimated]
    return bred[:2] + [program for program in ranked if not program.estimated][:2]


def _outclasses(confirmed: Measured, winner: Program) -> bool:
    """As happens when misleading estimates have pushed a sound program off the front."""
    loss = confirmed.validation_loss
    return loss is not None and clearly_below(loss, winner.validation, CLEAR_GAIN)


def conclude(bench: Bench, store: Store, best: Measured | None, ending: Ending) -> None:
    """Score on test, and save the results. An interrupt skips the equivalence check."""
    task, problem, dataset = bench.task, bench.problem, bench.dataset("test")

    def on_test(program: Baseline) -> Score:
        scorer = bench.python("test")
        if program.problem is not problem:
            scorer = PythonScorer(bench.box, program.problem, dataset, task.limits)
        return scorer.score(program.source, trace=True)

    winners = [Baseline(best.source, problem)] if best else []
    scores = bench.map(on_test, [*task.baselines.values(), *winners])
    by_name = dict(zip(task.baselines, scores, strict=False))
    baselines = {
        name: _tested(Measured(task.baselines[name].source), score)
        for name, score in by_name.items()
    }
    traces = Traces(
        truth=example(dataset.truth, dataset),
        winner=trace_of(scores[-1], problem, dataset) if best else None,
        baselines={
            name: trace
            for name, score in by_name.items()
            if (trace := trace_of(score, problem, dataset))
        },
    )
    ending = replace(ending, baselines=baselines)
    if best and ending.reason != INTERRUPTED:
        same = equivalent_baselines(bench.box, task, best.source)
        ending = replace(ending, equivalent_to=list(same))
    store.remember(
        best=asdict(_tested(best, scores[-1])) if best else None,
        ending=ending.to_json(),
        traces=traces.to_json(),
    )


def _tested(program: Measured, score: Score) -> Measured:
    verdict = score.verdict
    failure = f"{verdict.status.value}: {verdict.detail}" if verdict.loss is None else ""
    return replace(program, test_loss=verdict.loss, test_stderr=verdict.stderr, failure=failure)
