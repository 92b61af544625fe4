"""Ask, run, tell, update the islands, commit. The loop knows no proposer by name."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from evolver.search.islands import SEED
from evolver.search.population import Population
from evolver.search.protocol import Job, JobMaker, Outcome, Proposer, Turn
from evolver.search.source_job import SourceJob


class Supervisor(Protocol):
    """The run around the loop."""

    def reason(self) -> str | None:
        """Why the search should end now, if it should."""

    def gather(self, jobs: Sequence[Job]) -> list[Outcome | None]:
        """Each job's outcome, in order. None stands for a job that a stop has dropped."""


@dataclass(frozen=True)
class Loop:
    """Outcomes are applied in ask order, so neither timing nor the worker count steers."""

    population: Population
    proposers: Sequence[Proposer]
    supervisor: Supervisor
    seed: int
    stop: threading.Event
    seed_job: JobMaker = SourceJob

    def iterations(self, seeds: Mapping[str, str], starts: Sequence[Job] = ()) -> Iterator[None]:
        """Search until the supervisor gives a reason to end, yielding after each commit.

        A new run begins with `seeds` on every island, and what each of `starts` finds on its own.
        """
        if not self.population.seeded:
            self._seed(seeds, starts)
            yield
        while self.supervisor.reason() is None:
            self._iterate()
            yield

    def _seed(self, seeds: Mapping[str, str], starts: Sequence[Job]) -> None:
        jobs = [*(self.seed_job(0, source, (), SEED) for source in seeds.values()), *starts]
        outcomes = list(filter(None, self.supervisor.gather(jobs)))
        if len(outcomes) == len(jobs):
            self.population.seed(SEED, outcomes[: len(seeds)], outcomes[len(seeds) :])
        self.population.commit({})

    def _iterate(self) -> None:
        asked = self._ask()
        outcomes = self.supervisor.gather([job for _, job in asked])
        done = [(*pair, one) for pair, one in zip(asked, outcomes, strict=True) if one]
        finished = [(proposer.name, outcome) for proposer, _, outcome in done]
        if len(done) < len(asked):
            self._abandon(finished)
            return
        for proposer, job, outcome in done:
            proposer.tell(job, outcome)
        if finished or self.supervisor.reason() is None:
            self.population.advance(finished)
        self.population.commit({"proposers": {one.name: one.state() for one in self.proposers}})

    def _ask(self) -> list[tuple[Proposer, Job]]:
        asked: list[tuple[Proposer, Job]] = []
        active = [proposer for proposer in self.proposers if not proposer.finished]
        iteration, islands = self.population.tally.iterations, self.population.islands
        elites = self.population.elites
        for proposer in active:
            alone = proposer is active[-1] and not asked
            turn = Turn(iteration, islands, self.seed, proposer.name, self.stop, alone, elites)
            asked += [(proposer, job) for island in islands for job in proposer.ask(turn, island)]
        return asked

    def _abandon(self, finished: Sequence[tuple[str, Outcome]]) -> None:
        """Leave an iteration for `resume` to repeat exactly.

        Written candidates that were scored count, and may win. Bred ones would come again the same.
        """
        for proposer, outcome in finished:
            if outcome.failures or any(program.source for program in outcome.programs):
                self.population.record(proposer, outcome)
        self.population.commit({})
