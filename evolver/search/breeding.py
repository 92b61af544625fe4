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
from evolver.search.protocol import Breeder, BreedingTurn, Job, Outcome, Workers, saved_state
from evolver.store.program import Program
from evolver.store.store import Changes, Store

Told = list[tuple[str, Outcome]]  # outcomes with their proposers' names, in ask order


@dataclass
class _IslandStep:
    iteration: int
    island: Island
    asked: list[tuple[Breeder, Job]]
    outcomes: dict[int, Outcome]  # by place in `asked`


class Breeding:
    """Runs the breeders, for a population that has been seeded."""

    def __init__(
        self, population: Population, store: Store, breeders: Sequence[Breeder], seed: int
    ) -> None:
        self.running = 0  # jobs
        self.islands = [copy.copy(island) for island in population.islands]
        self._population = population
        self._breeders = breeders
        self._seed = seed
        self._resumed_at = population.tally.iterations
        self._finished: defaultdict[int, dict[int, Told]] = defaultdict(dict)
        self._changes = Changes()
        self._idle: list[tuple[int, int]] = []  # a heap of islands, by their next iteration
        saved = store.facts_of("island")
        self._memories: list[dict[str, Any]] = [
            saved.get(str(one.index), {}) for one in self.islands
        ]
        self._seeds = self._restore_seeds(store)
        self._restore_steps(store)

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

    def _restore_seeds(self, store: Store) -> list[Program]:
        """Older versions kept them, with the memories of all islands, as a breeder's state."""
        seeds = store.fact("seeds")
        for breeder in self._breeders:
            old = saved_state(store, breeder.name) or {}
            seeds = old.get("seeds") or seeds
            for memory, chain in zip(self._memories, old.get("chains", ()), strict=False):
                memory.setdefault(breeder.name, chain)
        if seeds is None:
            seeds = [one.to_json() for one in self.islands[0].programs if one.graph]
        self._changes.facts["seeds"] = seeds
        for island in self.islands:
            self._save_memory(island.index)
        return list(map(Program.from_json, seeds))

    def _restore_steps(self, store: Store) -> None:
        for name, saved in store.facts_of("step").items():
            iteration, index = map(int, name.split("/"))
            told = [(proposer, Outcome.from_json(outcome)) for proposer, outcome in saved]
            self._finished[iteration][index] = told
        for island in self.islands:
            index, iteration = island.index, self._resumed_at
            while index in self._finished.get(iteration, ()):
                self._migrate(island, iteration)
                for _, outcome in self._finished[iteration][index]:
                    island.add(outcome.finite_programs)
                iteration += 1
            heapq.heappush(self._idle, (iteration, index))

    def _migrate(self, island: Island, iteration: int) -> None:
        if iteration > self._resumed_at:  # The population has had that one.
            self._population.migrations[iteration].reach(island)

    def _ask(self, iteration: int, index: int) -> _IslandStep:
        island, asked = self.islands[index], []
        self._migrate(island, iteration)
        leaders = self._population.migrations[iteration].leaders
        for breeder in self._breeders:
            memory = self._memories[index].get(breeder.name)
            turn = BreedingTurn(
                iteration,
                self._seed,
                breeder.name,
                seeds=self._seeds,
                leaders=leaders,
                memory=memory,
            )
            asked += [(breeder, job) for job in breeder.ask(turn, island)]
        return _IslandStep(iteration, island, asked, {})

    def _receive(self, step: _IslandStep, place: int, outcome: Outcome) -> None:
        self.running -= 1
        step.outcomes[place] = outcome
        if len(step.outcomes) == len(step.asked):
            self._finish(step)

    def _finish(self, step: _IslandStep) -> None:
        index, told = step.island.index, []
        for place, (breeder, job) in enumerate(step.asked):
            outcome = step.outcomes[place]
            self._memories[index][breeder.name] = breeder.tell(job, outcome)
            step.island.add(outcome.finite_programs)
            told.append((breeder.name, outcome))
        self._finished[step.iteration][index] = told
        saved = [(name, outcome.to_json()) for name, outcome in told]
        self._changes.facts[f"step/{step.iteration}/{index}"] = saved
        self._save_memory(index)
        heapq.heappush(self._idle, (step.iteration + 1, index))

    def _save_memory(self, island: int) -> None:
        self._changes.facts[f"island/{island}"] = dict(self._memories[island])
