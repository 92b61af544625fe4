"""Totals, means and the like, which a spreadsheet leaves among the measurements."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.data.notes import FEW_ROWS, Flags, Indices, Note, note_on
from evolver.errors import InputError

LEFT_OUT = "a summary is left out."

_SUM = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt", re.IGNORECASE)
_LABEL = re.compile(
    r"(.{1,40} )?(grand |sub-? ?)?totals?( .{1,40})?"
    r"|sums?|summe|gesamt|somme|suma|totale|totaal|итого|合计|合計|\u03a3"
    r"|averages?|avg|means?|mittelwert|moyenne|media|promedio|median|mode"
    r"|s\.?d|st(d|andard)?\.? ?(dev(iation)?|err(or)?)(\.[sp])?|std|sem?|var(iance)?"
    r"|min(imum)?|max(imum)?|range|count|n|(25|50|75)%|cv ?%?|rsd ?%?|iqr|(\d\d ?% )?ci",
    re.IGNORECASE,
)
_FEWEST_SUMMED = 5  # for a total with no label


def summary_label(row: list[str]) -> str | None:
    worded = (cell for cell in row if not cell[-1:].isdigit() or "otal" in cell)
    return next((cell.strip() for cell in worded if _LABEL.fullmatch(cell.strip(" :.="))), None)


def refuse_closing_total(place: str, previous: list[str], last: list[str]) -> None:
    for above, cell in zip(previous, last, strict=False):
        label = cell.strip(" :")
        if cell != above and (_SUM.fullmatch(label) or label.lower() in ("average", "mean")):
            raise _refusal(place, cell)


def _refusal(place: str, label: str) -> InputError:
    return InputError(f"{place}: the last row, {label!r}, is a summary. Remove it.")


def find_summaries(
    path: Path, columns: list[Array], lines: Indices, labels: Mapping[int, str]
) -> tuple[Flags, list[Note]]:
    """Which rows sum up others: those of a label whose numbers always bear it out.

    A label alone does not tell, since 'average' may be a grade, and 'Total P' what is measured.
    """
    is_labelled = np.isin(lines, list(labels))
    plain, rows_of = np.flatnonzero(~is_labelled), defaultdict(list)
    for row in np.flatnonzero(is_labelled).tolist():
        rows_of[labels[lines[row]]].append(row)
    stretches = np.cumsum(is_labelled)[plain]

    def sums_up(row: int, count: int) -> bool:
        """The stretch above it or, for a label that comes once, the whole table."""
        stop = int(np.searchsorted(plain, row))
        above = plain[np.searchsorted(stretches, stretches[stop - 1]) : stop] if stop else plain[:0]
        parts = [above, plain] if count == 1 and stop in (0, len(plain)) else [above]
        cells = [column[row] for column in columns]
        return any(len(p) > 1 and _sums_up(cells, [one[p] for one in columns]) for p in parts)

    is_summary, is_single = np.zeros((2, len(lines)), dtype=np.bool_)
    for rows in rows_of.values():
        is_summary[rows] = all(sums_up(row, len(rows)) for row in rows)
        is_single[rows] = len(rows) == 1
    closing = np.logical_and.accumulate((is_single | is_summary)[::-1])[::-1]
    if closing.sum() <= FEW_ROWS and (is_summary & closing).any():
        is_summary |= closing
    # Below two summaries in a row, near the end, the rest are summaries by any other name.
    pairs = np.flatnonzero((is_summary & is_single)[1:] & (is_summary & is_single)[:-1])
    if len(pairs := pairs[pairs >= len(lines) - FEW_ROWS]):
        is_summary[pairs[0] :] = True
    if not (is_labelled[-1] or is_summary[-1]):
        is_summary[-1] = _is_unlabelled_total(columns)
    elif is_single[-1] and not is_summary[-1] and _SUM.fullmatch(labels[lines[-1]].strip(" :")):
        raise _refusal(f"{path}:{lines[-1]}", labels[lines[-1]])
    notes = [note_on(path, lines[is_summary], LEFT_OUT, mends=True)] if is_summary.any() else []
    if 0 < len(doubtful := lines[is_single & ~is_summary]) <= FEW_ROWS:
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
    last, before = np.array([column[-2:] for column in given]).T[::-1]
    with np.errstate(all="ignore"):  # In a series that doubles, every row is such a sum.
        is_sum = np.allclose([np.nansum(one[:-1]) for one in given], last, rtol=1e-4, atol=0)
        return bool(is_sum and last.all() and not np.allclose(last / before, 2, rtol=1e-3))
