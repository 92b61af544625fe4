"""What the host and the confined services say to each other, and how a call reaches a service."""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from evolver.confined.kernel.vm.vocabulary import Packed
from evolver.core.codec import arguments_for, to_plain
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.problem import Array, Problem
from evolver.core.system import Design
from sandbox.verdict import Verdict


class Served:
    """Serves any class with annotated methods. `scoring/client.py` is the host's side.

    The class is given the worker's launcher if it has a parameter of that name.
    """

    def __init__(self, setup: dict[str, Any], launcher: object) -> None:
        self._class = pkgutil.resolve_name(setup["class"])
        arguments = arguments_for(self._class.__init__, setup["arguments"])
        if "launcher" in inspect.signature(self._class).parameters:
            arguments["launcher"] = launcher
        self._service = self._class(**arguments)

    def call(self, message: dict[str, Any]) -> dict[str, Any]:
        method = getattr(self._class, message["method"])
        result = method(self._service, **arguments_for(method, message["arguments"]))
        return {"result": to_plain(result)}


@dataclass(frozen=True)
class Fault:
    """The task's own code is at fault, and no candidate."""

    message: str


@dataclass(frozen=True, eq=False)
class Losses:
    """Each trajectory's loss and weight, and what each step gave where a trace was asked for."""

    losses: Array
    weights: Array
    estimates: Array | None
    covariances: Array | None = None
    innovations: Array | None = None
    watched: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Assessed:
    """A graph with estimates of its losses: in float32, where they are the kernel's."""

    graph: Graph
    loss: float
    validation: float


# The float64 machine


@dataclass(frozen=True)
class FixedParts:
    """The task's own code, as graphs."""

    before: Graph | None
    after: Graph | None
    helpers: Mapping[str, Graph]


@dataclass(frozen=True, eq=False)
class FittedNumbers:
    """The new values of a graph's free slots, and the curvature and the losses there."""

    values: Array | None
    curvature: Array | None
    outcome: Losses | Verdict


# The kernel


@dataclass(frozen=True)
class KernelSetup:
    problem: Problem
    parts: list[tuple[int, Graph]]  # the task's own code, by the kernel's number for each part
    train: Dataset
    validation: Dataset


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


@dataclass(frozen=True, eq=False)
class ScoredGenome:
    genome: Packed
    loss: float
    validation: float


@dataclass(frozen=True, eq=False)
class Offspring:
    results: list[ScoredGenome | None]  # None for one that fails on the whole of the data
    tally: list[int]
    end: Packed | None = None  # where a walk stopped
    origins: tuple[int, ...] = ()  # in a generation, the place of each result's parent


# The formula search


@dataclass(frozen=True, eq=False)
class WeightedRows:
    inputs: Array
    target: Array
    weights: Array


@dataclass(frozen=True)
class Growth:
    """One job of the search, on a random sample of the training rows."""

    seed: int
    work: float
    rows: int
    price: float  # the share of the loss that an operation must save
    ceiling: float  # no formula of this many operations grows further
    evenness: float  # 0: misses count as shares of the target. Large: as they are.
    nodes: int | None = None  # the most that a survivor's graph may have


@dataclass(frozen=True)
class Grown:
    """The losses of the survivors are float64."""

    survivors: tuple[Assessed, ...]
    tried: int
    failed: int


# The filters of a system

SCOUTS = 4  # starts from which the baseline is tuned


@dataclass(frozen=True)
class Breeding:
    """One job of the search in a filter's slots."""

    seed: int
    effort: float
    price: float  # the share of the loss that an operation must save
    ceiling: int  # the most operations that all changes may have


@dataclass(frozen=True, eq=False)
class Tuned:
    """A design with its losses in float64, and what each block of rows adds to them."""

    design: Design
    train: Array
    validation: Array

    @property
    def losses(self) -> tuple[float, float]:
        return float(self.train.sum()), float(self.validation.sum())


@dataclass(frozen=True, eq=False)
class Bred:
    children: tuple[Tuned, ...]
    tried: int  # the terms that were screened
