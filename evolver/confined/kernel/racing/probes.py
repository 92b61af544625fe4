"""Racing on long trajectories, where the first steps say little about the rest.

A recording may begin at rest, and a slow filter shows its worth only after hundreds of steps. So a
child first runs short probes from the middle of the data, starting in the state that its ancestor
had there. Probes only reject: the loss that counts comes from the whole trajectories.
"""

import numpy as np

from evolver.confined.kernel.racing import race
from evolver.confined.kernel.racing.batches import SEGMENT_STEPS, Batch
from evolver.confined.kernel.vm.layout import SEGMENT, Genome
from evolver.confined.kernel.vm.machine import Machine, aligned

_PROBE_STEPS = (6, 18, 48)


class ProbedBatch(Batch):
    def __init__(
        self, machine: Machine, genome: Genome, whole: Batch, rng: np.random.Generator
    ) -> None:
        block, segments = whole.blocks[0], whole.segments.copy()
        self._states = aligned(len(_PROBE_STEPS), len(block.start))
        probes = np.zeros(len(_PROBE_STEPS), dtype=SEGMENT)
        for probe, state, steps in zip(probes, self._states, _PROBE_STEPS, strict=True):
            time = rng.choice(len(block.scored), p=block.scored / block.scored.sum())
            lead_in = segments[:1].copy()
            lead_in["steps"] = time
            race.score(machine.record, genome, lead_in, whole.curves[0], whole.curves[1], 0)
            state[:] = machine.registers[: len(state)]
            if not np.isfinite(state[:-1]).all():
                state[:] = block.start
            scored = block.scored[time : time + steps]
            probe["start_at"], probe["steps_at"] = state.ctypes.data, block.steps[time].ctypes.data
            probe["steps"], probe["weight"] = len(scored), scored.sum()
        # Errors are taken to be alike within a segment, so each lane of one is a single sample.
        lanes, seen = block.scored.max(), np.cumsum(segments["weight"])
        samples = np.maximum(lanes, seen / SEGMENT_STEPS)
        segments["noise"] = np.sqrt((1 - seen / seen[-1]) / samples)
        probes["noise"] = lanes**-0.5
        segments["forgets"][0] = True
        super().__init__(np.concatenate([probes, segments]), whole.blocks)
        self.segments["is_slow"] = True
