"""Which programs a prompt shows, and what it asks for."""

from collections.abc import Iterator, Sequence

import numpy as np

from evolver.llm.prompts.templates import REQUESTS, Request
from evolver.search import tuning
from evolver.search.islands import Island
from evolver.store.program import Program

_ROUND = [request for request in REQUESTS for _ in range(tuning.REQUESTS_A_ROUND[request])]


def request_for(seed: int, number: int) -> Request:
    rounds, place = divmod(number, len(_ROUND))
    order = np.random.default_rng([seed, rounds, 0, 1]).permutation(len(_ROUND))
    return _ROUND[int(order[place])]


def by_softmax(island: Island, rng: np.random.Generator, temperature: float) -> Iterator[Program]:
    """The paper's draws, without replacement."""
    remaining = Island(island.index, len(island.programs), island.programs)
    while remaining.programs:
        (program,) = remaining.sample(rng, 1, temperature)
        remaining.programs = tuple(one for one in remaining.programs if one is not program)
        yield program


def by_place(
    island: Island, elites: Sequence[Program], rng: np.random.Generator, temperature: float
) -> Iterator[Program]:
    """Draws that depend on the order alone, and so work alike for losses of any scale.

    Some begin with the best program of the whole run.
    """
    if elites and rng.random() < tuning.BEST_PARENT_SHARE:
        yield elites[0]
    costs = np.arange(len(island.programs)) * min(tuning.LOSS_A_PLACE / temperature, 1e6)
    yield from _shuffled(island.programs, -costs, rng)


def inspirations(
    elites: Sequence[Program], parents: Sequence[Program], rng: np.random.Generator
) -> Iterator[Program]:
    """Elites of the better half that are neither these parents nor their next of kin."""
    keys = {parent.key for parent in parents}
    kin = keys.union(*(parent.parents[-1:] for parent in parents))
    others = [one for one in elites if one.key not in kin and keys.isdisjoint(one.parents[-1:])]
    better = others[: (len(others) + 1) // 2]
    yield from _shuffled(better, -np.log1p(np.arange(len(better))), rng)


def _shuffled(
    programs: Sequence[Program], log_weights: np.ndarray, rng: np.random.Generator
) -> Iterator[Program]:
    """Weighted draws without replacement, by the Gumbel trick."""
    order = np.argsort(-(log_weights + rng.gumbel(size=len(programs))))
    return (programs[place] for place in order)
