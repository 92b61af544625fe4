"""The default CGP: each island anneals one chain of graphs, and starts another when it is cold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evolver.graph.graph import Graph
from evolver.scoring.kernel_scorer import Walk
from evolver.search.islands import Island
from evolver.search.proposers.graph_jobs import WalkJob, nodes_of, operations_of
from evolver.search.protocol import Job, Outcome, Proposer, Turn
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.loading import Task

_WORK = 300_000_000  # of one walk: about a fifth of a second
_SAMPLES = 8_000
_PATIENCE = 1.0
_FITS = 3
# Temperatures are shares of the loss.
_HOT, _WARM, _COLD = 0.03, 0.006, 0.0003
_PARSIMONY_A_DEGREE = 0.5
_WALKS = 8  # in the shortest chain
_RESTART_SHARE = 0.5


@dataclass(frozen=True)
class Chain:
    graph: Graph | None
    parents: tuple[str, ...]
    heat: float
    walks: int
    walked: int = 0

    @property
    def temperature(self) -> float:
        return float(self.heat * (_COLD / self.heat) ** (self.walked / (self.walks - 1)))


class AnnealingProposer(Proposer):
    name = "cgp"

    def __init__(self, task: Task, settings: Settings) -> None:
        # A walk can drop a node outright, so it has no use for idle ones.
        operations = operations_of(task, settings)
        self._operations = tuple(name for name in operations if name != "assign") or operations
        self._nodes = nodes_of(task, settings)
        self._settings = settings
        self._chains: dict[int, Chain] = {}

    def ask(self, turn: Turn) -> Sequence[Job]:
        return [self._job(turn, island) for island in turn.islands]

    def tell(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            chain = self._chains[outcome.island]
            parents = (outcome.programs[0].key,) if outcome.programs else chain.parents
            self._chains[outcome.island] = replace(
                chain, graph=outcome.note, parents=parents, walked=chain.walked + 1
            )

    def state(self) -> Any:
        return [
            [island, vars(chain) | {"graph": chain.graph and chain.graph.to_json()}]
            for island, chain in self._chains.items()
        ]

    def restore(self, state: Any) -> None:
        for island, saved in state:
            graph = saved["graph"] and Graph.from_json(saved["graph"])
            self._chains[island] = Chain(**saved | {"graph": graph, "parents": (*saved["parents"],)})

    def _job(self, turn: Turn, island: Island) -> Job:
        rng = turn.rng(island.index)
        chain = self._chains.get(island.index)
        if chain is None or chain.walked == chain.walks:
            chain = self._chains[island.index] = self._new_chain(rng, turn, island)
        cgp = self._settings.cgp
        walk = Walk(
            operations=self._operations,
            nodes=self._nodes,
            seed=int(rng.integers(2**63)),
            work=int(_WORK * cgp.effort),
            samples=_SAMPLES,
            reach=1.0,
            temperature=chain.temperature,
            parsimony=cgp.parsimony + _PARSIMONY_A_DEGREE * chain.temperature,
            patience=_PATIENCE,
            fits=_FITS,
        )
        return WalkJob(island.index, self.name, chain.graph, chain.parents, walk)

    def _new_chain(self, rng: np.random.Generator, turn: Turn, island: Island) -> Chain:
        graphs = [program for program in island.programs if program.graph]
        if not graphs or rng.random() < _RESTART_SHARE:
            return Chain(None, (), _HOT, _WALKS)
        parent: Program = graphs[0]
        assert parent.graph
        return Chain(parent.graph.pruned(), (parent.key,), _WARM, _WALKS)
