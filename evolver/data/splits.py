"""A log divided into training, validation and test data."""

import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Shape
from evolver.core.signal import Role, Signal
from evolver.data.log import Log
from evolver.data.notes import Flags, counted
from evolver.data.spec import CsvSpec
from evolver.data.tracks import Spans, Tracks
from evolver.errors import InputError, suggest

SPLITS = ("train", "validation", "test")


def split_log(
    log: Log, spec: CsvSpec, shapes: Mapping[str, Shape], *, stateful: bool = True
) -> dict[str, Dataset]:
    """`shapes` has each field's shape, and those of `seen` and `dt` if the data is to give them."""
    truth = (len(spec.estimated),)
    _refuse_empty_columns(log, spec.signals)
    tracks = tracks_to_score(log, spec, stateful=stateful)
    return {
        name: tracks.steps(spans, {"truth": truth, **shapes}).dataset
        for name, spans in divide(tracks, spec).items()
    }


def tracks_to_score(log: Log, spec: CsvSpec, *, stateful: bool) -> Tracks:
    """The log's tracks, or a refusal that says why nothing in them can be scored."""
    if spec.truth is None:
        _refuse_given_answers(log, spec)
    _refuse_empty_columns(log, (signal for signal in spec.signals if not signal.late))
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
    if not spec.test_groups:
        parts = _shared_out(tracks, whole, spec, [spec.validation, spec.test])
    else:
        whole = whole if tracks.stateful else whole.single_rows()
        is_test = _test_rows(log, spec)[tracks.order[whole.starts]]
        if not is_test.any():
            named = ", ".join(map(repr, spec.test_groups))
            raise InputError(f"{log.name} has nothing to score in the test groups, {named}.")
        rest = _shared_out(tracks, whole.take(~is_test), spec, [spec.validation / (1 - spec.test)])
        parts = [*rest, whole.take(is_test)]
    return {
        name: trajectories(tracks, part, spec, f"The {name} split of {log.name}")
        for name, part in zip(SPLITS, parts, strict=True)
    }


def files_named(log: Log, spec: CsvSpec, name: str) -> list[int]:
    """The places of the files that a test group's name stands for. A group's label goes first."""
    if len(log.paths) == 1 or (spec.group and _label(name) in map(_label, log.labels)):
        return []
    return [
        place
        for place, (path, file) in enumerate(zip(log.paths, spec.files, strict=True))
        if Path(name)
        in (path, *map(Path, (file, path.name, path.stem, path.name.partition(".")[0])))
    ]


def _label(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _test_rows(log: Log, spec: CsvSpec) -> Flags:
    labels = list(map(_label, log.labels)) if spec.group else []
    files = [path.name for path in log.paths] if len(log.paths) > 1 else []
    if not labels + files:
        raise InputError(
            f"{log.name} is one piece, so no test group can be named. Give its group column "
            "(--group, or 'group' under [csv]), or several files."
        )
    is_named, of_rows = np.zeros(len(log), dtype=np.bool_), log.files_of(np.arange(len(log)))
    for name in spec.test_groups:
        groups = [number for number, label in enumerate(labels) if label == _label(name)]
        if not (groups or files_named(log, spec, name)):
            hint = suggest(name, list(dict.fromkeys(labels + files)))
            raise InputError(f"{log.name} has no group or file {name!r} to test on. {hint}")
        is_named |= np.isin(log.groups, groups) | np.isin(of_rows, files_named(log, spec, name))
    return np.isin(log.groups, log.groups[is_named]) if spec.group else is_named


def _shared_out(tracks: Tracks, whole: Spans, spec: CsvSpec, shares: list[float]) -> list[Spans]:
    """A part to train on, and then one for each share."""
    log, needed = tracks.log, len(shares) + 1
    groups = np.unique(log.groups[tracks.order[whole.starts]], return_inverse=True)[1]
    count = int(groups.max(initial=-1)) + 1
    by_group = bool(spec.group) or (tracks.stateful and count >= needed)
    spans = whole if by_group else whole.single_rows()
    units, count = (groups, count) if by_group else (np.arange(len(spans)), len(spans))
    if count < needed:
        raise _too_few(tracks, spec, count)
    cuts = [count]
    for earlier, share in reversed(list(enumerate(shares, 1))):
        cuts.insert(0, max(cuts[0] - max(1, round(count * share)), earlier))
    in_time = tracks.stateful and not by_group
    # RandomState's stream is frozen, so a newer numpy cannot move rows between splits.
    order = np.arange(count) if in_time else np.random.RandomState(0).permutation(count)
    parts = []
    for chosen in np.split(order, cuts[:-1]):
        part = spans.take(np.isin(units, chosen))
        if in_time:
            first, stop = part.starts[0], part.stops[-1]
            part = Spans(whole.starts.clip(min=first), whole.stops.clip(max=stop))
            part = part.take(part.lengths > 0)
        parts.append(part)
    return parts


def _too_few(tracks: Tracks, spec: CsvSpec, count: int) -> InputError:
    log, unit = tracks.log, "group" if spec.group else "row"
    if spec.test_groups:
        return InputError(
            f"The test groups leave {counted(count, unit)} of {log.name} that can be scored, and "
            "training and validation need one each. Name fewer."
        )
    in_file = int(log.groups.max()) + 1 if spec.group else len(log)
    usable = f" that can be scored, out of {in_file:,}" if in_file > count else ""
    how = "in time" if tracks.stateful else "row by row"
    advice = f" Without a group column, the file is divided {how}." if spec.group else ""
    return InputError(
        f"{log.name} has {count} {unit}s{usable}, and training, validation and test need one "
        f"each.{advice}"
    )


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


def _refuse_empty_columns(log: Log, signals: Iterable[Signal]) -> None:
    for signal in signals:
        is_empty = np.isnan(log.values(signal)).all(axis=0)
        if is_empty.all() or (is_empty.any() and signal.role is not Role.TRUTH):
            column = signal.columns[is_empty.argmax()]
            raise InputError(f"{log.name}: column {column!r} has no value in any row.")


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
