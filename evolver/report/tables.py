"""What is known of a filter, as tables of text for the page and the terminal alike."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evolver.store.results import BAND, Constant, Measured
from evolver.store.summary import Summary

WITHIN = f"Within {BAND} sd"
NO_CHANGE = "No change beat the tuned EKF, so it is the winner."
GAIN = "A change's gain is the share by which the validation loss falls through it."
_MOST_ELEMENT_ROWS = 4


@dataclass(frozen=True)
class Table:
    """The first `labels` columns hold words, and the others numbers."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    labels: int = 1
    note: str = ""


def constants_table(summary: Summary) -> Table:
    """A short array has a row for each element. A longer one has a line for each of its rows."""
    rows = [row for constant in summary.constants for row in _constant_rows(constant)]
    return Table("Constants", ("Constant", "Guess", "Tuned EKF", "Winner"), rows)


def uncertainty_tables(summary: Summary) -> list[Table]:
    found, tables = summary.uncertainty, []
    if found and found.overall:
        errors = [
            *found.columns.items(),
            *[("(together)", found.overall)] * (len(found.columns) > 1),
        ]
        rows = [(name, _number(one.rms), f"{one.within:.1%}") for name, one in errors]
        note = f"About 95% should lie within {BAND} standard deviations (sd), given many tracks."
        header = "Column", "RMS error", WITHIN
        tables.append(Table("The winner's errors on test", header, [*rows], note=note))
    if found and found.innovations:
        tables.append(
            Table(
                "Its innovations on test, in standard deviations",
                ("Sensor", "Column", "Readings", "Mean", "RMS", WITHIN),
                [
                    (
                        *(one.sensor, one.column, f"{one.count:,}"),
                        *(f"{one.mean:+.2f}", f"{one.rms:.2f}", f"{one.within:.1%}"),
                    )
                    for one in found.innovations
                ],
                labels=2,
                note="A sensor that the filter understands has a mean near 0 and an RMS near 1.",
            )
        )
    return tables


def changes_phrase(program: Measured) -> str:
    """What tells one filter of a system's front from another."""
    return ", ".join(program.changes) or ("the tuned EKF" if program.size == 0 else "")


def _constant_rows(constant: Constant) -> list[tuple[str, ...]]:
    values = constant.guess, constant.baseline, constant.winner
    shape = np.shape(constant.winner)
    if not 0 < np.size(constant.winner) <= _MOST_ELEMENT_ROWS or not shape:
        return [(constant.name, *map(_cell, values))]
    return [
        (
            f"{constant.name}{list(index)}",
            *(_cell(one if one is None else np.broadcast_to(one, shape)[index]) for one in values),
        )
        for index in np.ndindex(shape)
    ]


def _cell(value: ArrayLike | None) -> str:
    if value is None:
        return "-"
    return ";\n".join(", ".join(map(_number, row)) for row in np.atleast_2d(value))


def _number(value: float) -> str:
    return f"{value:.4g}"
