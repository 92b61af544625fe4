"""Fits a genome's constants to the training data, by Levenberg-Marquardt on its residuals.

Constants in a feedback loop are tightly coupled: moving one at a time hardly gets anywhere.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evolver.confined.kernel.racing import race
from evolver.confined.kernel.racing.batches import Batch
from evolver.confined.kernel.vm.layout import Genome
from evolver.confined.kernel.vm.machine import Machine, aligned, length
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.problem import Array

# A probe should move the residuals by about this share: less drowns in float32 rounding.
_PROBE_SHARE = 0.02
_PROBE_TRIES = 4
_DAMPINGS = (1e-7, 1e-4, 1e-2, 0.3, 10.0)
_MOST_RESIDUALS = 70_000
_SCHEDULE = Schedule(lambda _: _DAMPINGS, tolerance=2e-5, is_thorough=True)


class _Constants(NamedTuple):
    numbers: Array
    loss: float


def score(machine: Machine, genome: Genome, batch: Batch, trace_at: int = 0) -> float:
    """The loss of a sound genome on a batch, or infinity. It marks the genome's live rows."""
    ceilings, curve, _ = batch.curves
    return race.score(machine.record, genome, batch.segments, ceilings, curve, trace_at)


def constant_slots(machine: Machine, genome: Genome) -> list[tuple[int, int]]:
    """The row and place of each number in the rows marked live."""
    slots = []
    for row in np.flatnonzero(genome["live"]).tolist():
        count = machine.vocabulary.count(genome["op"][row], genome["kind"][row])
        slots += [(row, place) for place in range(count)]
    return slots


class GenomeFitter:
    def __init__(self, machine: Machine, batch: Batch) -> None:
        self._machine, self._batch = machine, batch
        problem = machine.vocabulary.problem
        width = length(problem.shapes[problem.scored])
        steps = np.concatenate([block.steps[:, -width - 1 :] for block in batch.blocks])
        truth, weights = np.broadcast_arrays(steps[:, :-1], steps[:, -1:])
        self._counted = np.flatnonzero((weights > 0) & ~np.isnan(truth))
        if len(self._counted) > _MOST_RESIDUALS:
            chosen = np.random.default_rng(0).choice(self._counted, _MOST_RESIDUALS, replace=False)
            self._counted = np.sort(chosen)
        self._truth, self._weights = truth.ravel()[self._counted], weights.ravel()[self._counted]
        self._problem, self._places = problem, np.unravel_index(self._counted, truth.shape)[1]
        self._estimates: NDArray[Any] = aligned(len(steps), width)

    def _misses(self, genome: Genome) -> Array | None:
        if score(self._machine, genome, self._batch, self._estimates.ctypes.data) == math.inf:
            return None
        return self._problem.misses(self._estimates.take(self._counted), self._truth, self._places)

    def fit(self, genome: Genome, rounds: int) -> None:
        """Improve the constants in place. The loss on the batch never rises."""
        loss = score(self._machine, genome, self._batch)
        slots = constant_slots(self._machine, genome)
        if not slots or loss in (0, math.inf):
            return
        where = tuple(np.transpose(slots))
        probes = 0.01 * np.abs(genome["numbers"][where]).astype(float) + 1e-4

        def linearise(start: _Constants) -> Callable[[float], _Constants]:
            genome["numbers"][where] = start.numbers
            curvature, gradient = self._linearise(genome, slots, probes)

            def step(damping: float) -> _Constants:
                ridge = np.diag(damping * np.diag(curvature) + 1e-30)
                change = np.linalg.solve(curvature + ridge, gradient)
                genome["numbers"][where] = start.numbers - change
                loss = score(self._machine, genome, self._batch)
                return _Constants(genome["numbers"][where], loss)

            return step

        with np.errstate(all="ignore"):
            best = descend(_Constants(genome["numbers"][where], loss), linearise, rounds, _SCHEDULE)
        genome["numbers"][where] = best.numbers

    def _linearise(
        self, genome: Genome, slots: list[tuple[int, int]], probes: Array
    ) -> tuple[Array, Array]:
        """The Gauss-Newton curvature and gradient. Adapts `probes` for the next round."""
        misses = self._misses(genome)
        assert misses is not None
        residuals, gains = self._problem.metric.residuals(misses, self._weights)
        base = misses * gains
        wanted = _PROBE_SHARE * float(np.linalg.norm(base))
        slopes = np.zeros((len(slots), len(base)))
        for index, slot in enumerate(slots):
            value = genome["numbers"][slot]
            for _ in range(_PROBE_TRIES):
                genome["numbers"][slot] = value + probes[index]
                probe = float(genome["numbers"][slot]) - float(value)
                misses = self._misses(genome)
                moved = None if misses is None else misses * gains
                change = math.inf if moved is None else float(np.linalg.norm(moved - base))
                if moved is not None and probe and math.isfinite(change):
                    slopes[index] = (moved - base) / probe
                if wanted / 4 < change < wanted * 4:
                    break
                factor = min(max(wanted / (change + 1e-30), 1e-3), 30)
                probes[index] = min(probes[index] * factor, 0.1 * abs(value) + 0.05)
            genome["numbers"][slot] = value
        return slopes @ slopes.T, slopes @ residuals
