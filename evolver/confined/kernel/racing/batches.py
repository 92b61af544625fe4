"""Lays a dataset out for the kernel, and cuts stretches of it into the segments of a race."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.racing.race import Segments
from evolver.confined.kernel.vm.layout import LANES, SEGMENT
from evolver.confined.kernel.vm.machine import aligned
from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem

Registers = NDArray[np.float32]

# Most children are hopeless after a few steps, so the first points to abort at come early.
_FIRST_CUTS = (4, 12, 32, 80)
SEGMENT_STEPS = 200
_STATELESS_BLOCK_STEPS = 64
# A referee's case says as much about a program as this many steps of one trajectory, roughly.
_CASE_SAMPLES = 64


def loaded_variables(problem: Problem, dataset: Dataset) -> tuple[list[str], list[str]]:
    """The variables to load at a trajectory's start, and those to load at each step."""
    if problem.referee:
        return [], list(problem.inputs)
    stages = [stage for stage in (problem.before, problem.after) if stage]
    read = set(problem.inputs).union(*(stage.inputs for stage in stages))
    constants = [name for name in dataset.constants if name in read - set(problem.state)]
    steps = [name for name in dataset.steps if name in read]
    return ([*problem.state, *constants], steps) if problem.state else ([], constants + steps)


def _columns(fields: Sequence[Array], rows: int) -> Array:
    return np.hstack([np.empty((rows, 0)), *(values.reshape(rows, -1) for values in fields)])


@dataclass(frozen=True)
class Block:
    """Trajectories side by side. A step ends with the truth and then each lane's weight."""

    start: Registers
    steps: Registers
    scored: NDArray[np.int64]  # at each step, the lanes that have a truth


@dataclass
class Batch:
    """The segments of a race, the blocks that they point into, and room for the running losses."""

    segments: Segments
    blocks: Sequence[Block] = ()
    curves: Array = field(init=False)

    def __post_init__(self) -> None:
        self.curves = np.zeros((3, len(self.segments)))


class Trajectories:
    def __init__(self, problem: Problem, dataset: Dataset) -> None:
        assert dataset.truth is not None
        at_start, each_step = loaded_variables(problem, dataset)
        count, lengths = len(dataset), dataset.lengths
        fields = {
            name: np.broadcast_to(value, (count, *value.shape))
            for name, value in problem.state.items()
        } | dataset.constants
        starts = _columns([fields[name] for name in at_start], count)
        varying = [
            dataset.steps[name] if name in dataset.steps else np.repeat(fields[name], lengths, 0)
            for name in each_step
        ]
        weights = np.repeat(1 / dataset.scales, lengths)
        self.are_long = bool(problem.state) and dataset.is_long
        steps = _columns([*varying, dataset.truth, weights], dataset.total_steps)
        if not problem.state:
            # Without state any rows can share a lane, and then few lanes are idle.
            run = min(_STATELESS_BLOCK_STEPS, math.ceil(len(steps) / LANES))
            lengths = np.diff([*range(0, len(steps), run), len(steps)])
            starts = np.empty((len(lengths), 0))
        first_rows = np.cumsum(lengths) - lengths
        order = np.argsort(-lengths, kind="stable")
        groups = (order[first : first + LANES] for first in range(0, len(order), LANES))
        self._blocks = [
            _block(starts[g], steps, dataset.is_scored, first_rows[g], lengths[g]) for g in groups
        ]

    def batch(self, rng: np.random.Generator | None = None, samples: float = math.inf) -> Batch:
        """All the data in order, or random blocks with at least `samples` steps between them."""
        order = rng.permutation(len(self._blocks)) if rng else range(len(self._blocks))
        blocks = [self._blocks[index] for index in order]
        earlier = np.cumsum([0, *(block.scored.sum() for block in blocks[:-1])])
        return batch_of(blocks[: np.count_nonzero(earlier < samples)])


def batch_of(blocks: Sequence[Block]) -> Batch:
    segments: list[tuple[float, ...]] = []
    seen = 0
    for block in blocks:
        ends = np.flatnonzero(block.scored) + 1  # Cuts count the steps that are scored.
        cuts = [*(() if segments else _FIRST_CUTS), *range(SEGMENT_STEPS, len(ends), SEGMENT_STEPS)]
        times = {0, len(block.steps), *(ends[cut - 1] for cut in cuts if cut <= len(ends))}
        for first, last in pairwise(sorted(times)):
            seen += (weight := int(block.scored[first:last].sum()))
            start_at = 0 if first else block.start.ctypes.data
            steps_at = block.steps[first].ctypes.data
            segments.append((start_at, steps_at, last - first, weight, seen**-0.5, 1, 0, 0))
    return Batch(np.array(segments, dtype=SEGMENT), blocks)


def _block(
    starts: Array,
    steps: Array,
    is_scored: NDArray[np.bool_],
    first_rows: NDArray[np.int64],
    lengths: NDArray[np.int64],
) -> Block:
    # Idle lanes and finished trajectories repeat real values, with no weight.
    lanes = np.arange(LANES) % len(lengths)
    time = np.arange(lengths.max())[:, np.newaxis]
    rows = first_rows[lanes] + np.minimum(time, lengths[lanes] - 1)
    start, laid = aligned(starts.shape[1] + 1), aligned(len(time), steps.shape[1])
    with np.errstate(over="ignore"):
        start[:-1] = starts[lanes].T
        laid[:] = steps[rows].transpose(0, 2, 1)
    running = (time < lengths[lanes]) & (np.arange(LANES) < len(lengths))
    laid[:, -1] *= running
    return Block(start, laid, (running & is_scored[rows]).sum(axis=1))


class Cases:
    """The data of a task with a referee of its own: each case is one segment."""

    are_long = False

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self.constants = _columns([*dataset.constants.values()], len(dataset))
        self.steps = _columns([*dataset.steps.values()], dataset.total_steps)

    def batch(self, rng: np.random.Generator | None = None, samples: float = math.inf) -> Batch:
        dataset = self._dataset
        order = rng.permutation(len(dataset)) if rng else np.arange(len(dataset))
        earlier = np.cumsum(dataset.lengths[order]) - dataset.lengths[order]
        order = order[earlier < samples]
        segments = np.zeros(len(order), dtype=SEGMENT)
        segments["start_at"] = self.constants.ctypes.data + order * self.constants.strides[0]
        segments["steps_at"] = (
            self.steps.ctypes.data + dataset.starts[order] * self.steps.strides[0]
        )
        segments["steps"] = segments["weight"] = dataset.lengths[order]
        segments["noise"] = (_CASE_SAMPLES * np.arange(1, len(order) + 1)) ** -0.5
        segments["scale"] = dataset.scales[order]
        return Batch(segments)
