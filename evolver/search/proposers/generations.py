"""The paper's two graph searches: CGP in generations, and random search."""

from collections.abc import Sequence

from evolver.confined.messages import Generation
from evolver.search import tuning
from evolver.search.islands import Island
from evolver.search.proposers.graph_jobs import GenerationJob, nodes_of, operations_of
from evolver.search.protocol import Breeder, BreedingTurn, Job
from evolver.settings import Settings
from evolver.task.step.task import Task


class RandomProposer(Breeder):
    """Wires random nodes, with no selection."""

    name = "random"

    def __init__(self, task: Task, settings: Settings) -> None:
        self._operations = operations_of(task, settings)
        self._nodes = nodes_of(task, settings)
        self._settings = settings

    def ask(self, turn: BreedingTurn, island: Island) -> Sequence[Job]:
        return [self._random_job(turn, island, min(tuning.RANDOM_KEPT, island.capacity))]

    def _random_job(self, turn: BreedingTurn, island: Island, keep: int) -> Job:
        count = self._settings.cgp.parents * self._settings.cgp.variants
        return GenerationJob(
            island.index, self.name, (), self._generation(turn, island, count, keep)
        )

    def _generation(
        self, turn: BreedingTurn, island: Island, variants: int, keep: int
    ) -> Generation:
        seed = int(turn.rng(island.index).integers(2**63))
        bar = island.programs[keep - 1].loss if len(island.programs) >= keep else None
        return Generation(self._operations, self._nodes, seed, variants, keep, bar)


class GenerationsProposer(RandomProposer):
    """Mutates parents drawn by softmax. Every island begins with random graphs beside its seeds."""

    name = "cgp"

    def ask(self, turn: BreedingTurn, island: Island) -> Sequence[Job]:
        graphs = Island(island.index, island.capacity, (p for p in island.programs if p.graph))
        if turn.iteration == 0 or not graphs.programs:
            return [self._random_job(turn, island, island.capacity)]
        cgp, temperature = self._settings.cgp, self._settings.islands.temperature
        parents = tuple(graphs.sample(turn.rng(island.index), cgp.parents, temperature))
        generation = self._generation(turn, island, cgp.variants, island.capacity)
        return [GenerationJob(island.index, self.name, parents, generation)]
