"""On a regression, grows formulas beside the annealing, and polishes what that finds.

A job either begins afresh, or from the best graphs of each size. So there is no state to save.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from evolver.confined.kernel.vm.vocabulary import Vocabulary
from evolver.confined.messages import Growth
from evolver.core.front import front_of, priced
from evolver.core.graph import Graph
from evolver.scoring.formula_searcher import FormulaSearcher, FormulaTable
from evolver.scoring.frame import Frame
from evolver.scoring.scorers import Scorers
from evolver.search import tuning
from evolver.search.islands import Island, rank
from evolver.search.protocol import Breeder, BreedingTurn, Job, Outcome
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.step.task import Task
from sandbox.verdict import Status

NAME = "formula"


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


class FormulaProposer(Breeder):
    name = NAME

    def __init__(self, task: Task, settings: Settings) -> None:
        self._work = tuning.FORMULA_WORK * settings.cgp.effort
        self._nodes, self._parsimony = settings.cgp.nodes, settings.cgp.parsimony
        train = FormulaTable(task.problem, task.dataset("train", paper=settings.paper))
        self._rows, self._exact_loss = len(train.target), train.perfect_loss()
        self._inputs = len(train.inputs)
        validation = FormulaTable(task.problem, task.dataset("validation"))
        if len(np.unique(validation.target)) >= tuning.FEWEST_VALUES:
            self.perfect_loss = validation.perfect_loss()

    def ask(self, turn: BreedingTurn, island: Island) -> Sequence[Job]:
        period = tuning.FORMULA_PERIODS[turn.iteration >= tuning.EARLY_ITERATIONS]
        if (turn.iteration + island.index) % period:
            return []
        rng = turn.rng(island.index)
        known = sorted((*island.programs, *turn.leaders), key=rank)
        front = front_of(one for one in known if one.graph)
        exact = min((one.size for one in front if one.loss <= self._exact_loss), default=None)
        if exact is not None and exact <= tuning.SMALLEST_SIZE:
            return []
        lowest_price = tuning.LUCKY_ROWS / _bounded(self._rows)
        ceiling = tuning.CEILINGS[1] + tuning.ROOM_AN_INPUT * self._inputs
        if exact is None and front and rng.random() > tuning.FRESH_SHARE:
            price = _between(rng, lowest_price, tuning.HIGHEST_PRICE)
            each = max(price, self._parsimony)
            ranked = sorted(front, key=lambda one: priced(one.loss, each * one.size))
            starts = ranked[: tuning.MOST_STARTS]
        elif (turn.iteration, island.index) == (0, 0):  # so that no small effect is overlooked
            price, starts = lowest_price, []
        else:
            price, starts = _between(rng, *tuning.FRESH_PRICES), []
            ceiling = _between(rng, *tuning.CEILINGS)
        is_fine = price < tuning.FRESH_PRICES[0]
        growth = Growth(
            seed=int(rng.integers(2**63)),
            work=self._work,
            rows=_bounded(round(tuning.LUCKY_ROWS / price)),
            price=max(price, tuning.LUCKY_ROWS / self._rows, self._parsimony),
            ceiling=min(ceiling, self._nodes or math.inf),
            evenness=tuning.EVENNESS[-1] if is_fine else float(rng.choice(tuning.EVENNESS)),
            nodes=self._nodes,
        )
        graphs = tuple(one.graph for one in starts if one.graph)
        return [FormulaJob(island.index, graphs, tuple(one.key for one in starts[:1]), growth)]


def _bounded(rows: int) -> int:
    return min(max(rows, tuning.FEWEST_ROWS), tuning.MOST_ROWS)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
