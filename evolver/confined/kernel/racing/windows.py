"""Racing on long trajectories, where the first steps say little about the rest.

A recording may begin at rest, and a slow filter shows its worth only after hundreds of steps. So a
child starts in the middle of the data, in the state that its ancestor had there. The window must
outlast the ancestor's memory, or a child would do well just by living off that state.
"""

from dataclasses import replace

import numpy as np

from evolver.confined.kernel.racing import race
from evolver.confined.kernel.racing.batches import SEGMENT_STEPS, Batch, Block, Registers, batch_of
from evolver.confined.kernel.vm.layout import Genome
from evolver.confined.kernel.vm.machine import Machine, aligned

_PROBE_STEPS = (6, 18, 48)
_FORGOTTEN = 0.1  # A trace of the start has gone once it is this share of the error.
_MEMORIES_A_WINDOW = 2
_SAMPLES_A_MEMORY = 4  # Errors that far apart count as independent.


class Windows:
    """Windows for the descendants of one genome."""

    def __init__(
        self, machine: Machine, genome: Genome, whole: Batch, rng: np.random.Generator
    ) -> None:
        self._machine, self._genome, self._whole, self._rng = machine, genome.copy(), whole, rng
        self._block = whole.blocks[0]  # It has the longest trajectories.
        self._memory = self._measure_memory()
        self._probes: list[Block] = []

    def batch(self, samples: int) -> Batch:
        """A window of at least `samples` steps in all, or the whole data if that is little more."""
        scored = self._block.scored
        length = max(_MEMORIES_A_WINDOW * self._memory, int(samples / scored.mean()) + 1)
        if 2 * length > len(scored):
            return self._whole
        return batch_of([self._window(self._draw_time(length), length)])

    def raced(self, batch: Batch) -> Batch:
        """The batch with room for correlated errors. Short probes go before the whole data."""
        segments, lanes = batch.segments.copy(), self._block.scored.max()
        seen = np.cumsum(segments["weight"])
        alike = np.clip(self._memory / _SAMPLES_A_MEMORY, 1, SEGMENT_STEPS)
        segments["noise"] = np.sqrt((1 - seen / seen[-1]) / np.maximum(lanes, seen / alike))
        if batch is self._whole:
            self._probes = [self._window(self._draw_time(n), n) for n in _PROBE_STEPS]
            probes = np.concatenate([_as_one(batch_of([block])) for block in self._probes])
            probes["noise"], segments["forgets"][0] = lanes**-0.5, True
            segments = np.concatenate([probes, segments])
        segments["is_slow"] = True
        return Batch(segments, batch.blocks)

    def _draw_time(self, length: int) -> int:
        """A scored step with room after it. The more lanes are running, the likelier."""
        scored = self._block.scored
        odds = scored[: max(len(scored) - length, int(np.argmax(scored > 0)) + 1)]
        return int(self._rng.choice(len(odds), p=odds / odds.sum()))

    def _window(self, time: int, length: int) -> Block:
        block, state = self._block, aligned(len(self._block.start))
        self._run(block.start, 0, time)
        state[:] = self._machine.registers[: len(state)]
        if not np.isfinite(state[:-1]).all():
            state[:] = block.start
        steps = slice(time, time + length)
        return replace(block, start=state, steps=block.steps[steps], scored=block.scored[steps])

    def _run(self, state: Registers, time: int, steps: int) -> Registers:
        """The estimate after these steps. The state stays in the machine's registers."""
        machine, segment = self._machine, self._whole.segments[:1].copy()
        segment["start_at"], segment["steps"] = state.ctypes.data, steps
        segment["steps_at"] = self._block.steps[time].ctypes.data
        race.score(machine.record, self._genome, segment, np.zeros(1), np.zeros(1), 0)
        first, record = machine.record["estimate"], machine.record
        return machine.registers[first : first + record["length"][record["scored"]]].copy()

    def _measure_memory(self) -> int:
        """The steps after which the estimate hardly depends on the state that it began in."""
        block = self._block
        time, steps = self._draw_time(len(block.steps) // 2), 16
        state = self._window(time, 1).start
        ends = np.flatnonzero(block.scored[time:]) + 1
        while steps <= ends[-1]:
            steps = int(ends[np.searchsorted(ends, steps)])
            warm, cold = self._run(state, time, steps), self._run(block.start, time, steps)
            data = block.steps[time + steps - 1]
            truth, running = data[-len(warm) - 1 : -1], data[-1] > 0
            with np.errstate(all="ignore"):
                trace, error = (np.square(warm - other)[:, running] for other in (cold, truth))
                if not trace.sum() > _FORGOTTEN * np.nansum(error):
                    return steps
            steps += steps // 2
        return len(block.steps)


def _as_one(batch: Batch) -> np.ndarray:
    segment = batch.segments[:1].copy()
    for field in ("steps", "weight"):
        segment[field] = batch.segments[field].sum()
    return segment
