"""Breeds changes for the slots of a system's filter, and scores those that were written."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evolver.confined.messages import Breeding, Tuned
from evolver.scoring.filter_tuner import MOST_OPERATIONS, SystemScorers
from evolver.search import tuning
from evolver.search.archive import CLEAR_GAIN
from evolver.search.islands import Island
from evolver.search.protocol import Breeder, BreedingTurn, Job, Outcome
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.records import Failure
from sandbox.errors import ServiceError
from sandbox.gate import Rejection
from sandbox.verdict import Status

NAME = "cgp"


def program_of(
    scorers: SystemScorers, tuned: Tuned, proposer: str, parents: tuple[str, ...] = ()
) -> Program:
    design, source, earlier = tuned.design, scorers.source_of(tuned.design), set[str]()
    while source not in earlier:  # Reading may regroup a term, until the text stays as it is.
        earlier.add(source)
        source = (
            scorers.source_of(design := scorers.design_of(source)) if len(earlier) < 4 else source
        )
    key = hashlib.blake2b(source.encode(), digest_size=12).hexdigest()
    return Program(key, source, None, design.size, *tuned.losses, proposer, parents)


def pooled(train: float, validation: float) -> float:
    """The logarithm of the loss on both splits. A filter that fails on either is of no use."""
    loss = train + tuning.VALIDATION_SHARE * (validation - train)
    return math.log(max(loss, 1e-300)) if math.isfinite(loss) else math.inf


def price_of(settings: Settings) -> float:
    return tuning.SLOT_PRICE * settings.cgp.parsimony


def ceiling_of(settings: Settings) -> int:
    return settings.cgp.nodes or tuning.SLOT_NODES


@dataclass(frozen=True)
class SlotJob:
    """Without a parent, it starts from the tuned EKF. `known` has sizes and pooled losses."""

    island: int
    parent: Program | None
    order: Breeding
    known: tuple[tuple[int, float], ...]

    def run(self, scorers: SystemScorers) -> Outcome:
        parent = self.parent
        design = scorers.design_of(parent.source) if parent else scorers.baseline().design
        try:
            bred = scorers.breed(design, self.order)
        except ServiceError as error:  # One odd term must not end a run of days.
            failure = Failure(Status.ERROR, str(error).partition("\n")[0], "", NAME)
            return Outcome(self.island, verdicts={Status.ERROR: 1}, failures=(failure,))
        programs = tuple(
            program_of(scorers, one, NAME, (parent.key,) if parent else ())
            for one in bred.children
            if self._is_new(one)
        )
        return Outcome(self.island, programs, {Status.OK: bred.tried}, completed=len(bred.children))

    def _is_new(self, child: Tuned) -> bool:
        """Each program is stored, so one that another beats on both counts is not returned."""
        rivals = (loss for size, loss in self.known if size <= child.design.size)
        return pooled(*child.losses) < min(rivals, default=math.inf) - CLEAR_GAIN


class SlotProposer(Breeder):
    name = NAME

    def __init__(self, settings: Settings) -> None:
        self._effort = settings.cgp.effort
        self._price, self._ceiling = price_of(settings), ceiling_of(settings)

    def ask(self, turn: BreedingTurn, island: Island) -> Sequence[Job]:
        rng = turn.rng(island.index)
        known = [*island.programs, *(turn.leaders if rng.random() < tuning.LEADERS_SHARE else ())]
        losses = np.array([pooled(one.loss, one.estimate) for one in known])
        sizes = np.array([one.size for one in known])
        # A higher price picks a smaller parent, which has room for something else.
        price = self._price * rng.choice(tuning.PARENT_PRICES)
        costs = losses + price * sizes + np.where(sizes > self._ceiling, np.inf, 0)
        costs -= tuning.PARENT_TEMPERATURE * rng.gumbel(size=len(costs))
        parent = known[costs.argmin()] if np.isfinite(costs).any() else None
        order = Breeding(int(rng.integers(2**63)), self._effort, self._price, self._ceiling)
        rivals = tuple(zip(sizes.tolist(), losses.tolist(), strict=True))
        return [SlotJob(island.index, parent, order, rivals)]


@dataclass(frozen=True)
class ChangesJob:
    """Reads written changes, and fits all the numbers of the filter that has them."""

    island: int
    source: str
    parents: tuple[str, ...]
    proposer: str

    def run(self, scorers: SystemScorers) -> Outcome:
        try:
            design = scorers.design_of(self.source)
        except Rejection as rejection:
            return self._failed(Status.REJECTED, str(rejection))
        if design.size > MOST_OPERATIONS:
            limit = f"the limit is {MOST_OPERATIONS}"
            return self._failed(Status.REJECTED, f"it has {design.size} operations, and {limit}")
        try:
            tuned, known = scorers.once(self.source, lambda: scorers.tune(design))
        except ServiceError:
            return self._failed(Status.INVALID, "the filter with these changes is too large to fit")
        if not math.isfinite(sum(tuned.losses)):
            where = "on validation: " * math.isfinite(tuned.losses[0])
            return self._failed(Status.INVALID, f"{where}the filter does not stay finite")
        program = program_of(scorers, tuned, self.proposer, self.parents)
        return Outcome(self.island, (program,), {Status.OK: int(not known)}, cache_hits=int(known))

    def _failed(self, status: Status, detail: str) -> Outcome:
        failure = Failure(status, detail, self.source, self.proposer)
        return Outcome(self.island, verdicts={status: 1}, failures=(failure,))


@dataclass(frozen=True)
class GivenJob:
    """Hands an island a program that is scored already."""

    island: int
    program: Program

    def run(self, scorers: SystemScorers) -> Outcome:
        return Outcome(self.island, (self.program,))
