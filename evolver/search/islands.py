"""Populations that evolve apart, and the reset that lets the strong ones take over."""

from collections.abc import Iterable, Sequence

import numpy as np

from evolver.store.program import Program


def rank(program: Program) -> tuple[float, int, str]:
    """A total order, best first, so that nothing depends on the order of arrival."""
    return program.loss, program.size, program.key


class Island:
    """The best programs found here by training loss: best first, with distinct keys."""

    def __init__(self, index: int, capacity: int, programs: Iterable[Program] = ()) -> None:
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
        self.programs = tuple(sorted(by_key.values(), key=rank)[: self.capacity])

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


def reset_weakest(islands: Sequence[Island]) -> None:
    """Clear the weaker half of the islands, and restart each from the best island's best."""
    ranked = sorted(islands, key=lambda island: rank(island.best) if island.best else (np.inf,))
    founder = ranked[0].best
    if founder is not None:
        for island in ranked[(len(ranked) + 1) // 2 :]:
            island.programs = (founder,)
