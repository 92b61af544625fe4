"""All that passes between islands. It arrives a fixed number of iterations after it was sent.

So an island seldom waits for another, and yet what it sees never depends on timing.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from evolver.core.front import front_of
from evolver.search import tuning
from evolver.search.islands import Island, plan_restart, rank
from evolver.store.program import Program, has_graph
from evolver.store.store import Changes, Store

IsParent = Callable[[Program], bool]


@dataclass(frozen=True)
class Migration:
    """What one iteration learns of all islands. Those in `restarting` begin from `founders`."""

    leaders: tuple[Program, ...]
    restarting: frozenset[int] = frozenset()
    founders: tuple[Program, ...] = ()

    def reach(self, island: Island) -> None:
        if island.index in self.restarting:
            island.restart(self.founders)

    def to_json(self) -> dict[str, Any]:
        return {
            "leaders": [program.to_json() for program in self.leaders],
            "restarting": sorted(self.restarting),
            "founders": [program.to_json() for program in self.founders],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        leaders, founders = (
            tuple(map(Program.from_json, data[n])) for n in ("leaders", "founders")
        )
        return cls(leaders, frozenset(data["restarting"]), founders)


class Migrations:
    """Those on their way, by the iteration in which they arrive."""

    def __init__(
        self, store: Store, lag: int, reset_every: int, is_parent: IsParent = has_graph
    ) -> None:
        self._is_parent = is_parent
        self.lag = lag
        self._reset_every = reset_every
        self._by_arrival = {
            int(arrival): Migration.from_json(data)
            for arrival, data in store.facts_of("migration").items()
        }

    def __getitem__(self, iteration: int) -> Migration:
        return self._by_arrival[iteration]

    def begin(self, islands: Sequence[Island], iteration: int, changes: Changes) -> None:
        """Supply what no earlier iteration has sent, in a new run or one of an older version."""
        arrivals = range(iteration, iteration + self.lag + 1)
        if missing := [arrival for arrival in arrivals if arrival not in self._by_arrival]:
            migration = Migration(leaders_of(islands, self._is_parent))
            for arrival in missing:
                self._post(arrival, migration, changes)

    def send(self, islands: Sequence[Island], finished: int, changes: Changes) -> None:
        """Call when `islands` have all finished this many iterations."""
        self._by_arrival.pop(finished - 1, None)
        changes.forget(f"migration/{finished - 1}")
        arrival, leaders = finished + self.lag, leaders_of(islands, self._is_parent)
        resets = self._reset_every and arrival % self._reset_every == 0
        migration = Migration(leaders, *plan_restart(islands)) if resets else Migration(leaders)
        self._post(arrival, migration, changes)

    def _post(self, arrival: int, migration: Migration, changes: Changes) -> None:
        self._by_arrival[arrival] = migration
        changes.facts[f"migration/{arrival}"] = migration.to_json()


def leaders_of(islands: Sequence[Island], is_parent: IsParent = has_graph) -> tuple[Program, ...]:
    """The front of training loss against size, and the best of the leading islands. Best first.

    All can be bred from. Written ones have a front of their own, as the kernel may not take them.
    """
    graphs = [[one for one in island.programs if is_parent(one)] for island in islands]
    bests = {own[0].key: own[0] for own in graphs if own}
    leaders = {
        one.key: one for one in heapq.nsmallest(tuning.LEADING_ISLANDS, bests.values(), key=rank)
    }
    ranked = sorted((one for own in graphs for one in own), key=rank)
    for is_bred in (True, False):
        front = front_of(one for one in ranked if one.estimated == is_bred)
        leaders |= {one.key: one for one in front}
    return tuple(sorted(leaders.values(), key=rank))
