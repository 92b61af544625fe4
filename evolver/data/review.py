"""What a log lacks, and what is left out of it: nothing is dropped in silence."""

import shlex
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from evolver.data.angles import whole_degrees_passed, wrapping
from evolver.data.log import Log
from evolver.data.notes import Note, counted
from evolver.data.spec import CsvSpec
from evolver.data.splits import divide, tracks_to_score
from evolver.data.wild_values import WildValue, wild_values
from evolver.toml_file import toml_value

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
    notes: list[Note]
    skip_example: str  # `skip_lines` with the first wild values added

    def to_json(self) -> dict[str, Any]:
        fields = {key: value for key, value in asdict(self).items() if key != "skip_example"}
        fields["wild_values"] = [
            {key: value for key, value in wild.items() if key != "row" and value is not None}
            for wild in fields["wild_values"]
        ]
        return fields | {"notes": [note.text for note in self.notes]}

    def sentences(self) -> list[str]:
        lines = [f"log: {counted(self.rows, 'row')}"]
        lines += [f"Line {line} is read as units, not as data." for line in self.unit_lines]
        if self.skipped_lines:
            lines.append(f"'skip_lines' leaves out {counted(len(self.skipped_lines), 'line')}.")
        if self.misses:
            counts = ", ".join(f"{count:,} in {column!r}" for column, count in self.misses.items())
            lines.append(f"Missed values: {counts}.")
        if self.unscored_rows:
            lines.append(f"Used but not scored: {counted(self.unscored_rows, 'row')}.")
        if self.tracks_left_out:
            lines.append(
                f"Left out, with nothing to score: {counted(self.tracks_left_out, 'track')}."
            )
        if self.rows_left_out:
            shown = ", ".join(map(str, self.first_lines_left_out))
            more = " and more" if self.rows_left_out > _LINES_SHOWN else ""
            lines.append(
                f"Left out, with nothing to score or no first value to start from: "
                f"{counted(self.rows_left_out, 'row')} (line {shown}{more})."
            )
        return lines + [note.text for note in self.notes if not note.warns]

    def warnings(self) -> list[str]:
        shown = self.wild_values[:_WILD_VALUES_SHOWN]
        lines = [note.text for note in self.notes if note.warns]
        for one in shown:
            place = f"line {one.line}" + (f" of {one.file}" if one.file else "")
            lines.append(f"{place} has a wild value in {one.column!r}: {one.value:.10g}.")
        if shown:
            count = len(self.wild_values)
            more = f"There are {count:,}, and --json lists them all. " * (count > len(shown))
            lines.append(
                f"One wild value can outweigh all other errors. {more}If these are faults, correct "
                f"them, or leave the lines out: write {self.skip_example} under [csv] in task.toml."
            )
        return lines


def remarks(log: Log, spec: CsvSpec, *, stateful: bool) -> list[Note]:
    """All that the reader had to say of a log, and whether a column is an angle."""
    return [*log.notes, *(_angles(log, spec) if stateful else ())]


def _angles(log: Log, spec: CsvSpec) -> Iterator[Note]:
    order = log.track_order
    for column, values in dict(log.columns(spec)).items():
        if column in (*spec.radians, *spec.degrees):
            continue
        rows = order[~np.isnan(values[order])]
        if angle := wrapping(values[rows], log.tracks[rows]):
            turn, places = angle
            unit, key = ("360", "degrees") if turn == 360 else ("2 pi", "radians")
            remark = (
                f"column {column!r} seems to be an angle that wraps at {unit} {key}. Each wrap "
                "counts as a huge error, and misleads the search. If it is one, make the task "
                f"with --{key} {shlex.quote(column)}."
            )
            yield from log.notes_on(column, rows[places + 1], remark)
        elif len(places := whole_degrees_passed(values[rows], log.tracks[rows])):
            remark = (
                f"column {column!r} seems to hold degrees and minutes, as NMEA writes them, and so "
                "leaps by 40 at each whole degree. Turn it into decimal degrees first."
            )
            yield from log.notes_on(column, rows[places + 1], remark)


def skipping(spec: CsvSpec, wild: list[WildValue]) -> list[int] | dict[str, list[int]]:
    """`skip_lines`, with the lines of `wild` added."""
    lines = {
        file: sorted({*spec.skipped_in(file), *(w.line for w in wild if w.file in (None, file))})
        for file in spec.files
    }
    several = {file: skipped for file, skipped in lines.items() if skipped}
    return several if len(lines) > 1 else lines[spec.files[0]]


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
    wild = wild_values(log, spec, in_series=stateful)
    example = f"skip_lines = {toml_value(skipping(spec, wild[:_WILD_VALUES_SHOWN]))}"
    return LogReview(
        rows=len(log),
        misses=misses,
        unscored_rows=int(is_used.sum()) - scored,
        rows_left_out=int((~is_used).sum()),
        first_lines_left_out=log.lines[~is_used][:_LINES_SHOWN].tolist(),
        tracks_left_out=len(np.setdiff1d(log.tracks, log.tracks[is_used])),
        unit_lines=list(log.unit_lines),
        skipped_lines=[line for file in spec.files for line in sorted(set(spec.skipped_in(file)))],
        wild_values=wild,
        notes=remarks(log, spec, stateful=stateful),
        skip_example=example if len(example) < 250 else "them to skip_lines",
    )
