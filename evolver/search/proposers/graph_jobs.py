"""The jobs of the graph searches, and what a task lets them use."""

from collections.abc import Sequence
from dataclasses import dataclass

from evolver.confined.messages import Generation, Walk
from evolver.core.graph import Graph
from evolver.scoring.kernel_scorer import Bred
from evolver.scoring.scorers import Scorers
from evolver.search import tuning
from evolver.search.protocol import Outcome
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.step.task import Task


def operations_of(task: Task, settings: Settings) -> tuple[str, ...]:
    return tuple(task.paper_operations if settings.paper else task.problem.operations)


def nodes_of(task: Task, settings: Settings) -> int:
    if settings.cgp.nodes:
        return settings.cgp.nodes
    if settings.paper and task.target_size:
        return task.target_size + tuning.PAPER_SPARE_NODES
    return tuning.NODES


@dataclass(frozen=True)
class WalkJob:
    """The outcome's note is the graph at which the walk stopped."""

    island: int
    proposer: str
    start: Graph | None
    parents: tuple[str, ...]
    walk: Walk
    donors: tuple[Graph, ...] = ()

    def run(self, scorers: Scorers) -> Outcome:
        assert scorers.kernel
        bred = scorers.kernel.walk(self.start, self.walk, self.donors)
        return _outcome(self.island, self.proposer, bred, [self.parents] * len(bred.survivors))


@dataclass(frozen=True)
class GenerationJob:
    island: int
    proposer: str
    parents: tuple[Program, ...]
    generation: Generation

    def run(self, scorers: Scorers) -> Outcome:
        assert scorers.kernel
        parents = [parent for parent in self.parents if parent.graph]
        bred = scorers.kernel.generation([p.graph for p in parents if p.graph], self.generation)
        lineage = [() if place is None else (parents[place].key,) for place in bred.parents]
        return _outcome(self.island, self.proposer, bred, lineage)


def _outcome(island: int, name: str, bred: Bred, lineage: Sequence[tuple[str, ...]]) -> Outcome:
    programs = []
    for found, keys in zip(bred.survivors, lineage, strict=True):
        parents = tuple(key for key in keys if key != found.graph.key)
        programs.append(
            Program.from_graph(found.graph, found.loss, found.validation, name, parents)
        )
    return Outcome(
        island,
        tuple(programs),
        bred.verdicts,
        cache_hits=bred.cache_hits,
        note=bred.end,
        completed=bred.completed,
    )
