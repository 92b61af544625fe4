"""What a log lacks, and what is left out of it: nothing is dropped in silence."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from evolver.task.csv_log import Log
from evolver.task.csv_splits import divide, tracks_to_score
from evolver.task.schema import CsvSpec
from evolver.task.wild_values import WildValue, wild_values

_WILD_VALUES_SHOWN = 20
_LINES_SHOWN = 5


@dataclass(frozen=True)
class LogReview:
    """`misses` counts the missed cells of each column that has any.

    `unscored_rows` are in a split with nothing to score; `rows_left_out` are in no split.
    """

    rows: int
    misses: dict[str, int]
    unscored_rows: int
    rows_left_out: int
    first_lines_left_out: list[int]
    tracks_left_out: int
    unit_lines: list[int]
    skipped_lines: list[int]
    wild_values: list[WildValue]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def sentences(self) -> list[str]:
        lines = [f"log: {_count(self.rows, 'row')}"]
        lines += [f"Line {line} is read as units, not as data." for line in self.unit_lines]
        if self.skipped_lines:
            lines.append(f"'skip_lines' leaves out {_count(len(self.skipped_lines), 'line')}.")
        if self.misses:
            counts = ", ".join(f"{count:,} in {column!r}" for column, count in self.misses.items())
            lines.append(f"Missed values: {counts}.")
        if self.unscored_rows:
            lines.append(f"Used but not scored: {_count(self.unscored_rows, 'row')}.")
        if self.tracks_left_out:
            lines.append(
                f"Left out, with nothing to score: {_count(self.tracks_left_out, 'track')}."
            )
        if self.rows_left_out:
            shown = ", ".join(map(str, self.first_lines_left_out))
            more = " and more" if self.rows_left_out > _LINES_SHOWN else ""
            lines.append(
                f"Left out, with nothing to score or no first value to start from: "
                f"{_count(self.rows_left_out, 'row')} (line {shown}{more})."
            )
        return lines + self._warnings()

    def _warnings(self) -> list[str]:
        shown = self.wild_values[:_WILD_VALUES_SHOWN]
        lines = [
            f"Warning: line {one.line} has a wild value in {one.column!r}: {one.value:.10g}."
            for one in shown
        ]
        if len(self.wild_values) > len(shown):
            lines.append(f"There are {len(self.wild_values):,} wild values. --json lists them all.")
        if shown:
            skipped = sorted({*self.skipped_lines, *(one.line for one in shown)})
            example = f"skip_lines = {skipped}" if len(skipped) <= 30 else "them to skip_lines"
            lines.append(
                "One wild value can outweigh all other errors. If these are faults, correct them, "
                f"or leave the lines out: write {example} under [csv] in task.toml."
            )
        return lines


def review_log(log: Log, spec: CsvSpec, *, stateful: bool) -> LogReview:
    tracks = tracks_to_score(log, spec, stateful=stateful)
    is_used, scored = np.zeros(len(log), dtype=np.bool_), 0
    for spans in divide(tracks, spec).values():
        is_used[tracks.order[spans.places()]] = True
        scored += int(tracks.scored_rows(spans).sum())
    misses = {
        column: count
        for column, values in log.columns(spec)
        if (count := int(np.isnan(values).sum()))
    }
    return LogReview(
        rows=len(log),
        misses=misses,
        unscored_rows=int(is_used.sum()) - scored,
        rows_left_out=int((~is_used).sum()),
        first_lines_left_out=log.lines[~is_used][:_LINES_SHOWN].tolist(),
        tracks_left_out=len(np.setdiff1d(log.groups, log.groups[is_used])),
        unit_lines=list(log.unit_lines),
        skipped_lines=sorted(set(spec.skip_lines)),
        wild_values=wild_values(log, spec, in_series=stateful),
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
