"""The host's side of the compiled path: graphs go into the sandbox, and scored graphs come back."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from evolver.confined.kernel.vm.layout import CACHED, COMPLETED, INVALID, SCORED
from evolver.confined.kernel.vm.vocabulary import NotEncodable, Packed, Vocabulary, pack, unpack
from evolver.confined.messages import Assessed, Generation, Offspring, ScoredGenome, Walk
from evolver.confined.task_code import TaskFault
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Problem
from evolver.core.tracing import expanded
from evolver.errors import InputError
from evolver.scoring.client import Client
from evolver.scoring.frame import Frame
from evolver.scoring.kernel_cache import compiled_kernel
from evolver.scoring.kernel_setup import kernel_setup
from sandbox import Sandbox, SandboxFault
from sandbox.errors import ServiceError
from sandbox.verdict import Status

_SERVICE = "evolver.confined.kernel.service:Kernel"
_TRIAL = "evolver.confined.kernel.racing.referee_trial:RefereeTrial"
_TRIAL_SECONDS = 120.0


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
        setup = kernel_setup(problem, train, validation)
        self._client = Client(box, _SERVICE, setup=setup, compiled=compiled_kernel(box))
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
        results = iter(
            self._client.call("assess", list[ScoredGenome | None], genomes=sent, fit=fit)
        )
        return [None if genome is None else self._assessed(next(results)) for genome in genomes]

    def walk(self, start: Graph | None, walk: Walk, donors: Sequence[Graph] = ()) -> Bred:
        """Without a start that the kernel can take, the walk begins at a random graph.

        `start` and the walk's end are in the kernel's frame, so that no node is lost between walks.
        Mutations may copy parts of `donors`.
        """
        genome = self._packed(start, walk.nodes) if start else None
        nodes = max(walk.nodes, _rows(start)) if start and genome is not None else walk.nodes
        packed = (self._packed(self._frame.inward(donor).pruned(), nodes) for donor in donors)
        sent = [one for one in packed if one is not None]
        return self._bred(self._client.call("walk", Offspring, start=genome, donors=sent, job=walk))

    def generation(self, parents: Sequence[Graph], generation: Generation) -> Bred:
        """Without parents that the kernel can take, the children are random graphs."""
        parents = [self._frame.inward(parent) for parent in parents]
        bar = generation.bar and generation.bar / self._frame.loss_unit
        usable = [place for place, parent in enumerate(parents) if self._vocabulary.takes(parent)]
        nodes = max([generation.nodes, *(_rows(parents[place]) for place in usable)])
        genomes = [self._packed(parents[place], nodes) for place in usable]
        job = replace(generation, bar=bar)
        reply = self._client.call("generation", Offspring, genomes=genomes, job=job)
        origins = zip(reply.origins, reply.results, strict=True)
        places = tuple(usable[origin] if usable else None for origin, result in origins if result)
        return replace(self._bred(reply), parents=places)

    def _packed(self, graph: Graph, nodes: int = 0) -> Packed | None:
        try:
            return pack(self._vocabulary.encode(graph, nodes))
        except NotEncodable:
            return None

    def _assessed(self, result: ScoredGenome | None) -> Assessed | None:
        if result is None:
            return None
        graph = self._frame.outward(self._vocabulary.decode(unpack(result.genome)))
        unit = self._frame.loss_unit
        return Assessed(graph, result.loss * unit, result.validation * unit)

    def _bred(self, reply: Offspring) -> Bred:
        tally, end = reply.tally, reply.end
        return Bred(
            tuple(filter(None, map(self._assessed, reply.results))),
            {Status.OK: tally[SCORED], Status.INVALID: tally[INVALID]},
            tally[CACHED],
            tally[COMPLETED],
            None if end is None else self._vocabulary.decode(unpack(end)),
        )


def referee_fault(
    box: Sandbox, problem: Problem, train: Dataset, validation: Dataset
) -> str | None:
    """What is wrong with the compiled referee, on a search's cases and with every index checked."""
    setup = kernel_setup(problem, train, validation)
    client = Client(box, _TRIAL, _TRIAL_SECONDS, setup=setup)
    try:
        fault: str | None = client.call("run", str | None)
    except SandboxFault as error:
        return f"The task's compiled referee crashed or never ended: {error}."
    return fault


def _rows(graph: Graph) -> int:
    """Its nodes in the kernel, where some operations are several."""
    return len(expanded(graph).nodes)
