"""Islands that advance on their own, each a few iterations ahead of the population at most.

One island's part of an iteration is a step. A finished step is saved at once, and its island goes
on from it. It enters the population only when all islands have finished that iteration, and then
in the islands' order. So neither timing nor a kill has any part in the result.
"""

import copy
import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from evolver.search.islands import Island
from evolver.search.population import Population
from evolver.search.protocol import Job, Outcome, Proposer, Turn, Workers
from evolver.store.store import Changes, Store

Told = list[tuple[str, Outcome]]  # outcomes with their proposers' names, in ask order


@dataclass
class _Step:
    iteration: int
    island: Island
    asked: list[tuple[Proposer, Job]]
    outcomes: dict[int, Outcome]  # by place in `asked`


class Breeding:
    """Runs the proposers that breed, for a population that has been seeded."""

    def __init__(
        self, population: Population, store: Store, proposers: Sequence[Proposer], seed: int
    ) -> None:
        self.running = 0  # jobs
        self.islands = [copy.copy(island) for island in population.islands]
        self._population = population
        self._proposers = proposers
        self._turn = partial(Turn, seed=seed, alone=False)
        self._resumed_at = population.tally.iterations
        self._finished: defaultdict[int, dict[int, Told]] = defaultdict(dict)
        self._changes = Changes()
        self._idle: list[tuple[int, int]] = []  # a heap of islands, by their next iteration
        self._restore(store)

    @property
    def has_finished_iteration(self) -> bool:
        """Whether every island has finished the iteration that the population needs next."""
        return len(self._finished[self._population.tally.iterations]) == len(self.islands)

    def start(self, workers: Workers, places: int, last: float) -> None:
        """Fill this many places with steps up to iteration `last`, slowest islands first."""
        last = min(last, self._population.tally.iterations + self._population.migrations.lag)
        while self.running < places and self._idle and self._idle[0][0] <= last:
            step = self._ask(*heapq.heappop(self._idle))
            self.running += len(step.asked)
            for place, (_, job) in enumerate(step.asked):
                workers.start(job, partial(self._receive, step, place))
            if not step.asked:
                self._finish(step)

    def take_iteration(self) -> Told:
        iteration = self._population.tally.iterations
        steps = self._finished.pop(iteration)
        for island in steps:
            self._changes.forget(f"step/{iteration}/{island}")
        return [told for island in sorted(steps) for told in steps[island]]

    def take_changes(self) -> Changes:
        changes, self._changes = self._changes, Changes()
        return changes

    def _restore(self, store: Store) -> None:
        for name, saved in store.facts_of("step").items():
            iteration, index = map(int, name.split("/"))
            told = [(proposer, Outcome.from_json(outcome)) for proposer, outcome in saved]
            self._finished[iteration][index] = told
        states = store.facts_of("island")
        for island in self.islands:
            index, iteration = island.index, self._resumed_at
            while index in self._finished.get(iteration, ()):
                self._migrate(island, iteration)
                for _, outcome in self._finished[iteration][index]:
                    island.add(outcome.finite_programs)
                iteration += 1
            heapq.heappush(self._idle, (iteration, index))
            for proposer in self._proposers:
                if (state := states.get(str(index), {}).get(proposer.name)) is not None:
                    proposer.restore_island(index, state)
            self._save_state(index)  # Older versions kept it with the state of all islands.

    def _migrate(self, island: Island, iteration: int) -> None:
        if iteration > self._resumed_at:  # The population has had that one.
            self._population.migrations[iteration].reach(island)

    def _ask(self, iteration: int, index: int) -> _Step:
        island, asked = self.islands[index], []
        self._migrate(island, iteration)
        leaders = self._population.migrations[iteration].leaders
        for proposer in self._proposers:
            if not proposer.finished:
                turn = self._turn(iteration, (island,), proposer=proposer.name, leaders=leaders)
                asked += [(proposer, job) for job in proposer.ask(turn, island)]
        return _Step(iteration, island, asked, {})

    def _receive(self, step: _Step, place: int, outcome: Outcome) -> None:
        self.running -= 1
        step.outcomes[place] = outcome
        if len(step.outcomes) == len(step.asked):
            self._finish(step)

    def _finish(self, step: _Step) -> None:
        index, told = step.island.index, []
        for place, (proposer, job) in enumerate(step.asked):
            outcome = step.outcomes[place]
            proposer.tell(job, outcome)
            step.island.add(outcome.finite_programs)
            told.append((proposer.name, outcome))
        self._finished[step.iteration][index] = told
        saved = [(name, outcome.to_json()) for name, outcome in told]
        self._changes.facts[f"step/{step.iteration}/{index}"] = saved
        self._save_state(index)
        heapq.heappush(self._idle, (step.iteration + 1, index))

    def _save_state(self, island: int) -> None:
        states: dict[str, Any] = {one.name: one.island_state(island) for one in self._proposers}
        self._changes.facts[f"island/{island}"] = states
