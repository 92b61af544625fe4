"""Data from a CSV file: rows into trajectories, and trajectories into splits."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.problem import Array, Problem, Shape
from evolver.errors import InputError
from evolver.task.building import require_known
from evolver.task.csv_file import read_columns
from evolver.task.folder import TaskFolder
from evolver.task.schema import CsvSpec

SPLITS = ("train", "validation", "test")


class CsvData:
    def __init__(self, folder: TaskFolder, spec: CsvSpec, problem: Problem) -> None:
        self._spec, self._stateful = spec, bool(problem.state)
        self._path = folder.file(["csv", "file"], spec.file)
        self._shapes = problem.shapes | {"truth": problem.shapes[problem.scored]}
        self._splits: dict[str, Dataset] = {}
        for name, columns in _fields(spec).items():
            keys = ["csv", name] if name == "truth" else ["csv", "columns", name]
            require_known(folder, keys, [name], self._shapes)
            if name in problem.state:
                raise folder.error(keys, f"{name!r} cannot be both state and data.")
            size = math.prod(self._shapes[name])
            if len(columns) != size:
                message = f"{name!r} holds {size} numbers, but has {len(columns)} columns."
                raise folder.error(keys, message)

    def split(self, name: str, *, paper: bool) -> Dataset:
        if not self._splits:
            whole = read_trajectories(self._path, self._spec, self._shapes)
            self._splits = divide(whole, self._spec, self._path, stateful=self._stateful)
        return self._splits["validation" if name == "fresh" else name]

    def read(self, path: Path) -> Dataset:
        whole = read_trajectories(path, self._spec, self._shapes)
        return _windows(whole, self._spec.window) if self._stateful else _rows(whole)


def read_trajectories(path: Path, spec: CsvSpec, shapes: Mapping[str, Shape]) -> Dataset:
    """One trajectory for each group, or for the whole file, with its rows in the file's order."""
    fields = _fields(spec)
    wanted = [column for columns in fields.values() for column in columns]
    table = read_columns(path, wanted, group=spec.group, decimal=spec.decimal)
    order = np.argsort(table.groups, kind="stable")
    steps: dict[str, Array] = {}
    for name, columns in fields.items():
        stacked = np.stack([table.numbers[column][order] for column in columns], axis=1)
        steps[name] = stacked.reshape(-1, *shapes[name])
    truth = steps.pop("truth")
    return _with_lengths(steps, truth, np.bincount(table.groups))


def divide(whole: Dataset, spec: CsvSpec, path: Path, *, stateful: bool) -> dict[str, Dataset]:
    """Groups stay whole. One long log is divided in time, and unrelated rows at random."""
    units = whole if spec.group else _rows(whole)
    if len(units) < len(SPLITS):
        advice = " Without a group column, the file is divided in time." if spec.group else ""
        raise InputError(
            f"{path} has {len(units)} {'groups' if spec.group else 'rows'}, and training, "
            f"validation and test need one each.{advice}"
        )
    test = min(max(1, round(len(units) * spec.test)), len(units) - 2)
    validation = min(max(1, round(len(units) * spec.validation)), len(units) - test - 1)
    in_time = stateful and not spec.group
    # RandomState's stream is frozen, so a newer numpy cannot move rows between splits.
    order = np.arange(len(units)) if in_time else np.random.RandomState(0).permutation(len(units))
    splits = {}
    for name, chosen in zip(SPLITS, np.split(order, [-test - validation, -test]), strict=True):
        part = units.take(np.sort(chosen))
        if in_time:
            part = _with_lengths(part.steps, part.truth, np.array([len(part)]))
        splits[name] = _windows(part, spec.window) if stateful else _rows(part)
    return splits


def _fields(spec: CsvSpec) -> dict[str, list[str]]:
    return spec.columns | {"truth": spec.truth}


def _rows(data: Dataset) -> Dataset:
    return _with_lengths(data.steps, data.truth, np.ones(data.total_steps, dtype=np.int64))


def _windows(data: Dataset, window: int | None) -> Dataset:
    """Cut each trajectory into nearly equal pieces of at most `window` steps."""
    if window is None:
        return data
    pieces = -(-data.lengths // window)
    position = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    shortest, longer = np.divmod(data.lengths, pieces)
    lengths = np.repeat(shortest, pieces) + (position < np.repeat(longer, pieces))
    return replace(_with_lengths(data.steps, data.truth, lengths), pieces=position)


def _with_lengths(
    steps: dict[str, Array], truth: Array | None, lengths: NDArray[np.int64]
) -> Dataset:
    return Dataset(lengths.astype(np.int64), steps, {}, truth, np.ones(len(lengths)))
