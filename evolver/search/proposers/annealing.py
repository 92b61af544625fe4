"""The default CGP: each island anneals one chain of graphs, and starts another when it is cold.

Most chains start from a point on the front of size against loss: a small program that is not the
best has room for what the best lacks. The others explore, from nothing or from a seed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from evolver.confined.kernel.vm.vocabulary import Vocabulary
from evolver.confined.messages import Walk
from evolver.core.front import front_of, priced
from evolver.core.graph import Graph
from evolver.core.tracing import expanded
from evolver.graph.rewrite.cascading import cascades
from evolver.graph.rewrite.simplifying import simplify
from evolver.scoring.frame import Frame
from evolver.search import tuning
from evolver.search.islands import Island, rank
from evolver.search.proposers.graph_jobs import WalkJob, nodes_of, operations_of
from evolver.search.protocol import Breeder, BreedingTurn, Job, Outcome
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.step.task import Task


@dataclass(frozen=True)
class Chain:
    graph: Graph | None
    parents: tuple[str, ...]
    heat: float
    parsimony: float  # times the setting, so that the chains spread along the front
    walks: int
    walked: int = 0
    loss: float | None = None  # the lowest of its last walk

    @property
    def temperature(self) -> float:
        progress = self.walked / (self.walks - 1)
        return float(self.heat * (tuning.COLD / self.heat) ** progress**2)

    def is_over(self, record: float) -> bool:
        """Cooling only polishes, so a chain that is far behind when half done ends there."""
        is_behind = self.loss is None or self.loss > record + tuning.HOPELESS * abs(record)
        return self.walked == self.walks or (is_behind and 2 * self.walked > self.walks)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"graph": self.graph and self.graph.to_json()}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        graph = Graph.from_json(data["graph"]) if data["graph"] else None
        return replace(cls(**data), graph=graph, parents=tuple(data["parents"]))


@dataclass(frozen=True, kw_only=True)
class ChainJob(WalkJob):
    chain: Chain


class AnnealingProposer(Breeder):
    name = "cgp"

    def __init__(self, task: Task, settings: Settings) -> None:
        # A walk can drop a node outright, so it has no use for idle ones.
        operations = operations_of(task, settings)
        self._operations = tuple(name for name in operations if name != "assign") or operations
        self._nodes = nodes_of(task, settings)
        self._work = int(tuning.WALK_WORK * settings.cgp.effort)
        self._parsimony = settings.cgp.parsimony
        if not task.problem.has_residuals:
            self._parsimony *= tuning.JUMPY_PRICE_FACTOR
        self._frame = Frame(task.problem)
        self._vocabulary = Vocabulary(self._frame.problem)
        self._has_free_nodes = settings.cgp.nodes is None
        self._is_long = (
            bool(task.problem.state) and task.dataset("train", paper=settings.paper).is_long
        )
        if self._is_long:
            self._work *= tuning.LONG_WORK
        # A higher effort is there to spare the coordinator, from the first job on.
        self._starts_short = not self._is_long and settings.cgp.effort <= 1
        self._luck = tuning.CORRELATED_PRICE_FACTOR if self._is_long or task.is_log else 1
        self._parsimony *= self._luck
        self._takes = lru_cache(maxsize=256)(self._has_room_for)

    def ask(self, turn: BreedingTurn, island: Island) -> Sequence[Job]:
        bests = (next(self._breedable(known), None) for known in (island.programs, turn.leaders))
        record = min((best.loss for best in bests if best), default=0.0)
        return [self._job(turn, island, record)]

    def tell(self, job: ChainJob, outcome: Outcome) -> Any:
        chain = job.chain
        parents = (outcome.programs[0].key,) if outcome.programs else chain.parents
        loss = min((program.loss for program in outcome.programs), default=None)
        walked = chain.walked + 1
        return replace(
            chain, graph=outcome.note, parents=parents, walked=walked, loss=loss
        ).to_json()

    def _breedable(self, programs: Sequence[Program]) -> Iterator[Program]:
        """Without the written programs that do not lift, or that the kernel has no room for."""
        return (one for one in programs if one.graph and (one.estimated or self._takes(one.graph)))

    def _has_room_for(self, graph: Graph) -> bool:
        return self._vocabulary.takes(self._frame.inward(graph))

    def _room(self, seeds: list[Program]) -> int:
        """The nodes of a walk. Unless the user sets them, even the largest seed can grow."""
        graphs = (expanded(seed.graph) for seed in seeds if seed.graph)
        sizes = (len(graph.nodes) + tuning.SPARE_NODES for graph in graphs)
        return max(self._nodes, *sizes, 0) if self._has_free_nodes else self._nodes

    def _job(self, turn: BreedingTurn, island: Island, record: float) -> Job:
        rng, seeds = turn.rng(island.index), list(self._breedable(turn.seeds))
        chain = Chain.from_json(turn.memory) if turn.memory else None
        if chain is None or chain.is_over(record):
            chain = self._next_chain(rng, turn, island, seeds)
        cooled = np.log(tuning.HOT / chain.temperature) / np.log(tuning.HOT / tuning.COLD)
        most = tuning.SAMPLES_WHEN_COLD * (tuning.LONG_SAMPLES if self._is_long else 1)
        grown = min(1.0, max(tuning.FIRST_WORK, turn.iteration / tuning.GROWING_ITERATIONS))
        walk = Walk(
            operations=self._operations,
            nodes=self._room(seeds),
            seed=int(rng.integers(2**63)),
            work=int(self._work * grown) if self._starts_short else self._work,
            samples=int(tuning.SAMPLES_WHEN_HOT * (most / tuning.SAMPLES_WHEN_HOT) ** cooled),
            temperature=chain.temperature,
            parsimony=self._parsimony * chain.parsimony
            + self._luck * tuning.PRICE_A_DEGREE * (chain.temperature - tuning.COLD),
            tolerance=tuning.TOLERANCE,
        )
        donors = _donors(rng, turn, island)
        return ChainJob(
            island.index, self.name, chain.graph, chain.parents, walk, donors, chain=chain
        )

    def _next_chain(
        self, rng: np.random.Generator, turn: BreedingTurn, island: Island, seeds: list[Program]
    ) -> Chain:
        parsimony = tuning.PRICE_SPREAD ** rng.uniform(-1, 1)
        age = max(1, turn.iteration / tuning.SHORT_CHAIN_ITERATIONS)
        walks = round(tuning.WALKS * age ** rng.uniform(0, 0.5))
        migrants = turn.leaders if rng.random() < tuning.MIGRATING_SHARE else ()
        graphs = self._breedable((*island.programs, *migrants))
        price = self._parsimony * parsimony
        if rng.random() < tuning.THRIFTY_SHARE and self._parsimony:
            price = float(np.exp(rng.uniform(*np.log(tuning.THRIFTY_PRICES))))
        parent = min(graphs, key=lambda one: priced(one.loss, price * one.size), default=None)
        heat = tuning.HOT * tuning.HEAT_SPREAD ** -rng.random()
        if not turn.memory or parent is None or rng.random() < tuning.EXPLORING_SHARE:
            seeded = seeds and rng.random() < tuning.SEEDED_SHARE
            parent = seeds[rng.integers(len(seeds))] if seeded else None
            heat = tuning.WARM if seeded else tuning.HOT
        if parent is None or parent.graph is None:
            return Chain(None, (), heat, parsimony, walks)
        # Folding frees nodes for mutation, but may write with operations that the task lacks.
        plain = self._frame.inward(parent.graph).pruned()
        graph = simplify(plain)
        if not {node.op for node in graph.nodes}.issubset(self._operations):
            graph = plain
        if self._is_long and rng.random() < tuning.CASCADING_SHARE:
            longer = [
                one for one in cascades(graph, self._frame.problem) if self._vocabulary.takes(one)
            ]
            graph = longer[rng.integers(len(longer))] if longer else graph
        return Chain(graph, (parent.key,), heat, parsimony, walks)


def _donors(rng: np.random.Generator, turn: BreedingTurn, island: Island) -> tuple[Graph, ...]:
    """A few graphs from the front, for a walk to copy parts of."""
    known = sorted((one for one in (*island.programs, *turn.leaders) if one.graph), key=rank)
    graphs = [one.graph for one in front_of(known) if one.graph and one.size]
    return tuple(graphs[place] for place in rng.permutation(len(graphs))[: tuning.DONORS])
