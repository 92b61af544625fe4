"""A named quantity that a task's data records."""

from dataclasses import dataclass
from enum import Enum

# The variable that holds the time since a track's last row.
GAP = "dt"
# The sensor and the inputs that the user gave no name.
SENSOR, INPUT = "z", "u"


def flags_of(sensor: str) -> str:
    """The variable that says which of a sensor's columns a step observed."""
    return "seen" if sensor == SENSOR else f"{sensor}_seen"


class Role(Enum):
    OBSERVED = "observed"  # read by a sensor, with noise and misses
    INPUT = "input"  # known, such as a command
    TRUTH = "truth"  # only ever scored against


@dataclass(frozen=True)
class Signal:
    """`name` is its variable. `seen` names the variable that says which columns a step observed.

    `periods` has each column's full turn, which is infinite unless it is an angle. A track begins
    once every column of the signals that are not `late` has had a value. Until then, those read 0.
    """

    name: str
    columns: tuple[str, ...]
    role: Role
    seen: str | None = None
    periods: tuple[float, ...] = ()
    late: bool = False
