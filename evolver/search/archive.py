"""Which programs are worth keeping, and who they descend from."""

from collections import OrderedDict
from collections.abc import Sequence
from itertools import chain
from typing import Protocol

from evolver.core.front import front_of
from evolver.search.islands import Island
from evolver.store.program import Program
from evolver.store.store import Store

NOISE = 1e-6  # a smaller relative gain is float32 rounding
# Each stored step of a curve is this much lower than the last. That bounds the database by how
# far the loss falls, not by how long the run lasts.
CLEAR_GAIN = 1e-3
MAX_ANCESTORS = 4
_REMEMBERED_AN_ISLAND = 200


class Archive(Protocol):
    """Keeps notable programs of all islands. Offering it its own programs again rebuilds it."""

    programs: list[Program]

    def offer(self, program: Program) -> bool:
        """Add `program` if it belongs here, and say whether it did."""


class Front:
    """The programs that no other beats on both size and validation loss, smallest first."""

    def __init__(self, *, estimated: bool = True) -> None:
        self._estimated = estimated
        self.programs: list[Program] = []

    def offer(self, program: Program) -> bool:
        if program.validation is None or program.estimated != self._estimated:
            return False
        by_size = sorted([*self.programs, program], key=lambda one: one.size)
        front = front_of(by_size, lambda one: one.estimate, NOISE)
        if front == self.programs:
            return False
        self.programs = list({one.size: one for one in front}.values())
        return True


class Ancestry:
    """Links a program to its nearest stored ancestors, across the many that are not stored."""

    def __init__(self, store: Store, islands: Sequence[Island]) -> None:
        self._store = store
        self._islands = islands
        self._recent: OrderedDict[str, tuple[str, ...]] = OrderedDict()

    def link(self, program: Program, island: int) -> tuple[str, ...]:
        """The nearest stored ancestors of a program that has just arrived on an island."""
        stand_ins = (self._stand_ins(parent, island) for parent in program.parents)
        found = dict.fromkeys(chain.from_iterable(stand_ins))
        ancestors = tuple(key for key in found if key != program.key)[:MAX_ANCESTORS]
        self._remember(program.key, self._recent.get(program.key, ancestors))
        return ancestors

    def mark_stored(self, key: str) -> None:
        self._remember(key, (key,))

    def _stand_ins(self, key: str, home: int) -> tuple[str, ...]:
        """The program itself if it is stored, else its own nearest stored ancestors."""
        stand_ins = self._recent.get(key)
        if stand_ins is None:
            islands = chain([self._islands[home]], self._islands)
            members = (member for island in islands for member in island.programs)
            inherited = (member.parents for member in members if member.key == key)
            stand_ins = (key,) if key in self._store else next(inherited, ())
        self._remember(key, stand_ins)
        return stand_ins

    def _remember(self, key: str, stand_ins: tuple[str, ...]) -> None:
        self._recent[key] = stand_ins
        self._recent.move_to_end(key)
        if len(self._recent) > _REMEMBERED_AN_ISLAND * len(self._islands):
            self._recent.popitem(last=False)
