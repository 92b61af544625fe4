"""Which programs are worth keeping, and who they descend from."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence

from evolver.search.islands import Island
from evolver.store.program import Program
from evolver.store.store import Store

NOISE = 1e-6  # a smaller relative gain is float32 rounding
MAX_ANCESTORS = 4
_PROGRAMS_REMEMBERED = 20_000


def clearly_below(loss: float, record: float | None, margin: float) -> bool:
    return record is None or loss < record - margin * abs(record)


class Front:
    """The programs that no other beats on both size and validation loss, smallest first."""

    def __init__(self, programs: Iterable[Program] = ()) -> None:
        self.programs = list(programs)

    def offer(self, program: Program) -> bool:
        """Add `program` if it belongs here, and say whether it did."""
        loss = program.validation
        if loss is None or any(
            other.size <= program.size and not clearly_below(loss, other.validation, NOISE)
            for other in self.programs
        ):
            return False
        self.programs = [
            *(other for other in self.programs if other.size < program.size),
            program,
            *(
                other
                for other in self.programs
                if other.size > program.size
                and other.validation is not None
                and clearly_below(other.validation, loss, NOISE)
            ),
        ]
        return True


class Ancestry:
    """Links a program to its nearest stored ancestors, across the many that are not stored."""

    def __init__(self, store: Store, islands: Sequence[Island]) -> None:
        self._store = store
        self._islands = islands
        self._recent: OrderedDict[str, tuple[str, ...]] = OrderedDict()

    def link(self, program: Program) -> tuple[str, ...]:
        """The nearest stored ancestors of a program that has just arrived."""
        found = dict.fromkeys(key for parent in program.parents for key in self._stand_ins(parent))
        ancestors = tuple(key for key in found if key != program.key)[:MAX_ANCESTORS]
        self._remember(program.key, self._recent.get(program.key, ancestors))
        return ancestors

    def mark_stored(self, key: str) -> None:
        self._remember(key, (key,))

    def _stand_ins(self, key: str) -> tuple[str, ...]:
        """The program itself if it is stored, else its own nearest stored ancestors."""
        if key in self._recent:
            return self._recent[key]
        members = (member for island in self._islands for member in island.programs)
        inherited = (member.parents for member in members if member.key == key)
        stand_ins = (key,) if key in self._store else next(inherited, ())
        self._remember(key, stand_ins)
        return stand_ins

    def _remember(self, key: str, stand_ins: tuple[str, ...]) -> None:
        self._recent[key] = stand_ins
        self._recent.move_to_end(key)
        if len(self._recent) > _PROGRAMS_REMEMBERED:
            self._recent.popitem(last=False)
