"""Ask, run, tell, commit. The loop knows no proposer by name."""

import math
import threading
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Protocol

from evolver.search import tuning
from evolver.search.breeding import Breeding
from evolver.search.islands import SEED
from evolver.search.population import Population
from evolver.search.protocol import Breeder, Job, Outcome, Workers, Writer, WritingTurn
from evolver.search.writing import WorkerShare, Writing
from evolver.settings import Settings
from evolver.store.store import Changes, Store

_ENDS_AT_ONCE = ("target", "exact", "patience")  # Other endings wait for the candidates at hand.


class LoopSupervisor(Protocol):
    """The run around the loop."""

    @property
    def workers(self) -> Workers: ...

    @property
    def stop(self) -> threading.Event:
        """Set once the iteration under way is to be the last."""

    def reason(self) -> str | None:
        """Why the search should end now, between two iterations, if it should."""

    def cut(self) -> bool:
        """Whether to drop the jobs that have not begun, even within an iteration."""


class Loop:
    """An iteration is a step of every island or, where nothing breeds, a batch of candidates."""

    def __init__(
        self,
        population: Population,
        store: Store,
        breeders: Sequence[Breeder],
        writers: Sequence[Writer],
        supervisor: LoopSupervisor,
        settings: Settings,
    ) -> None:
        self.population = population
        self.supervisor = supervisor
        self._store = store
        self._breeders = breeders
        self._writers = writers
        self._settings = settings
        self._workers = supervisor.workers
        self._writing = Writing(writers, self._admit)
        self._breeding: Breeding | None = None
        self._share = WorkerShare()
        self._used = 0  # places, by written candidates
        self._states: dict[str, Any] | None = None

    def iterations(self, seeds: Sequence[Job] = (), starts: Sequence[Job] = ()) -> Iterator[None]:
        """Search until the supervisor gives a reason to end, yielding after each iteration.

        A new run puts what `seeds` find on every island, and what `starts` find on their own.
        """
        if not self.population.seeded:
            self._seed(seeds, starts)
            yield
        if not self.population.seeded:
            return
        if breeders := self._breeders:
            self._breeding = Breeding(self.population, self._store, breeders, self._settings.seed)
            self._commit()
        while (reason := self.supervisor.reason()) is None:
            if self._breeding:
                self._breed(self._breeding)
            else:
                self._write()
            self._commit()
            yield
        self._wind_down(reason)

    def _seed(self, shared: Sequence[Job], own: Sequence[Job]) -> None:
        jobs, found = [*shared, *own], dict[int, Outcome]()
        for place, job in enumerate(jobs):
            self._workers.start(job, partial(found.__setitem__, place))
        while len(found) < len(jobs):
            if self.supervisor.cut() and not self._workers.drop_waiting():
                break
            self._workers.collect()
        else:
            outcomes = [found[place] for place in range(len(jobs))]
            self.population.seed(SEED, outcomes[: len(shared)], outcomes[len(shared) :])
        self.population.commit({})

    def _breed(self, breeding: Breeding) -> None:
        has_asked = False
        while not self.supervisor.cut():
            if not has_asked and self._writing.may_ask(has_free_worker=False):
                has_asked = True
                self._writing.ask(self._turn(alone=False))
            self._share_out(breeding)
            if breeding.has_finished_iteration:
                self.population.advance(breeding.take_iteration())
                return
            self._collect()

    def _share_out(self, breeding: Breeding) -> None:
        """Give each free worker a job: a written one if their share allows, or else a step."""
        workers, writing, count = self._workers, self._writing, self._workers.count
        share = max(tuning.WRITTEN_SHARE * count, count - len(breeding.islands))
        due = min(self._share.places(share, self._used), writing.unfinished)
        places = count + count // tuning.WORKERS_A_SPARE_JOB
        writing.start(workers, min(due, places - breeding.running))
        self._used = writing.running
        # A written job makes many short calls, and each would wait behind a spare walk.
        taken = max(due, writing.running)
        places = places - taken if taken else places + 1
        last = (self._settings.budget.max_iterations or math.inf) - 1
        if self.supervisor.stop.is_set():
            last = self.population.tally.iterations
        breeding.start(workers, places, last)

    def _write(self) -> None:
        asked = self._writing.ask(self._turn(alone=True))
        self._collect(wait=False)
        while not self._writing.may_ask(
            has_free_worker=self._writing.running < self._workers.count
        ):
            if self.supervisor.cut():
                return
            self._score_written()
        if asked or self.supervisor.reason() is None:
            self.population.advance(())

    def _wind_down(self, reason: str) -> None:
        """Score what has been paid for. Steps beyond the last iteration are only for a resume."""
        while reason not in _ENDS_AT_ONCE and self._writing.unfinished:
            if self.supervisor.cut():
                break
            self._score_written()
        while self.supervisor.cut() and self._workers.drop_waiting():
            self._collect(in_order=False)
        self._collect(wait=False, in_order=False)

    def _score_written(self) -> None:
        self._writing.start(self._workers, self._workers.count + 1)
        self._collect()

    def _turn(self, *, alone: bool) -> WritingTurn:
        return WritingTurn(
            self.population.tally.iterations,
            self._settings.seed,
            islands=self.population.islands,
            stop=self.supervisor.stop,
            alone=alone,
            elites=self.population.elites,
            meanwhile=partial(self._collect, wait=False),
        )

    def _collect(self, *, wait: bool = True, in_order: bool = True) -> None:
        if self._workers.collect(wait=wait) | self._writing.tell(in_order=in_order):
            self._commit()

    def _admit(self, proposer: str, outcome: Outcome) -> None:
        self.population.admit(proposer, outcome)
        if self._breeding:
            self._breeding.islands[outcome.island].add(outcome.finite_programs)

    def _commit(self) -> None:
        changes = self._breeding.take_changes() if self._breeding else Changes()
        states = {writer.name: writer.state() for writer in self._writers}
        if states != self._states:
            self._states = changes.facts["proposers"] = states
        self.population.commit(changes.facts, changes.forgotten)
