"""A sandbox service that runs genomes interpreted, and as each kind of machine code."""

import mmap
from unittest import mock

import numpy as np

from evolver.confined.kernel.evolve.fitting import score
from evolver.confined.kernel.service import Kernel
from evolver.confined.kernel.vm.machine import aligned
from evolver.confined.kernel.vm.native.x86 import host_targets
from evolver.confined.kernel.vm.vocabulary import unpack
from evolver.confined.messages import Walk


class Tiers(Kernel):
    def compare(self, genomes):
        """For the interpreter and then each target, all that each genome's run leaves behind."""
        tiers = []
        for target in (None, *host_targets()):
            self._machine.translate_for(target)
            tiers.append([self._run(unpack(genome)) for genome in genomes])
        return {"tiers": tiers}

    def without_banks(self, genomes):
        self._machine.translate_for(None)
        self._machine.record["has_banks"] = False
        runs = [self._run(unpack(genome)) for genome in genomes]
        self._machine.record["has_banks"] = True
        return {"runs": runs}

    def walks(self, job: Walk):
        replies = []
        for target in (None, *host_targets()):
            self._machine.translate_for(target)
            replies.append(self.walk(None, [], job))
        return {"replies": replies}

    def without_executable_memory(self, genome):
        with mock.patch.object(mmap, "mmap", side_effect=PermissionError):
            self._machine.translate_for(next(iter(host_targets()), None))
        return self._run(unpack(genome))

    def _run(self, genome):
        machine, batch = self._machine, self._batches[0]
        record, work = machine.record, int(machine.record["work"])
        loss = score(machine, genome, batch)
        first, length = int(record["estimate"]), int(record["estimate_length"])
        left = machine.registers[np.r_[: record["start_count"], first : first + length]]
        left = left if record["start_count"] else left[:0]
        trace = aligned(int(batch.segments["steps"].sum()), length)
        score(machine, genome, batch, trace.ctypes.data)
        return {
            "numbers": np.concatenate([[loss], left.ravel(), trace.ravel()]),
            "work": int(record["work"]) - work,
            "is_in_banks": bool(record["is_in_banks"]),
            "is_native": bool(record["native"]),
        }
