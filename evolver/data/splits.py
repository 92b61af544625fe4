"""A log divided into training, validation and test data."""

from collections.abc import Mapping

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Shape
from evolver.core.signal import Role
from evolver.data.log import Log
from evolver.data.spec import CsvSpec
from evolver.data.tracks import Spans, Tracks
from evolver.errors import InputError

SPLITS = ("train", "validation", "test")


def split_log(
    log: Log, spec: CsvSpec, shapes: Mapping[str, Shape], *, stateful: bool = True
) -> dict[str, Dataset]:
    """`shapes` has each field's shape, and those of `seen` and `dt` if the data is to give them."""
    truth = (len(spec.estimated),)
    tracks = tracks_to_score(log, spec, stateful=stateful)
    return {
        name: tracks.steps(spans, {"truth": truth, **shapes}).dataset
        for name, spans in divide(tracks, spec).items()
    }


def tracks_to_score(log: Log, spec: CsvSpec, *, stateful: bool) -> Tracks:
    """The log's tracks, or a refusal that says why nothing in them can be scored."""
    if spec.truth is None:
        _refuse_given_answers(log, spec)
    for signal in spec.signals:
        is_empty = np.isnan(log.values(signal)).all(axis=0)
        if is_empty.all() or (is_empty.any() and signal.role is not Role.TRUTH):
            column = signal.columns[is_empty.argmax()]
            raise InputError(f"{log.name}: column {column!r} has no value in any row.")
    tracks = Tracks(log, spec, stateful=stateful)
    if not tracks.scored_rows(tracks.whole).any():
        rule = _what_is_scored(spec) if stateful else "No row has a value in every column."
        raise InputError(f"{log.name} has nothing to score. {rule}")
    return tracks


def divide(tracks: Tracks, spec: CsvSpec) -> dict[str, Spans]:
    """Groups stay whole, and so do logs if there are enough of them.

    Fewer logs are divided in time, and unrelated rows at random.
    """
    log, whole = tracks.log, tracks.worth_scoring(tracks.whole)
    groups = np.unique(log.groups[tracks.order[whole.starts]], return_inverse=True)[1]
    count = int(groups.max(initial=-1)) + 1
    by_group = bool(spec.group) or (tracks.stateful and count >= len(SPLITS))
    spans = whole if by_group else whole.single_rows()
    units, count = (groups, count) if by_group else (np.arange(len(spans)), len(spans))
    if count < len(SPLITS):
        in_file = int(log.groups.max()) + 1 if spec.group else len(log)
        usable = f" that can be scored, out of {in_file:,}" if in_file > count else ""
        how = "in time" if tracks.stateful else "row by row"
        advice = f" Without a group column, the file is divided {how}." if spec.group else ""
        raise InputError(
            f"{log.name} has {count} {'groups' if spec.group else 'rows'}{usable}, and training, "
            f"validation and test need one each.{advice}"
        )
    test = min(max(1, round(count * spec.test)), count - 2)
    validation = min(max(1, round(count * spec.validation)), count - test - 1)
    in_time = tracks.stateful and not by_group
    # RandomState's stream is frozen, so a newer numpy cannot move rows between splits.
    order = np.arange(count) if in_time else np.random.RandomState(0).permutation(count)
    splits = {}
    for name, chosen in zip(SPLITS, np.split(order, [-test - validation, -test]), strict=True):
        part = spans.take(np.isin(units, chosen))
        if in_time:
            first, stop = part.starts[0], part.stops[-1]
            part = Spans(whole.starts.clip(min=first), whole.stops.clip(max=stop))
            part = part.take(part.lengths > 0)
        splits[name] = trajectories(tracks, part, spec, f"The {name} split of {log.name}")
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
    inputs = [values for _, values in log.columns(spec, Role.INPUT)]
    for column, values in log.columns(spec, Role.OBSERVED):
        varies = len(np.unique(values[~np.isnan(values)])) > 1
        if varies and any(np.array_equal(values, one, equal_nan=True) for one in inputs):
            raise InputError(f"Column {column!r} is to be predicted, so it cannot be an input too.")
