"""The kernel as a sandbox service. Each call depends on its message alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from evolver.confined.kernel import compiler
from evolver.confined.kernel.evolve.annealing import Elites, Policy, walk
from evolver.confined.kernel.evolve.fitting import GenomeFitter, constant_slots, score
from evolver.confined.kernel.evolve.generation import Kept, breed
from evolver.confined.kernel.racing.batches import Batch, Cases, Trajectories, loaded_variables
from evolver.confined.kernel.racing.compiled_referee import compile_referee
from evolver.confined.kernel.racing.screening import CACHE_ENTRY, Arena
from evolver.confined.kernel.racing.windows import Windows
from evolver.confined.kernel.vm.genome import is_sound, settle
from evolver.confined.kernel.vm.layout import COMPLETED, MAX_ROWS, ROW, Genome
from evolver.confined.kernel.vm.machine import Machine
from evolver.confined.kernel.vm.vocabulary import Packed, Vocabulary, pack, unpack
from evolver.confined.messages import Generation, KernelSetup, Offspring, ScoredGenome, Walk
from evolver.core.front import front_of, priced
from evolver.core.problem import Array

_CACHE_ENTRIES = 2**17
_FIT_ROUNDS = 12
_QUICK_FIT_ROUNDS = 3
_NUDGING_WORK = 600_000_000
_NUDGING_TOLERANCE = 2.0
_STAGES = 2  # of a walk, each beginning with a fit
_SURVIVORS = 3
# Over a long trajectory, a far smaller term adds up to something.
_SMALLEST_TERM = {False: 0.003, True: 0.0001}


class Kernel:
    def __init__(self, setup: KernelSetup, compiled: dict[str, bytes]) -> None:
        compiler.install(compiled)
        problem, train, validation = setup.problem, setup.train, setup.validation
        parts = dict(setup.parts)
        self._machine = Machine(Vocabulary(problem), parts, *loaded_variables(problem, train))
        self._train: Cases | Trajectories
        self._validation: Cases | Trajectories
        if problem.compiled_referee:
            self._train, self._validation = Cases(train), Cases(validation)
            self._referee = compile_referee(problem.compiled_referee, self._machine, self._train)
            self._machine.record["referee"] = self._referee.address
        else:
            self._train = Trajectories(problem, train)
            self._validation = Trajectories(problem, validation)
        self._machine.record["has_gaps"] = any(
            one.truth is not None and np.isnan(one.truth).any() for one in (train, validation)
        )
        self._machine.record["smallest_term"] = _SMALLEST_TERM[self._train.are_long]
        self._batches = self._train.batch(), self._validation.batch()
        self._cache = np.zeros(_CACHE_ENTRIES, dtype=CACHE_ENTRY)
        self._tally = np.zeros(COMPLETED + 1, dtype=np.int64)

    def assess(self, genomes: list[Packed], fit: bool) -> list[ScoredGenome | None]:
        """Score genomes on all the data. An unsound one fails, as a singular one does."""
        results: list[ScoredGenome | None] = []
        for genome in map(unpack, genomes):
            if not is_sound(self._machine.record, genome):
                results.append(None)
                continue
            if fit:
                self._begin((), 0)
                self._fit(genome)
            results.append(self._result(genome))
        return results

    def walk(self, start: Packed | None, donors: list[Packed], job: Walk) -> Offspring:
        """Walk from a genome, on a random share of the training data."""
        self._begin(job.operations, job.seed)
        rng = np.random.default_rng(job.seed)
        genome = self._first_genome(start, job.nodes)
        if genome is None:
            return Offspring([], self._tally.tolist())
        if self._train.are_long:
            windows = Windows(self._machine, genome, self._batches[0], rng)
            batch = windows.batch(job.samples)
            raced = windows.raced(batch)
        else:
            batch = raced = self._train.batch(rng, job.samples)
        elites = _elites(genome, MAX_ROWS)
        usable = [self._checked(one) for one in donors if len(one) == len(genome)]
        arena = self._arena(genome, raced, usable)
        fitter = GenomeFitter(self._machine, batch) if batch.blocks else None
        deadline = self._machine.record["work"] + job.work
        for left in range(_STAGES, 0, -1):
            if fitter:
                fitter.fit(genome, _QUICK_FIT_ROUNDS)
            work = max(int(deadline - self._machine.record["work"]), job.work // 4) // left
            policy = Policy(work, job.temperature, job.parsimony, job.tolerance)
            walk(self._machine.record, genome, arena, elites, policy)
        survivors = list(elites.genomes[_promising_sizes(elites.losses, job.parsimony)])
        if fitter and survivors:
            fitter.fit(survivors[0], _QUICK_FIT_ROUNDS)
        results = [self._result(survivor) for survivor in survivors]
        return Offspring(results, self._tally.tolist(), end=pack(genome))

    def generation(self, genomes: list[Packed], job: Generation) -> Offspring:
        """The best variants of some parents, or the best random genomes where there are none."""
        self._begin(job.operations, job.seed)
        at_random = not genomes
        if at_random:
            parents = self._machine.vocabulary.blank(job.nodes)[np.newaxis]
        else:
            parents = np.stack([self._checked(parent) for parent in genomes])
        bar = math.inf if job.bar is None else float(job.bar)
        kept, origins = self._generation(parents, job.variants, at_random, job.keep, bar)
        results = [self._result(genome) for genome in kept]
        return Offspring(results, self._tally.tolist(), origins=tuple(origins))

    def _begin(self, operations: Any, seed: int) -> None:
        self._machine.prepare(operations, seed)
        self._cache[:] = (0, -math.inf)
        self._tally[:] = 0

    def _checked(self, packed: Packed) -> Genome:
        genome = unpack(packed)
        if not is_sound(self._machine.record, genome):
            raise ValueError("the genome has an index or a shape that does not fit the task")
        return genome

    def _arena(self, genome: Genome, batch: Batch, donors: Sequence[Genome] = ()) -> Arena:
        scratch = np.zeros((4, len(genome)), dtype=ROW)
        parts = np.array(list(donors), dtype=ROW).reshape(len(donors), len(genome))
        ceilings, curve, pace = batch.curves
        tables = self._cache, self._tally
        return Arena(scratch, parts, batch.segments, ceilings, curve, pace, *tables)

    def _generation(
        self, parents: Genome, variants: int, at_random: bool, keep: int, bar: float
    ) -> tuple[Genome, Any]:
        """The children that beat the bar, and the place of each one's parent."""
        kept = Kept(np.zeros((keep, parents.shape[1]), ROW), np.full(keep, bar), np.full(keep, -1))
        arena = self._arena(parents[0], self._batches[0])
        breed(self._machine.record, parents, arena, kept, variants, at_random)
        return kept.genomes[kept.parents >= 0], kept.parents[kept.parents >= 0]

    def _first_genome(self, packed: Packed | None, nodes: int) -> Genome | None:
        if packed is not None:
            return self._checked(packed)
        blank = self._machine.vocabulary.blank(nodes)[np.newaxis]
        for _ in range(100):
            kept, _ = self._generation(blank, 10, True, 1, math.inf)
            if len(kept):
                self._cache[:] = (0, -math.inf)
                return np.array(kept[0])
        return None

    def _fit(self, genome: Genome) -> None:
        batch = self._batches[0]
        if batch.blocks:
            GenomeFitter(self._machine, batch).fit(genome, _FIT_ROUNDS)
        elif score(self._machine, genome, batch) < math.inf and constant_slots(
            self._machine, genome
        ):
            # A referee's loss has no residuals, and is often flat in places: climb by trial.
            policy = Policy(_NUDGING_WORK, tolerance=_NUDGING_TOLERANCE, numbers_only=True)
            walk(
                self._machine.record, genome, self._arena(genome, batch), _elites(genome, 0), policy
            )

    def _result(self, genome: Genome) -> ScoredGenome | None:
        loss, validation = (score(self._machine, genome, batch) for batch in self._batches)
        if math.inf in (loss, validation):
            return None
        settle(self._machine.record, genome)
        return ScoredGenome(pack(genome), loss, validation)


def _elites(genome: Genome, sizes: int) -> Elites:
    return Elites(np.zeros((sizes, len(genome)), dtype=ROW), np.full(sizes, math.inf))


def _promising_sizes(losses: Array, parsimony: float) -> list[int]:
    """The few sizes on the front of loss against size that the walk's own measure likes best."""
    front = front_of(np.flatnonzero(losses < math.inf).tolist(), losses.item)
    costs = {size: priced(losses.item(size), parsimony * (size - front[-1])) for size in front}
    return sorted(costs, key=costs.__getitem__)[:_SURVIVORS]
