"""Populations that evolve apart, and the reset that lets the strong ones take over."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from evolver.core.front import front_of
from evolver.search import tuning
from evolver.store.program import Program

SEED = "seed"  # the proposer of a task's own starting programs


def rank(program: Program) -> tuple[float, int, str]:
    """A total order, best first, so that nothing depends on the order of arrival."""
    return program.loss, program.size, program.key


class Island:
    """The best programs found here by training loss: best first, with distinct keys.

    CGP can breed only from graphs, so proposals that do not lift leave some places to them.
    With `keeps_front`, a bred graph that is smaller than all better ones stays beyond the capacity.
    """

    def __init__(
        self, index: int, capacity: int, programs: Iterable[Program] = (), keeps_front: bool = False
    ) -> None:
        self._keeps_front = keeps_front
        self.index = index
        self.capacity = capacity
        self.programs: tuple[Program, ...] = ()
        self.add(programs)

    @property
    def best(self) -> Program | None:
        return self.programs[0] if self.programs else None

    def add(self, programs: Iterable[Program]) -> None:
        """A newcomer replaces the member with its key, so that inactive nodes can drift."""
        by_key = {program.key: program for program in (*self.programs, *programs)}
        ranked = sorted(by_key.values(), key=rank)
        kept, dropped = ranked[: self.capacity], ranked[self.capacity :]
        places = math.ceil(tuning.SHARE_KEPT_FOR_GRAPHS * self.capacity)
        lacking = places - sum(program.graph is not None for program in kept)
        if lacking > 0 and (intruders := sum(map(_crowds_out_graphs, kept))):
            graphs = [program for program in dropped if program.graph][: min(lacking, intruders)]
            # The best always stays, so an island of capacity 1 may hold a graph beside it.
            leaving = [one.key for one in kept[:0:-1] if _crowds_out_graphs(one)][: len(graphs)]
            kept = [program for program in kept if program.key not in leaving] + graphs
        if self._keeps_front and dropped:
            keys = {one.key for one in (*kept, *front_of(one for one in ranked if one.estimated))}
            kept = [program for program in ranked if program.key in keys]
        self.programs = tuple(kept)

    def restart(self, founders: Sequence[Program]) -> None:
        """Keep only the founders, and whatever has overtaken them since they were chosen."""
        self.programs = tuple(one for one in self.programs if rank(one) < rank(founders[0]))
        self.add(founders)

    def sample(self, rng: np.random.Generator, n: int, temperature: float) -> list[Program]:
        """`n` draws with replacement, with probability ∝ exp(-loss / temperature).

        An empty island gives none.
        """
        if not self.programs:
            return []
        losses = np.array([program.loss for program in self.programs])
        with np.errstate(over="ignore"):
            weights = np.exp((losses[0] - losses) / temperature)
        drawn = rng.choice(len(losses), size=n, p=weights / weights.sum())
        return [self.programs[index] for index in drawn]


def plan_restart(islands: Sequence[Island]) -> tuple[frozenset[int], tuple[Program, ...]]:
    """The weaker half of the islands, and their founders: the best island's best.

    If that one does not lift, the best graph of all goes with it.
    """
    ranked = sorted(islands, key=lambda island: rank(island.best) if island.best else (np.inf,))
    founder = ranked[0].best
    if founder is None:
        return frozenset(), ()
    founders = [founder]
    if _crowds_out_graphs(founder):
        graphs = (program for island in islands for program in island.programs if program.graph)
        founders += sorted(graphs, key=rank)[:1]
    return frozenset(one.index for one in ranked[(len(ranked) + 1) // 2 :]), tuple(founders)


def _crowds_out_graphs(program: Program) -> bool:
    """A task has only a few seeds, but there is no end to what a model writes."""
    return program.graph is None and program.proposer != SEED
