"""The host's side of the compiled path: graphs go into the sandbox, and scored graphs come back."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from evolver.confined.kernel.vm.layout import CACHED, COMPLETED, INVALID, SCORED
from evolver.confined.kernel.vm.vocabulary import NotEncodable, Packed, Vocabulary, pack, unpack
from evolver.confined.task_code import TaskFault
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Problem
from evolver.errors import InputError
from evolver.scoring.frame import Frame
from evolver.scoring.kernel_cache import compiled_kernel
from evolver.scoring.kernel_setup import kernel_setup
from sandbox import Sandbox
from sandbox.errors import ServiceError
from sandbox.service import Service
from sandbox.verdict import Status

# Calls are bounded by their work, and take well under a second. This only ends a hang.
_TIMEOUT = 600.0


@dataclass(frozen=True)
class Assessed:
    """A graph with the kernel's float32 estimates of its losses."""

    graph: Graph
    loss: float
    validation: float


@dataclass(frozen=True)
class Walk:
    """A stretch of Metropolis search. See `evolver.confined.kernel.evolve.annealing.walk`."""

    operations: tuple[str, ...]
    nodes: int
    seed: int
    work: int
    samples: int  # steps of training data, drawn anew for each walk
    temperature: float
    parsimony: float
    tolerance: float  # sampling errors by which a child may trail, and still race on


@dataclass(frozen=True)
class Generation:
    """One generation: the best `keep` of `variants` children a parent, if they beat `bar`."""

    operations: tuple[str, ...]
    nodes: int
    seed: int
    variants: int
    keep: int
    bar: float | None


@dataclass(frozen=True)
class Bred:
    survivors: tuple[Assessed, ...]
    verdicts: dict[Status, int]
    cache_hits: int
    completed: int  # the candidates that ran on all of their batch
    end: Graph | None = None  # where a walk stopped
    parents: tuple[int | None, ...] = ()  # in a generation, the place of each survivor's parent


class KernelScorer:
    """Build it before any candidate runs in the box: the first use compiles there."""

    def __init__(self, box: Sandbox, problem: Problem, train: Dataset, validation: Dataset) -> None:
        self._frame = frame = Frame(problem)
        problem, train, validation = frame.problem, frame.dataset(train), frame.dataset(validation)
        setup = kernel_setup(problem, train, validation) | {"compiled": compiled_kernel(box)}
        self._box = box
        self._service = Service("evolver.confined.kernel.service:Kernel", setup)
        self._vocabulary = Vocabulary(problem)
        # Each worker loads the kernel now, and not on the search's clock.
        try:
            with ThreadPoolExecutor(box.workers) as threads:
                list(threads.map(self.assess, [()] * box.workers))
        except ServiceError as error:
            kind, _, reason = str(error).partition(": ")
            if kind == TaskFault.__name__:
                raise InputError(reason) from None
            raise

    def assess(self, graphs: Sequence[Graph], *, fit: bool = False) -> list[Assessed | None]:
        """None for a graph that fails, or that the kernel has no room for."""
        genomes = [self._packed(self._frame.inward(graph)) for graph in graphs]
        sent = [genome for genome in genomes if genome is not None]
        results = iter(self._call("assess", {"genomes": sent, "fit": fit})["results"])
        return [None if genome is None else self._assessed(next(results)) for genome in genomes]

    def walk(self, start: Graph | None, walk: Walk, donors: Sequence[Graph] = ()) -> Bred:
        """Without a start that the kernel can take, the walk begins at a random graph.

        `start` and the walk's end are in the kernel's frame, so that no node is lost between walks.
        Mutations may copy parts of `donors`.
        """
        genome = self._packed(start, walk.nodes) if start else None
        nodes = max(walk.nodes, len(start.nodes)) if start and genome is not None else walk.nodes
        packed = (self._packed(self._frame.inward(donor).pruned(), nodes) for donor in donors)
        message = {"genome": genome, "donors": [one for one in packed if one is not None]}
        return self._bred(self._call("walk", vars(walk) | message))

    def generation(self, parents: Sequence[Graph], generation: Generation) -> Bred:
        """Without parents that the kernel can take, the children are random graphs."""
        parents = [self._frame.inward(parent) for parent in parents]
        bar = generation.bar and generation.bar / self._frame.loss_unit
        usable = [place for place, parent in enumerate(parents) if self._vocabulary.takes(parent)]
        nodes = max([generation.nodes, *(len(parents[place].nodes) for place in usable)])
        genomes = [self._packed(parents[place], nodes) for place in usable]
        reply = self._call("generation", vars(generation) | {"parents": genomes, "bar": bar})
        origins = zip(reply["origins"], reply["results"], strict=True)
        places = tuple(usable[origin] if usable else None for origin, result in origins if result)
        return replace(self._bred(reply), parents=places)

    def _call(self, method: str, message: dict[str, Any]) -> dict[str, Any]:
        return self._box.call(self._service, method, message, timeout=_TIMEOUT)

    def _packed(self, graph: Graph, nodes: int = 0) -> Packed | None:
        try:
            return pack(self._vocabulary.encode(graph, nodes))
        except NotEncodable:
            return None

    def _assessed(self, result: dict[str, Any] | None) -> Assessed | None:
        if result is None:
            return None
        graph = self._frame.outward(self._vocabulary.decode(unpack(result["genome"])))
        unit = self._frame.loss_unit
        return Assessed(graph, result["loss"] * unit, result["validation"] * unit)

    def _bred(self, reply: dict[str, Any]) -> Bred:
        tally, end = reply["tally"].tolist(), reply.get("end")
        return Bred(
            tuple(filter(None, map(self._assessed, reply["results"]))),
            {Status.OK: tally[SCORED], Status.INVALID: tally[INVALID]},
            tally[CACHED],
            tally[COMPLETED],
            None if end is None else self._vocabulary.decode(unpack(end)),
        )
