"""Finds trajectories that are in more than one of a task's splits."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from evolver.core.dataset import Dataset


def find_overlaps(splits: Mapping[str, Dataset]) -> list[str]:
    """A sentence for each pair of splits that hold the same trajectories."""
    marks = {name: _marks(dataset) for name, dataset in splits.items()}
    found = []
    for one, other in combinations(splits, 2):
        shared = np.isin(marks[other], marks[one])
        is_single_row = splits[other].lengths == 1
        # Single rows can repeat by chance, so they count only when most of them do.
        if (shared & ~is_single_row).any() or shared.mean() > 0.5:
            count = f"{shared.sum():,} of the {len(shared):,} {other} trajectories"
            found.append(f"The splits overlap: {count} are also in {one}.")
    return found


def _marks(dataset: Dataset) -> list[int]:
    """A hash of each trajectory's contents."""
    fields = [*dataset.steps.values(), *([] if dataset.truth is None else [dataset.truth])]
    table = np.hstack([values.reshape(len(values), -1) for values in fields])
    table[np.isnan(table)] = np.nan  # NaN has many bit patterns.
    constants = dataset.constants.values()
    return [
        hash((table[dataset.rows(index)].tobytes(), *(c[index].tobytes() for c in constants)))
        for index in range(len(dataset))
    ]
