"""On a regression, grows formulas beside the annealing, and polishes what that finds.

A job either begins afresh, or from the best graphs of each size. So there is no state to save.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from evolver.confined.data.graph import Graph
from evolver.confined.kernel.vm.vocabulary import Vocabulary
from evolver.scoring.formula_searcher import FormulaSearcher, Growth, Table
from evolver.scoring.frame import Frame
from evolver.scoring.scorers import Scorers
from evolver.search.islands import Island, rank
from evolver.search.protocol import Job, Outcome, Proposer, Turn
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.loading import Task
from sandbox.verdict import Status

NAME = "formula"

_WORK = 450_000  # of one job: about half a second
_EARLY_ITERATIONS = 50  # in which every second step has a job, and after which every fourth has
_FRESH_SHARE = 0.6
_FEWEST_ROWS, _MOST_ROWS = 128, 512
# A formula is picked from thousands, so luck alone saves about this many rows' loss an operation.
_LUCK = 3.0
_FRESH_PRICES, _HIGHEST_PRICE = (0.025, 0.08), 0.06
_CEILINGS = (18.0, 50.0)
_EVENNESS = (0.2, 1.0, 1000.0)
_MOST_STARTS = 6
_SMALLEST_SIZE = 3  # An exact formula this small leaves nothing to look for.


@dataclass(frozen=True)
class FormulaJob:
    island: int
    starts: tuple[Graph, ...]
    parents: tuple[str, ...]
    growth: Growth

    def run(self, scorers: Scorers) -> Outcome:
        splits = scorers.dataset("train"), scorers.dataset("validation")
        searcher, _ = scorers.once(
            NAME, partial(FormulaSearcher, scorers.box, scorers.problem, *splits)
        )
        grown = searcher.grow(self.starts, self.growth)
        # The annealing trusts that the kernel has room for every graph that was bred.
        frame = Frame(scorers.problem)
        vocabulary = Vocabulary(frame.problem)
        programs = (
            Program.from_graph(
                one.graph,
                one.loss,
                one.validation,
                NAME,
                tuple(key for key in self.parents if key != one.graph.key),
            )
            for one in grown.survivors
            if vocabulary.takes(frame.inward(one.graph))
        )
        verdicts = {Status.OK: grown.tried - grown.failed, Status.INVALID: grown.failed}
        return Outcome(self.island, tuple(programs), verdicts, completed=verdicts[Status.OK])


class FormulaProposer(Proposer):
    name = NAME

    def __init__(self, task: Task, settings: Settings) -> None:
        self._work = _WORK * settings.cgp.effort
        train = Table(task.problem, task.dataset("train", paper=settings.paper))
        self._rows, self._exact_loss = len(train.target), train.perfect_loss()
        self.perfect_loss = Table(task.problem, task.dataset("validation")).perfect_loss()

    def ask(self, turn: Turn, island: Island) -> Sequence[Job]:
        if (turn.iteration + island.index) % (2 if turn.iteration < _EARLY_ITERATIONS else 4):
            return []
        rng = turn.rng(island.index)
        front = _front([*island.programs, *turn.leaders])
        exact = min((one.size for one in front if one.loss <= self._exact_loss), default=None)
        if exact is not None and exact <= _SMALLEST_SIZE:
            return []
        if exact is None and front and rng.random() > _FRESH_SHARE:
            price = _between(rng, _LUCK / _MOST_ROWS / 2, _HIGHEST_PRICE)
            starts = sorted(front, key=partial(_merit, price))[:_MOST_STARTS]
            ceiling = _CEILINGS[1]
        else:
            price, starts = _between(rng, *_FRESH_PRICES), []
            ceiling = _between(rng, *_CEILINGS)
        growth = Growth(
            seed=int(rng.integers(2**63)),
            work=self._work,
            rows=min(max(round(_LUCK / price), _FEWEST_ROWS), _MOST_ROWS),
            price=max(price, _LUCK / self._rows),
            ceiling=ceiling,
            evenness=float(rng.choice(_EVENNESS)),
        )
        graphs = tuple(one.graph for one in starts if one.graph)
        return [FormulaJob(island.index, graphs, tuple(one.key for one in starts[:1]), growth)]


def _front(programs: Sequence[Program]) -> list[Program]:
    front: list[Program] = []
    for program in sorted(programs, key=rank):
        if program.graph and (not front or program.size < front[-1].size):
            front.append(program)
    return front


def _merit(price: float, program: Program) -> float:
    return math.log(program.loss + 1e-300) + price * program.size


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
