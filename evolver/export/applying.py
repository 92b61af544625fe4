"""Runs a run's winner over a new log, in the sandbox, and writes the log with its estimates."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evolver.core.problem import Array, Problem
from evolver.data.notes import counted, listed
from evolver.data.numbers import is_missing, is_number
from evolver.data.spec import CsvSpec
from evolver.data.tracks import NO_STEP
from evolver.errors import EvolverError, InputError
from evolver.export.points import read_point
from evolver.files import replacing
from evolver.scoring.python_scorer import PythonScorer, limits_for
from evolver.store.folder import RunFolder
from evolver.task.step.building import data_fields
from evolver.task.step.recorded import NewLog
from evolver.task.step.task import load_task
from evolver.text import FORMULA_MARKS
from sandbox import Sandbox

_BLOCK_ROWS = 5_000


@dataclass(frozen=True)
class Applied:
    file: Path
    rows: int
    columns: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class _Addition:
    """Columns that show a variable, or of a covariance the roots of its diagonal."""

    columns: list[str]
    variable: str
    is_covariance: bool = False
    is_predicted: bool = False

    def values(self, watched: Mapping[str, Array], new: NewLog) -> Array:
        steps = new.prediction_steps if self.is_predicted else new.estimate_steps
        values = watched[self.variable][steps].reshape(len(steps), -1)
        values[steps == NO_STEP] = np.nan
        return np.sqrt(values.clip(0)) if self.is_covariance else values


def _additions(problem: Problem, spec: CsvSpec) -> Iterator[_Addition]:
    def named(kind: str, columns: Iterable[object] = spec.estimated) -> list[str]:
        return [f"{kind}_{column}" for column in columns]

    yield _Addition(named("estimate"), problem.scored)
    if spec.truth is None:
        yield _Addition(named("predicted"), problem.scored, is_predicted=True)
    if not problem.covariance:
        return
    yield _Addition(named("sigma"), problem.covariance, is_covariance=True)
    # Without a truth the estimates are of the readings, and the state is what the user is after.
    if spec.truth is None and {"x", "P"} <= problem.state.keys():
        shape = problem.shapes["x"]
        if len(shape) == 1 and problem.shapes["P"] == shape * 2:
            yield _Addition(named("state", range(*shape)), "x")
            yield _Addition(named("sigma_state", range(*shape)), "P", is_covariance=True)


class Application:
    """A winner and a log that fit each other. Bad input is refused before any sandbox starts."""

    def __init__(
        self,
        run: Path,
        logs: Path | Sequence[Path],
        out: Path,
        size: int | None = None,
        stated: Callable[[CsvSpec], dict[str, object]] = lambda spec: {},
    ) -> None:
        """`stated` gives the keys of the task's [csv] table that are to differ for this log."""
        point = read_point(run, size)
        self._task, self._source = load_task(point.task), point.source
        self._subject = "The winner" if size is None else point.origin.capitalize()
        logs = [logs] if isinstance(logs, Path) else logs
        self._path, self._out = listed(logs), out.absolute()
        spec = self._task.csv
        if spec is None:
            raise InputError(
                f"The task {self._task.name!r} was not made from a CSV file, so nothing says which "
                "columns its winner reads. `evolver export` gives it a step function."
            )
        for log in logs:
            _check_out(self._out, log, RunFolder(run))
        self._new = new = self._task.read_new_log(*logs, **stated(spec))
        self._sensors = spec.sensors
        self._additions = list(_additions(self._task.problem, spec))
        self._columns = [column for one in self._additions for column in one.columns]
        for column in self._columns:
            if column in new.table.header:
                raise InputError(
                    f"{self._path} already has a column {column!r}, which `apply` would add. "
                    "Rename or remove it."
                )

    def run(self, box: Sandbox) -> Applied:
        # The draft comes first, so that a place that cannot be written costs no time.
        with (
            replacing(self._out, "--out") as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            added = self._added(box)
            decimal = self._new.log.decimal
            writer = csv.writer(file, delimiter=";" if decimal == "," else ",")
            writer.writerow(_as_text([*self._new.table.header, *self._columns]))
            rows = zip(
                self._new.table.rows(self._new.log.lines), _cells(added, decimal), strict=True
            )
            writer.writerows(_as_text(row) + cells for row, cells in rows)
        return Applied(self._out, len(added), self._columns, list(self._warnings()))

    def _added(self, box: Sandbox) -> Array:
        # The task's limits suit its own log, and this one may be far longer.
        problem = self._task.problem
        usual = vars(limits_for(box.limits, self._new.dataset, {}, problem))
        limits = {key: value for key, value in self._task.limits.items() if value > usual[key]}
        watched = list({one.variable for one in self._additions} - {problem.scored})
        scorer = PythonScorer(box, problem, self._new.dataset, limits, watched)
        score = scorer.score(self._source, trace=True)
        if score.estimates is None:
            verdict = score.verdict
            raise EvolverError(
                f"{self._subject} fails on {self._path} with the verdict "
                f"{verdict.status.value!r}: {verdict.detail}. Nothing was written."
            )
        traced = score.watched | {problem.scored: score.estimates}
        return np.hstack([one.values(traced, self._new) for one in self._additions])

    def _knows_misses(self) -> bool:
        """A prediction task always has `seen`, even where its log never missed anything."""
        task = self._task
        if task.problem.covariance:  # It just grows while a sensor is silent.
            return True
        flagged = [sensor for sensor in self._sensors if sensor.seen in data_fields(task.problem)]
        return bool(flagged and task.log and np.isnan(task.log.values(*flagged)).any())

    def _warnings(self) -> Iterator[str]:
        new = self._new
        yield from (note.text for note in new.notes if note.warns or note.mends)
        missed = int(np.isnan(new.log.values(*self._sensors)).any(axis=1).sum())
        if missed and self._task.problem.state and not self._knows_misses():
            yield (
                f"An observation is missed in {counted(missed, 'row')}, and this filter was not "
                "trained with misses, so it may do badly after one. A task made from a log with "
                "misses gives a better filter for this one."
            )
        if early := int((new.estimate_steps == NO_STEP).sum()):
            cause = (
                "a track's filter starts only once every column has had a value"
                if self._task.problem.state
                else "an input is missing there"
            )
            yield f"The estimate is empty in {counted(early, 'row')}, since {cause}."


def _check_out(out: Path, log: Path, run: RunFolder) -> None:
    try:
        if not out.exists():
            return
        if log.exists() and out.samefile(log):
            raise InputError(f"--out is the log itself, {log}. Choose another file.")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None
    own = [path.resolve() for path in (run.database, run.settings, run.best, run.log, run.task)]
    if any(map(out.resolve().is_relative_to, own)):
        raise InputError(f"--out would replace {out}, which the run needs. Choose another file.")


def _cells(numbers: Array, decimal: str) -> Iterator[list[str]]:
    """Each number in the shortest text that reads back exactly, and NaN as an empty cell."""
    for start in range(0, len(numbers), _BLOCK_ROWS):
        for row in numbers[start : start + _BLOCK_ROWS].tolist():
            yield [repr(value).replace(".", decimal) if value == value else "" for value in row]


def _as_text(row: list[str]) -> list[str]:
    """A spreadsheet would run a cell that looks like a formula, unless an apostrophe leads it."""
    return [
        f"'{cell}"
        if cell.lstrip().startswith(FORMULA_MARKS) and not (is_number(cell) or is_missing(cell))
        else cell
        for cell in row
    ]
