"""Copies of a dataset whose observations are moved a little, in a secret direction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem
from evolver.core.signal import GAP, flags_of

MOST_CATEGORIES = 32
MOST_DECIMALS = 6

Direction = dict[str, Array]


class NudgedData:
    def __init__(self, problem: Problem, dataset: Dataset) -> None:
        self._problem, self._dataset = problem, dataset
        self.is_series = dataset.total_steps > len(dataset)
        # These say when a step happened, and are no measurements.
        exact = {GAP, *map(flags_of, dataset.steps)}
        # A matrix has a structure, such as symmetry, that honest programs rely on.
        self._fields = {
            name: values.reshape(len(values), -1)
            for name, values in dataset.steps.items()
            if name not in exact and values.ndim <= 2
        }

    def direction(self) -> Direction:
        """A new one at each call. Each shift is about its column's spread, or else zero."""
        if not self._fields:
            return {}
        rng = np.random.default_rng()
        table = np.hstack(list(self._fields.values()))
        shifts = np.column_stack([_shifts(column, rng, self.is_series) for column in table.T])
        shifts[_has_equal_values(np.where(shifts != 0, table, np.nan))] = 0
        ends = np.cumsum([values.shape[1] for values in self._fields.values()])
        return dict(zip(self._fields, np.hsplit(shifts, ends[:-1]), strict=True))

    def moved(self, direction: Direction, amount: float) -> Dataset:
        fields = self._fields.items()
        return self._with({name: values + amount * direction[name] for name, values in fields})

    def decoy(self, others: Sequence[Dataset]) -> "NudgedData":
        """Data that no program can know, though its values are just as round.

        A column stays as it is if it has few values in this split and the `others` together.
        """
        fields = {}
        for name, shifts in self.direction().items():
            values = self._fields[name]
            pooled = np.vstack(
                [values, *(o.steps[name].reshape(-1, values.shape[1]) for o in others)]
            )
            columns = zip(values.T, shifts.T, pooled.T, strict=True)
            fields[name] = np.column_stack(
                [own if _are_categories(one) else _hop(own, by) for own, by, one in columns]
            )
        return NudgedData(self._problem, self._with(fields))

    def _with(self, fields: dict[str, Array]) -> Dataset:
        dataset = self._dataset
        steps, constants = dict(dataset.steps), dict(dataset.constants)
        for name, values in self._fields.items():
            moved = np.clip(fields[name], values.min(0), values.max(0))
            steps[name] = moved.reshape(steps[name].shape)
            # A state that starts at the first observation would give the trajectory away.
            for state in constants.keys() & self._problem.state.keys():
                if np.array_equal(dataset.constants[state], dataset.steps[name][dataset.starts]):
                    constants[state] = steps[name][dataset.starts]
        return replace(dataset, steps=steps, constants=constants)


def grain_of(values: Array) -> float:
    """The largest decimal of which all the values are multiples, or 0 if they are not round."""
    for decimals in range(MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        if np.array_equal(values, values.round(decimals)) and np.abs(scaled).max() < 2**53:
            return float(np.gcd.reduce(scaled.round().astype(np.int64)) / 10**decimals)
    return 0


def _hop(column: Array, shifts: Array) -> Array:
    """Moves by whole grains, and turns back at the ends of the column's range."""
    if grain := grain_of(column):
        shifts = np.sign(shifts) * np.ceil(np.abs(shifts) / grain) * grain
    ahead = column + shifts
    moved = np.where((column.min() <= ahead) & (ahead <= column.max()), ahead, column - shifts)
    return moved.round(MOST_DECIMALS) if grain else moved


def _are_categories(column: Array) -> bool:
    return len(np.unique(column)) <= min(MOST_CATEGORIES, len(column) / 2)


def _shifts(column: Array, rng: np.random.Generator, is_series: bool) -> Array:
    """Equal values move alike. Those that an honest program may test for exactly stay put."""
    values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    are_counts = not is_series and np.array_equal(values, values.round())
    if _are_categories(column) or are_counts or len(values) < 3:
        return np.zeros_like(column)
    if is_series:
        # The spread from step to step is about that of the noise, however far the track goes.
        changes = np.diff(column)
        changes = changes[changes != 0]
        spread = max(np.median(np.abs(np.diff(changes))), np.median(np.abs(changes)) / 100)
    else:
        spread = np.median(np.abs(values - np.median(values)))
    shifts = spread * rng.choice([-1, 1], len(values)) * rng.uniform(0.75, 1.25, len(values))
    are_markers = (values == 0) | (counts >= max(3, len(column) / 20))
    return np.asarray(np.where(are_markers, 0, shifts)[places])


def _has_equal_values(table: Array) -> NDArray[np.bool_]:
    return np.asarray((np.diff(np.sort(table, axis=1), axis=1) == 0).any(axis=1))
