"""Totals, means and the like, which a spreadsheet leaves among the measurements."""

import re
import warnings
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.data.notes import Flags, Indices, Note, note_on
from evolver.errors import InputError

_TOTAL = re.compile(r"(.{1,40} )?(grand |sub-? ?)?totals?( .{1,40})?", re.IGNORECASE)
_SUM = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt", re.IGNORECASE)
_MEAN = re.compile(r"average|mean", re.IGNORECASE)
_STATISTIC = re.compile(
    r"sums?|summe|gesamt|somme|suma|totale|totaal|итого|合计|合計|\u03a3"
    r"|averages?|avg|means?|mittelwert|moyenne|media|promedio|median|mode"
    r"|s\.?d|st(d|andard)?\.? ?(dev(iation)?|err(or)?)(\.[sp])?|std|sem?|var(iance)?"
    r"|min(imum)?|max(imum)?|range|count|n|(25|50|75)%",
    re.IGNORECASE,
)
_FEWEST_SUMMED = 5


def total_label(row: list[str]) -> str | None:
    """A total may stand anywhere, such as under each group."""
    return next((cell.strip() for cell in row if _TOTAL.fullmatch(cell.strip(" :"))), None)


def summary_label(row: list[str]) -> str | None:
    labels = (cell.strip() for cell in row if _STATISTIC.fullmatch(cell.strip(" :.=")))
    return total_label(row) or next(labels, None)


def refuse_closing_total(place: str, previous: list[str], last: list[str]) -> None:
    for above, cell in zip(previous, last, strict=False):
        label = cell.strip(" :")
        if cell != above and (_SUM.fullmatch(label) or _MEAN.fullmatch(label)):
            raise InputError(f"{place}: the last row, {cell!r}, is a summary. Remove it.")


def find_summaries(
    path: Path, columns: list[Array], lines: Indices, labels: Mapping[int, str]
) -> tuple[Flags, list[Note]]:
    """Which rows sum up others. A label alone does not tell, since 'average' may be a grade."""
    is_labelled = np.isin(lines, list(labels))
    is_summary, start, stop = np.zeros_like(is_labelled), 0, 0
    for row in np.flatnonzero(is_labelled).tolist():
        if row and not is_labelled[row - 1]:
            start, stop = stop, row
        # Only the closing rows are held against the whole table, which keeps the time linear.
        parts = [slice(start, stop), *([slice(None)] if is_labelled[row:][:100].all() else [])]
        is_summary[row] = any(
            _sums_up(
                [one[row] for one in columns], [one[part][~is_labelled[part]] for one in columns]
            )
            for part in parts
        )
    closing = np.logical_and.accumulate(is_labelled[::-1])[::-1]
    is_summary |= closing & (is_summary & closing).any()
    if not is_labelled[-1]:
        is_summary[-1] = _is_unlabelled_total(columns)
    last_label = labels.get(int(lines[-1]), "")
    if not is_summary[-1] and len(labels) == 1 and _SUM.fullmatch(last_label.strip(" :")):
        refuse_closing_total(f"{path}:{lines[-1]}", [""], [last_label])
    notes = []
    if is_summary.any():
        notes.append(note_on(path, lines[is_summary], "a summary is left out.", mends=True))
    if len(doubtful := lines[is_labelled & ~is_summary]):
        remark = (
            f"the label {labels[doubtful[0]]!r} suggests a summary, but the numbers do not, so the "
            "row is read as data. Remove it if it is not."
        )
        notes.append(note_on(path, doubtful, remark))
    return is_summary, notes


def _sums_up(cells: list[float], columns: list[Array]) -> bool:
    """Whether most of a row's numbers are one and the same statistic of their columns."""
    matches = [
        np.abs(np.array(list(_statistics(column[~np.isnan(column)]))) - cell) <= _rounding(cell)
        for cell, column in zip(cells, columns, strict=True)
        if not np.isnan(cell) and not np.isnan(column).all()
    ]
    return bool(matches) and bool((np.mean(matches, axis=0) > 0.5).any())


def _statistics(values: Array) -> Iterator[float]:
    with warnings.catch_warnings(action="ignore"):  # A single value has no deviation.
        spreads = [values.std(), values.std(ddof=1), values.std(ddof=1) / np.sqrt(len(values))]
        found = [values.sum(), values.mean(), *spreads, values.var(), values.var(ddof=1)]
    yield from (*found, *np.quantile(values, [0, 0.25, 0.5, 0.75, 1]), np.ptp(values), len(values))


def _rounding(number: float) -> float:
    """How far a number may be from what it stands for, to judge by its digits."""
    last_digit = int(Decimal(repr(float(number)).removesuffix(".0")).as_tuple().exponent)
    return float(0.51 * 10.0**last_digit + 1e-5 * abs(number))


def _is_unlabelled_total(columns: list[Array]) -> bool:
    """One column may end in its own sum by chance, but two hardly do."""
    given = [column for column in columns if not np.isnan(column[-1])]
    if len(given) < 2 or len(given[0]) <= _FEWEST_SUMMED:
        return False
    return all(
        column[-1] != 0 and np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-4, atol=0)
        for column in given
    )
