"""Logs that each hold some columns of one recording, merged by time into one table."""

import csv
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.data.log import Log, Source
from evolver.data.notes import Indices, Note, listed, note_on
from evolver.data.spec import CsvSpec
from evolver.data.table import columns_in
from evolver.data.times import DAY
from evolver.errors import InputError

_BLOCK_ROWS = 20_000
_LEAST_SHARED = 0.25  # of the time that either of two files covers


@dataclass(frozen=True)
class _Stretch:
    """One track of one file."""

    log: Log
    label: str
    begin: float
    end: float
    line: int


def shares_of(paths: Sequence[Path], spec: CsvSpec, spare: Sequence[str] = ()) -> list[list[str]]:
    """The columns that each file holds, or nothing if each file is a log of its own.

    `spare` columns are taken where they are found.
    """
    if len(paths) < 2 or not all(path.is_file() for path in paths):
        return []
    needed = list(dict.fromkeys(spec.measured))
    keys = [key for key in (spec.time, *(spec.time or "").split(","), spec.group) if key]
    shares = [columns_in(path, list(dict.fromkeys([*needed, *spare])), keys) for path in paths]
    if all(share == shares[0] for share in shares) or (needed in shares and not spare):
        return []  # Reading names any column that one of them lacks.
    if not spec.time:
        raise InputError(
            f"{listed(paths)} hold different columns. To merge them, give the column that has "
            "each row's time in all of them, with --time."
        )
    for column in (one for one in needed if not any(one in share for share in shares)):
        raise InputError(f"There is no column {column!r} beside {spec.time!r} in {listed(paths)}.")
    for path in (path for path, share in zip(paths, shares, strict=True) if not share):
        raise InputError(f"{path} has none of the columns {', '.join(needed)}.")
    return shares


class Merge:
    """Rows of one group and time join. A time that a file repeats makes as many rows.

    Each of `parts` has a field for each of its columns.
    """

    def __init__(self, parts: Sequence[Log], spec: CsvSpec) -> None:
        self._parts, self._spec = parts, spec
        self.notes = [*(note for part in parts for note in part.notes), *_check_times(parts)]
        numbers: dict[str, int] = {}
        keys = []
        for part in parts:
            assert part.time is not None and part.time_remainders is not None
            new = [numbers.setdefault(_label(one), len(numbers)) for one in part.labels]
            when = np.column_stack([np.array(new)[part.groups], part.time, part.time_remainders])
            keys.append(np.column_stack([when, _repeats(when)]))
        self._labels = [" ".join(label.splitlines()) for label in numbers]
        self._keys, rows = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
        self._rows = np.split(rows.ravel(), np.cumsum(list(map(len, parts)))[:-1])

    @property
    def spec(self) -> CsvSpec:
        """For the merged table, and for other logs that are written as these were."""
        forms = {part.time_format for part in self._parts}
        form = "hhmmss" if "hhmmss" in forms else None
        if not self._parts[0].is_dated:
            form = form or self._spec.time_format
        dates = next(filter(None, (part.dates for part in self._parts)), self._spec.dates)
        sensors = [sensor.name for sensor in self._spec.sensors]
        return self._spec.model_copy(
            update={"time_format": form, "dates": dates, "observed": sensors}
        )

    def sources(self, saved_lines: Indices) -> tuple[Source, ...]:
        """Where the rows on these lines of the saved table came from."""
        lines = np.zeros((len(self._parts), len(self._keys)), dtype=np.int64)
        for own, part, rows in zip(lines, self._parts, self._rows, strict=True):
            own[rows] = part.lines
        pairs = zip(self._parts, lines, strict=True)
        return tuple(
            Source(part.path, tuple(part.fields), own[saved_lines - 2]) for part, own in pairs
        )

    def save(self, path: Path) -> None:
        spec, columns = self.spec, dict[str, Array]()
        for part, rows in zip(self._parts, self._rows, strict=True):
            for name, values in part.fields.items():
                known = ~np.isnan(values[:, 0])
                merged = columns.setdefault(name, np.full(len(self._keys), np.nan))
                merged[rows[known]] = values[known, 0]
        for key in (spec.group, spec.time):  # A column may be both a key and a signal.
            columns.pop(key or "", None)
        mark = spec.decimal or "."
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, delimiter=";" if mark == "," else ",", lineterminator="\n")
            # With the time first, no label can make a row look like a comment.
            writer.writerow([spec.time, *filter(None, [spec.group]), *columns])
            for start in range(0, len(self._keys), _BLOCK_ROWS):
                block = slice(start, start + _BLOCK_ROWS)
                groups, time, remainders, _ = self._keys[block].T
                labels = [[self._labels[int(one)] for one in groups]] if spec.group else []
                cells = [_written(values[block], mark) for values in columns.values()]
                stamps = self._stamps(time, remainders, spec)
                writer.writerows(zip(stamps, *labels, *cells, strict=True))

    def _stamps(self, time: Array, remainders: Array, spec: CsvSpec) -> list[str]:
        mark = spec.decimal or "."
        if self._parts[0].is_dated:
            seconds = np.floor(time)
            carry, billionths = np.divmod(np.rint((time - seconds + remainders) * 1e9), 1e9)
            dates = np.datetime_as_string((seconds + carry).astype(np.int64).astype("M8[s]"))
            return [
                f"{date}{f'.{part:09.0f}'.rstrip('0').rstrip('.')}Z"
                for date, part in zip(dates.tolist(), billionths.tolist(), strict=True)
            ]
        if spec.time_format == "hhmmss":
            minutes, seconds = np.divmod(time % DAY, 60)
            return _written((minutes // 60 * 10_000 + minutes % 60 * 100 + seconds).round(9), mark)
        if np.abs(time).max() >= 2**53:
            return [str(int(one) + int(rest)) for one, rest in zip(time, remainders, strict=True)]
        return _written(time, mark)


def _written(values: Array, mark: str) -> list[str]:
    return [repr(one).replace(".", mark) if one == one else "" for one in values.tolist()]


def _label(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _repeats(keys: Array) -> Indices:
    """How many earlier rows have the same key as each."""
    order = np.lexsort(keys.T[::-1])
    places, is_new = np.arange(len(keys)), np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
    repeats = np.empty(len(keys), dtype=np.int64)
    repeats[order] = places - np.maximum.accumulate(places * is_new)
    return repeats


def _stretches(log: Log) -> Iterator[_Stretch]:
    assert log.time is not None
    for rows in np.split(log.track_order, np.cumsum(np.bincount(log.tracks))[:-1]):
        label, (begin, end) = _label(log.labels[log.groups[rows[0]]]), log.time[rows[[0, -1]]]
        yield _Stretch(log, label, begin, end, int(log.lines[rows].min()))


def _check_times(parts: Sequence[Log]) -> Iterator[Note]:
    """The files must share one clock, on which each column has one recording."""
    by_label: dict[str, list[_Stretch]] = {}
    for stretch in (one for part in parts for one in _stretches(part)):
        by_label.setdefault(stretch.label, []).append(stretch)
    shared, covered = (dict.fromkeys(parts, 0.0) for _ in range(2))
    met: set[Log] = set()
    for stretches in by_label.values():
        for one in stretches:
            covered[one.log] += one.end - one.begin
        for one, other in combinations(stretches, 2):
            overlap = min(one.end, other.end) - max(one.begin, other.begin)
            if both := [name for name in one.log.fields if name in other.log.fields]:
                if overlap > 0:
                    raise _recorded_twice(one, other, both[0])
            elif overlap >= 0:
                met |= {one.log, other.log}
                shared[one.log] += overlap
                shared[other.log] += overlap
    remedy = "Write their times in one unit and from one origin, and their groups' labels alike."
    for part in parts:
        others = listed([one.path for one in parts if one is not part])
        if part not in met:
            raise InputError(f"{part.path} shares no stretch of time with {others}. {remedy}")
        if shared[part] < _LEAST_SHARED * covered[part]:
            share = f"{shared[part] / covered[part]:.1%} of the time in {part.path}"
            yield Note(f"Only {share} is covered by {others} too. Is that meant? {remedy}")
    for first, *more in by_label.values():
        if all(one.log is first.log for one in more):
            remark = f"no other file has the group {first.label!r}. Is it spelt alike in each?"
            yield note_on(first.log.path, [first.line], remark)
            return


def _recorded_twice(one: _Stretch, other: _Stretch, column: str) -> InputError:
    fault = (
        f"{other.log.path}:{other.line}: the clock starts again"
        if one.log is other.log
        else f"{one.log.path} and {other.log.path} both hold {column!r} over the same times"
    )
    return InputError(
        f"{fault}, so the files cannot be merged by time. Give each recording its label in a "
        "--group column, and each sensor's columns names of their own."
    )
