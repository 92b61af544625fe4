"""A log divided into training, validation and test data."""

from collections.abc import Mapping

import numpy as np

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.problem import Shape
from evolver.errors import InputError
from evolver.task.csv_log import Log
from evolver.task.csv_tracks import OBSERVATION, Spans, Tracks
from evolver.task.schema import CsvSpec

SPLITS = ("train", "validation", "test")


def split_log(
    log: Log, spec: CsvSpec, shapes: Mapping[str, Shape], *, stateful: bool = True
) -> dict[str, Dataset]:
    """`shapes` has each field's shape, and those of `seen` and `dt` if the data is to give them."""
    truth = (len(spec.truth),) if spec.truth else shapes[OBSERVATION]
    tracks = tracks_to_score(log, spec, stateful=stateful)
    return {
        name: tracks.steps(spans, {"truth": truth, **shapes}).dataset
        for name, spans in divide(tracks, spec).items()
    }


def tracks_to_score(log: Log, spec: CsvSpec, *, stateful: bool) -> Tracks:
    """The log's tracks, or a refusal that says why nothing in them can be scored."""
    if spec.truth is None:
        _refuse_given_answers(log, spec)
    tables = [(spec.columns[name], values) for name, values in log.fields.items()]
    if spec.truth and log.truth is not None and np.isnan(log.truth).all():
        tables.append((spec.truth, log.truth))
    for columns, values in tables:
        for column, cells in zip(columns, values.T, strict=True):
            if np.isnan(cells).all():
                raise InputError(f"{log.path}: column {column!r} has no value in any row.")
    tracks = Tracks(log, stateful=stateful, predicts=spec.truth is None)
    if not tracks.scored_rows(tracks.whole).any():
        rule = _what_is_scored(spec) if stateful else "No row has a value in every column."
        raise InputError(f"{log.path} has nothing to score. {rule}")
    return tracks


def divide(tracks: Tracks, spec: CsvSpec) -> dict[str, Spans]:
    """Groups stay whole. One long log is divided in time, and unrelated rows at random."""
    path, whole = tracks.log.path, tracks.worth_scoring(tracks.whole)
    units = whole if spec.group else whole.single_rows()
    if len(units) < len(SPLITS):
        in_file = int(tracks.log.groups.max()) + 1 if spec.group else len(tracks.log)
        usable = f" that can be scored, out of {in_file:,}" if in_file > len(units) else ""
        how = "in time" if tracks.stateful else "row by row"
        advice = f" Without a group column, the file is divided {how}." if spec.group else ""
        raise InputError(
            f"{path} has {len(units)} {'groups' if spec.group else 'rows'}{usable}, and training, "
            f"validation and test need one each.{advice}"
        )
    test = min(max(1, round(len(units) * spec.test)), len(units) - 2)
    validation = min(max(1, round(len(units) * spec.validation)), len(units) - test - 1)
    in_time = tracks.stateful and not spec.group
    # RandomState's stream is frozen, so a newer numpy cannot move rows between splits.
    order = np.arange(len(units)) if in_time else np.random.RandomState(0).permutation(len(units))
    splits = {}
    for name, chosen in zip(SPLITS, np.split(order, [-test - validation, -test]), strict=True):
        part = units.take(np.sort(chosen))
        if in_time:
            part = Spans(part.starts[:1], part.stops[-1:])
        splits[name] = trajectories(tracks, part, spec, f"The {name} split of {path}")
    return splits


def trajectories(tracks: Tracks, spans: Spans, spec: CsvSpec, subject: str) -> Spans:
    """`spans` as they are scored: in windows, or row by row where there is no state."""
    if not tracks.stateful:
        return spans.single_rows()
    pieces = tracks.worth_scoring(spans.windows(spec.window))
    if not len(pieces):
        first, last = tracks.log.lines[tracks.order[[spans.starts[0], spans.stops[-1] - 1]]]
        place = "" if spec.group else f", from line {first} to line {last},"
        cut = f" in windows of {spec.window:,} rows" if spec.window else ""
        raise InputError(f"{subject}{place} has nothing to score{cut}. {_what_is_scored(spec)}")
    return pieces


def _what_is_scored(spec: CsvSpec) -> str:
    needs = "a truth" if spec.truth else "an observation"
    return f"A row is scored if it has {needs}, once every column has had a value in its track."


def _refuse_given_answers(log: Log, spec: CsvSpec) -> None:
    """A row's inputs are known when its observation is predicted, so none may be a copy of it."""
    inputs = [one for name in log.fields.keys() - {OBSERVATION} for one in log.fields[name].T]
    for column, values in zip(spec.columns[OBSERVATION], log.fields[OBSERVATION].T, strict=True):
        varies = len(np.unique(values[~np.isnan(values)])) > 1
        if varies and any(np.array_equal(values, one, equal_nan=True) for one in inputs):
            raise InputError(f"Column {column!r} is to be predicted, so it cannot be an input too.")
