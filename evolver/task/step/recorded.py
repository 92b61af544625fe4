"""A task's data from a CSV file, and other logs read in the same way."""

import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem, Shape
from evolver.core.signal import GAP, SENSOR, Role, flags_of
from evolver.data.log import Log
from evolver.data.merging import shares_of
from evolver.data.notes import Indices, Note, listed
from evolver.data.reading import Opened, read_log, read_merged
from evolver.data.review import remarks
from evolver.data.spec import CsvSpec
from evolver.data.splits import split_log, tracks_to_score, trajectories
from evolver.data.table import CsvTable
from evolver.data.times import AmbiguousDate
from evolver.data.tracks import Tracks
from evolver.data.wild_values import wild_values
from evolver.errors import InputError
from evolver.task.folder import MANIFEST, TaskFolder
from evolver.task.step.building import data_fields, require_known
from evolver.task.step.schema import MENDING_VERSION
from evolver.text import printable


@dataclass(frozen=True)
class NewLog:
    """A log to run a program over. Its dataset has whole tracks, and a truth that is all NaN.

    For each row in the file's order, `estimate_steps` and `prediction_steps` have the step whose
    result is that row's estimate or prediction, or -1. `table` has the cells as they were written.
    """

    dataset: Dataset
    estimate_steps: Indices
    prediction_steps: Indices
    log: Log
    table: CsvTable
    notes: list[Note]


class CsvData:
    def __init__(self, folder: TaskFolder, spec: CsvSpec, problem: Problem) -> None:
        self._spec, self._stateful = spec, bool(problem.state)
        self._paths = [folder.file(["csv", "file"], name) for name in spec.files]
        self._may_mend = folder.spec.version >= MENDING_VERSION
        self._shapes = _column_shapes(folder, spec, problem) | _given_shapes(folder, spec, problem)
        _check_options(folder, spec, problem, self._shapes)

    @property
    def log(self) -> Log:
        return self._readings[0]

    def unmended(self) -> list[str]:
        """The faults that the task's own log keeps, because the task is of an early version."""
        log, mended = self._readings
        remedy = (
            f"Write version = {MENDING_VERSION} in {MANIFEST}, or make the task again, and this "
            "will hold:"
        )
        return [
            f"The log has a fault that this task's version takes literally. {remedy} {note.text}"
            for note in mended.notes
            if note.mends and note not in log.notes
        ]

    @cached_property
    def _readings(self) -> tuple[Log, Log]:
        """The log as the task means it, and as it reads best.

        A run stores losses, so a task of an early version must keep its splits, faults and all.
        """
        spec, paths = self._spec, self._paths
        may_merge = self._may_mend and self._stateful and not spec.skip_lines
        if may_merge and (shares := shares_of(paths, spec)):
            return (log := read_merged(paths, spec, shares, None)[0]), log
        read = partial(read_log, self._paths, self._spec, stateful=self._stateful)
        try:
            mended = read()
        except InputError:
            if not self._may_mend:
                with suppress(InputError):
                    return (log := read(literal=True)), log
            raise
        if not self._may_mend and any(note.mends for note in mended.notes):
            with suppress(InputError):
                return read(literal=True), mended
        return mended, mended

    @cached_property
    def _splits(self) -> dict[str, Dataset]:
        return split_log(self.log, self._spec, self._shapes, stateful=self._stateful)

    def split(self, name: str, *, paper: bool) -> Dataset:
        return self._splits["validation" if name == "fresh" else name]

    def merges(self, paths: Sequence[Path]) -> bool:
        return self._stateful and bool(shares_of(paths, self._spec, self._spec.truth or ()))

    def read(self, *paths: Path) -> Dataset:
        log = self._read_other(paths, self._spec)
        notes = list(map(str, self._remarks(log, self._spec)))
        if any("[csv]" in note for note in notes):
            notes.append(f"Scoring a file takes no such flags, only the keys in {MANIFEST}.")
        for note in notes:
            logging.getLogger(__name__).warning("%s", printable(note))
        tracks = tracks_to_score(log, self._spec, stateful=self._stateful)
        spans = trajectories(tracks, tracks.whole, self._spec, log.name)
        return tracks.steps(spans, self._shapes).dataset

    def read_new(self, paths: Sequence[Path], stated: Mapping[str, object]) -> NewLog:
        """Several files are merged. `stated` has keys of [csv] that hold for this log alone."""
        tables: dict[int, CsvTable] = {}
        spec = self._spec.model_copy(update={**stated, "truth": None})
        log = self._read_other(paths, spec, tables.__setitem__)
        tracks = Tracks(log, self._spec, stateful=self._stateful)
        if not len(tracks.whole):
            columns = ", ".join(c for one in spec.signals if not one.late for c in one.columns)
            raise InputError(
                f"No track in {log.name} has a value for each of the columns {columns}."
            )
        spans = tracks.whole if self._stateful else tracks.whole.single_rows()
        steps = tracks.steps(spans, self._shapes)
        if steps.dataset.truth is not None:
            steps.dataset.truth.fill(math.nan)
        notes = self._remarks(log, spec)
        return NewLog(steps.dataset, steps.estimates, steps.predictions, log, tables[0], notes)

    def _remarks(self, log: Log, spec: CsvSpec) -> list[Note]:
        """On another log, which `task check` never sees."""
        wild = wild_values(log, spec, in_series=self._stateful)
        notes = remarks(log, spec, stateful=self._stateful)
        if wild:
            remark = (
                f"{wild[0].column!r} has a wild value, {wild[0].value:.10g}. It is used as it is."
            )
            named = [one for one in wild if not log.sources or one.column == wild[0].column]
            notes += log.notes_on(wild[0].column, np.array([one.row for one in named]), remark)
        return notes

    def _read_other(
        self, paths: Sequence[Path], spec: CsvSpec, opened: Opened | None = None
    ) -> Log:
        spec = spec.model_copy(update={"file": str(paths[0]), "skip_lines": []})
        shares = shares_of(paths, spec, self._spec.truth or ()) if self._stateful else []
        if len(paths) > 1 and not shares:
            raise InputError(
                f"{listed(paths)} are not the columns of one recording, which could be merged by "
                "time. Take one log at a time."
            )

        def read(spec: CsvSpec) -> Log:
            if shares:
                return read_merged(paths, spec, shares, opened)[0]
            return read_log(paths, spec, stateful=self._stateful, opened=opened)

        try:
            log = read(spec)
        except AmbiguousDate:
            # A short log often cannot show the order of day and month, but the task's log has.
            if self.log.dates is None:
                raise
            log = read(spec := spec.model_copy(update={"dates": self.log.dates}))
        # What the task's own log has as a reading is one here too, though no truth may show it.
        if guesses := [fill for fill in log.fills if fill.column not in spec.missing]:
            own = dict(self._readings[1].columns(self._spec))
            if kept := [one.column for one in guesses if one.value in own[one.column]]:
                missing = {**spec.missing, **{column: [] for column in kept}}
                log = read(spec := spec.model_copy(update={"missing": missing}))
        if log.time_format and not self._may_mend:
            literal, mended = self._readings
            if mended.time_format != literal.time_format:  # The winner knows `dt` in those units.
                return read(spec.model_copy(update={"time_format": "number"}))
        return log


def _column_shapes(folder: TaskFolder, spec: CsvSpec, problem: Problem) -> dict[str, Shape]:
    shapes = problem.shapes | {"truth": problem.shapes[problem.scored]}
    for signal in spec.signals:
        name, columns = signal.name, signal.columns
        keys = ["csv", name] if signal.role is Role.TRUTH else ["csv", "columns", name]
        require_known(folder, keys, [name], shapes)
        if name in problem.state:
            raise folder.error(keys, f"{name!r} cannot be both state and data.")
        size = math.prod(shapes[name])
        if len(columns) != size:
            message = f"{name!r} holds {size} numbers, but has {len(columns)} columns."
            raise folder.error(keys, message)
    return {name: shapes[name] for name in [*spec.columns, "truth"]}


def _given_shapes(folder: TaskFolder, spec: CsvSpec, problem: Problem) -> dict[str, Shape]:
    """Flags and `dt`, where the task declares them and nothing else gives them a value."""
    taken = {*spec.columns, *problem.state, *folder.spec.constants, *problem.outputs}
    for part in (problem.before, problem.after, *folder.spec.baselines.values()):
        taken.update(part.outputs or () if part else ())
    shapes = {}
    fields = {name: problem.shapes[name] for name in spec.columns}
    flags = [
        (flags_of(name), fields.get(name), f"that of the observation, the column field {name!r}")
        for name in [one.name for one in spec.sensors] or [SENSOR]
    ]
    for name, shape, needed in (*flags, (GAP, (), "[]")):
        if problem.state and name in problem.shapes and name not in taken:
            if problem.shapes[name] == shape:
                shapes[name] = problem.shapes[name]
            elif name in data_fields(problem):
                message = f"for the data to give {name!r}, its shape must be {needed}."
                raise folder.error(["shapes", name], message)
    return shapes


def _check_options(
    folder: TaskFolder, spec: CsvSpec, problem: Problem, shapes: dict[str, Shape]
) -> None:
    for key in ("dates", "time_format", "clock"):
        if getattr(spec, key) and not spec.time:
            raise folder.error(["csv", key], f"{key!r} has no meaning without a 'time' column.")
    if (units := len(problem.error_units)) not in (0, size := math.prod(shapes["truth"])):
        raise folder.error(["error_units"], f"'error_units' needs {size} numbers, not {units}.")
    if not problem.state:
        if problem.error_units:
            raise folder.error(["error_units"], "'error_units' needs a task with [state].")
        for key in ("time", "late", "radians", "degrees"):
            if getattr(spec, key):
                raise folder.error(
                    ["csv", key], f"{key!r} has no meaning in a task without [state]."
                )
        if not spec.truth:
            raise folder.error(["csv"], "a task without [state] needs 'truth' columns.")
    if spec.truth:
        return
    sensors = " and ".join(repr(one.name) for one in spec.sensors) or repr(SENSOR)
    predicts = f"with no 'truth', the task predicts the column field {sensors}"
    if len(spec.estimated) != math.prod(shapes["truth"]):
        raise folder.error(["csv", "columns"], f"{predicts}, which needs the scored shape.")
    given = [*(sensor.seen for sensor in spec.sensors), GAP]
    if not set(given) <= shapes.keys() - spec.columns.keys():
        needs = f"It needs {' and '.join(map(repr, given))} under [shapes], for the data to give."
        raise folder.error(["shapes"], f"{predicts}. {needs}")
