"""How the arguments of an exported `update` become the data of a step."""

from dataclasses import dataclass

from evolver.data.tracks import GAP, OBSERVATION, SEEN
from evolver.errors import InputError
from evolver.export.winner import Winner


@dataclass(frozen=True)
class LogLayout:
    """The columns in the order of `update`'s arrays. Every field but the observation is an input.

    `places` has the array, and the place in it, at which each field of columns begins.
    """

    observed: list[str]
    inputs: list[str]
    estimated: list[str]
    time: str | None
    places: dict[str, tuple[str, int]]
    holds: bool  # whether an earlier value can stand in for a missed one
    predicts: bool
    uses_seen: bool
    uses_dt: bool
    formula: list[str]  # the fields in their order, if a step takes and gives plain numbers alone


def log_layout(winner: Winner) -> LogLayout | None:
    """None for a task that was not made from a log."""
    spec, holds = winner.task.csv, bool(winner.problem.state)
    if spec is None:
        return None
    arrays: dict[str, list[str]] = {"observed": [], "inputs": []}
    places = {}
    for field, columns in spec.columns.items():
        array = "observed" if field == OBSERVATION and holds else "inputs"
        places[field] = array, len(arrays[array])
        arrays[array] += columns
    given = [field for field in winner.fields if field not in places]
    for field in given:
        if not holds or field not in (SEEN, GAP):
            raise InputError(f"The task reads {field!r}, which no column of its log gives.")
    scalars = not any(winner.problem.shapes.get(name, (1,)) for name in (*places, *winner.results))
    is_formula = scalars and not holds and len(places) == len(winner.fields)
    return LogLayout(
        observed=arrays["observed"],
        inputs=arrays["inputs"],
        estimated=spec.truth or arrays["observed"],
        time=spec.time,
        places=places,
        holds=holds,
        predicts=spec.truth is None,
        uses_seen=SEEN in given,
        uses_dt=GAP in given,
        formula=list(places) if is_formula else [],
    )
