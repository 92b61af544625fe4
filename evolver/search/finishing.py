"""The end of a run: choose on validation, then score winner and baselines once on test."""

from dataclasses import asdict, replace

from evolver.scoring.python_scorer import PythonScorer, Score
from evolver.search.bench import Bench
from evolver.search.champion import Champion
from evolver.search.equivalence import equivalent_baselines
from evolver.search.export import exported_source
from evolver.search.population import Population
from evolver.search.selection import choose_winner
from evolver.search.tracing import example, trace_of
from evolver.store.results import Ending, Measured, Traces
from evolver.store.store import Store
from evolver.task.loading import Baseline


def choose(
    bench: Bench, store: Store, population: Population, champion: Champion, *, quick: bool
) -> tuple[Measured, ...]:
    """Crown the winner, and return the float64 front. No test data exists yet."""
    choice = choose_winner(bench, bench.task, population.finalists(), quick=quick)
    if choice is None:
        return ()
    population.keep_finalists()
    population.commit({})
    for program in choice.created:
        parent = store.program(program.parents[0]) if program.parents else None
        population.keep(program, parent.island if parent else 0)
        population.commit({})
    winner = choice.winner
    champion.crown(Measured(choice.source, winner.size, winner.key, winner.validation))
    return tuple(
        Measured(
            exported_source(program, bench.problem), program.size, program.key, program.validation
        )
        for program in choice.front
    )


def conclude(
    bench: Bench, store: Store, best: Measured | None, ending: Ending, *, quick: bool
) -> None:
    """Score on test, and save `ending` with the results. `quick` skips the equivalence check."""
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
    if best and not quick:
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
