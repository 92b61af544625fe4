"""How the arguments of an exported `update` become the data of a step."""

from dataclasses import dataclass

from evolver.core.signal import GAP, Role
from evolver.errors import InputError
from evolver.export.winner import Winner


@dataclass(frozen=True)
class LogLayout:
    """The columns in the order of `update`'s arrays. Every field but a sensor's is an input.

    `places` has the array, and the place in it, at which each field of columns begins. A
    sensor's flags are in the array "seen", which is laid out as "observed" is.
    """

    observed: list[str]
    inputs: list[str]
    estimated: list[str]
    late: list[int]  # the places in "observed" that no track waits for
    time: str | None
    places: dict[str, tuple[str, int]]
    holds: bool  # whether an earlier value can stand in for a missed one
    predicts: bool
    uses_seen: bool
    uses_dt: bool
    formula: list[str]  # the fields in their order, if a step takes and gives plain numbers alone

    def fills(self, array: str, size: int) -> bool:
        """Whether a field of this size is all of that array."""
        return size == len(self.inputs if array == "inputs" else self.observed)


def log_layout(winner: Winner) -> LogLayout | None:
    """None for a task that was not made from a log."""
    spec, holds = winner.task.csv, bool(winner.problem.state)
    if spec is None:
        return None
    arrays: dict[str, list[str]] = {"observed": [], "inputs": []}
    places = {}
    flags = {}
    late: list[int] = []
    for signal in spec.signals:
        if signal.role is not Role.TRUTH:
            array = "observed" if signal.role is Role.OBSERVED and holds else "inputs"
            places[signal.name] = array, len(arrays[array])
            if holds and signal.seen in set(winner.fields) - spec.columns.keys():
                flags[str(signal.seen)] = "seen", len(arrays[array])
            arrays[array] += signal.columns
            if signal.late:
                late += range(places[signal.name][1], len(arrays[array]))
    given = [field for field in winner.fields if field not in places | flags]
    for field in given:
        if not holds or field != GAP:
            raise InputError(f"The task reads {field!r}, which no column of its log gives.")
    scalars = not any(winner.problem.shapes.get(name, (1,)) for name in (*places, *winner.results))
    is_formula = scalars and not holds and len(places) == len(winner.fields)
    return LogLayout(
        observed=arrays["observed"],
        inputs=arrays["inputs"],
        estimated=spec.estimated,
        late=late,
        time=spec.time,
        places=places | flags,
        holds=holds,
        predicts=spec.truth is None,
        uses_seen=bool(flags),
        uses_dt=GAP in given,
        formula=list(places) if is_formula else [],
    )
