"""Ask, run, tell, update the islands, commit. The loop knows no proposer by name."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from evolver.search.executor import Executor, gather
from evolver.search.population import Population
from evolver.search.protocol import Job, Outcome, Proposer, Turn
from evolver.search.source_job import SourceJob
from evolver.search.stopping import (
    EXHAUSTED,
    INTERRUPTED,
    OVERRUN_SECONDS,
    Clock,
    Stopper,
    reached,
)
from evolver.settings import Settings

SEED = "seed"  # the proposer of a task's own starting programs


@dataclass(frozen=True)
class Loop:
    """Outcomes are applied in ask order, so neither timing nor the worker count steers."""

    population: Population
    proposers: Sequence[Proposer]
    executor: Executor
    settings: Settings
    clock: Clock
    stopper: Stopper

    def iterations(self, seeds: Mapping[str, str], starts: Sequence[Job] = ()) -> Iterator[None]:
        """Search until `reason` gives one, yielding after each commit.

        A new run begins with `seeds` on every island, and what each of `starts` finds on its own.
        """
        if not self.population.seeded:
            self._seed(seeds, starts)
            yield
        while self.reason() is None:
            self._iterate()
            yield

    def reason(self) -> str | None:
        """Why the search should end now, if it should."""
        budget = self.settings.budget
        if self.stopper.interrupted:
            return INTERRUPTED
        if limits := reached(budget, self.population.tally):
            return limits[0]
        # With a time or an iteration count to fill, the proposers that can go on do so.
        enough = all if budget.time or budget.max_iterations else any
        return EXHAUSTED if enough(proposer.finished for proposer in self.proposers) else None

    def _seed(self, seeds: Mapping[str, str], starts: Sequence[Job]) -> None:
        jobs = [*(SourceJob(0, source, (), SEED) for source in seeds.values()), *starts]
        outcomes = list(filter(None, self._gather(jobs)))
        if len(outcomes) == len(jobs):
            self.population.seed(SEED, outcomes[: len(seeds)], outcomes[len(seeds) :])
        self.population.commit({})

    def _iterate(self) -> None:
        asked = self._ask()
        names = [proposer.name for proposer, jobs in asked for _ in jobs]
        gathered = self._gather([job for _, jobs in asked for job in jobs])
        finished = [(name, one) for name, one in zip(names, gathered, strict=True) if one]
        if len(finished) < len(gathered):
            self._abandon(finished)
            return
        outcomes = iter(outcome for _, outcome in finished)
        for proposer, jobs in asked:
            proposer.tell([next(outcomes) for _ in jobs])
        if finished or self.reason() is None:
            self.population.advance(finished)
        states: dict[str, Any] = {proposer.name: proposer.state() for proposer in self.proposers}
        self.population.commit({"proposers": states})

    def _ask(self) -> list[tuple[Proposer, Sequence[Job]]]:
        asked: list[tuple[Proposer, Sequence[Job]]] = []
        active = [proposer for proposer in self.proposers if not proposer.finished]
        for proposer in active:
            turn = Turn(
                iteration=self.population.tally.iterations,
                islands=self.population.islands,
                seed=self.settings.seed,
                proposer=proposer.name,
                stop=self.stopper.stop,
                alone=proposer is active[-1] and not any(jobs for _, jobs in asked),
            )
            asked.append((proposer, proposer.ask(turn)))
        return asked

    def _gather(self, jobs: Sequence[Job]) -> list[Outcome | None]:
        max_outage = self.settings.sandbox.max_outage
        outcomes = gather(self.executor, jobs, cut=self._cut, max_outage=max_outage)
        self.population.tally.seconds = self.clock.seconds
        return outcomes

    def _cut(self) -> bool:
        """Whether to drop the jobs that have not started. Time never leaves a run with nothing."""
        has_a_result = self.population.tally.lowest_validation is not None
        return self.stopper.interrupted or (has_a_result and self.clock.past_limit(OVERRUN_SECONDS))

    def _abandon(self, finished: Sequence[tuple[str, Outcome]]) -> None:
        """Leave an iteration for `resume` to repeat exactly.

        Written candidates that were scored count, and may win. Bred ones would come again the same.
        """
        for proposer, outcome in finished:
            if any(one.source for one in outcome.programs) or any(
                one.source for one in outcome.failures
            ):
                self.population.record(proposer, outcome)
        self.population.commit({})
