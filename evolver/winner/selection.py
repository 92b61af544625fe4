"""Chooses a run's winner: the simplest program that gives up nothing worth having.

Estimates only draw up the shortlist. The choice rests on float64 losses of the exported source, and
the test data has no part in it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from evolver.core.graph import Graph
from evolver.export.source import exported_source
from evolver.graph.rewrite.simplifying import digit_count
from evolver.run_log import get_logger
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.store.program import Program
from evolver.winner.credibility import credible
from evolver.winner.refining import Refined, refined, simplified
from evolver.winner.ties import Ties
from evolver.winner.worth import Worth
from sandbox.errors import ServiceError

Item = TypeVar("Item")

_NEAR_BEST = 4
_RESERVES = 12
# The front has as many points as Python runs in this many steps of validation, within bounds.
_FRONT_STEPS, _FEWEST_POINTS, _MOST_POINTS = 150_000, 6, 12
# How far an estimate may be from the float64 loss before it counts as misleading.
_ESTIMATE_ERROR = 1e-3
_log = get_logger(__name__)


@dataclass(frozen=True)
class Choice:
    """Every `validation` here is the float64 loss of the program's exported source."""

    winner: Program
    front: tuple[Program, ...]  # smallest first, with the winner


@dataclass(frozen=True)
class _Point:
    """A program with the loss that it is judged by."""

    program: Program
    loss: float

    @classmethod
    def of(cls, program: Program, worth: Worth) -> "_Point":
        return cls(program, worth.judged(program.loss, program.estimate))

    @property
    def size(self) -> int:
        return self.program.size

    @property
    def graph(self) -> Graph | None:
        return self.program.graph

    @property
    def validation(self) -> float | None:
        return self.program.validation


def choose_winner(
    scorers: Scorers,
    programs: Iterable[Program],
    *,
    quick: bool = False,
    target: float | None = None,
) -> Choice | None:
    """None if no program scores on validation. `quick` neither shrinks nor fills in the front.

    If some program has a validation loss of `target` or less, then so has the winner.
    """
    ranked = sorted(programs, key=_rank)
    if not ranked:
        return None
    worth = Worth.of(scorers, target)
    finalists = _Finalists(scorers, worth.ties)
    pool = list(map(simplified, dict.fromkeys([*ranked[:_NEAR_BEST], *_front(ranked), *ranked])))
    steps = scorers.dataset("validation").total_steps
    count = 0 if quick else min(max(_FRONT_STEPS // steps, _FEWEST_POINTS), _MOST_POINTS)
    result = Refined([], pool, worth)
    if not quick:
        try:
            result = refined(scorers, pool, worth, count)
        except ServiceError as error:  # It must not cost the run its winner.
            _log.warning(
                "Shrinking and rounding broke down, so the winner is as the search found it",
                error=str(error),
            )
    # A form that the run had found already keeps its own history.
    known, worth = {program.key: program for program in ranked}, result.worth
    forms = (_with_history(one, known.get(one.key, one)) for one in (*result.new, *result.kept))
    pool = sorted(forms, key=_rank)
    finalists.add(_shortlist(pool, worth, count))
    if finalists.misleading:
        # A written program has scored as it stands, whatever becomes of its graph.
        as_written = [replace(program, graph=None) for program in ranked if program.source][:1]
        finalists.add_while_promising(sorted([*_reserves(pool), *as_written], key=_rank))
    if any(program.key in finalists.misleading for program in result.new):
        finalists.add_while_promising(_reserves(ranked))
    for program in ranked[:_RESERVES]:
        if target is not None and program.estimate <= target < finalists.lowest:
            finalists.add([program])
    for program in ranked:
        if not finalists.scores:
            finalists.add([program])
    return finalists.choice(worth)


def _with_history(form: Program, known: Program) -> Program:
    return replace(known, loss=form.loss, validation=form.validation)


def _shortlist(ranked: Sequence[Program], worth: Worth, count: int) -> list[Program]:
    """The likely winners, and up to `count` in all to show the front."""
    points = [_Point.of(program, worth) for program in ranked]
    points.sort(key=lambda point: (point.validation is None, point.loss))
    front = [_Point.of(program, worth) for program in _front(one.program for one in points)]
    leader, ceiling = worth.leader(front), worth.ties.ceiling
    tied = [one for one in front if one.loss <= ceiling(ceiling(worth.best(front).loss))]
    twins = [one for one in front if one.size == leader.size and one.loss <= ceiling(leader.loss)]
    likely = [
        leader,
        *twins[:1],
        *([] if worth.luck else _spread(tied, _NEAR_BEST if count else 2)),
    ]
    # Of two of one size, the front shows the one with fewer digits, unless it is clearly worse.
    by_size: dict[int, _Point] = {}
    for one in reversed(front):
        if one.size not in by_size or one.loss <= ceiling(by_size[one.size].loss):
            by_size[one.size] = one
    shown = sorted({*likely, *by_size.values()}, key=lambda one: (one.size, _rank(one.program)))
    return [one.program for one in (worth.thinned(shown, likely, count) if count else likely)]


class _Finalists:
    """The programs whose exported source has scored on validation."""

    def __init__(self, scorers: Scorers, ties: Ties) -> None:
        self._scorers, self._ties = scorers, ties
        self._tried: set[str] = set()
        self.scores: dict[Program, Score] = {}
        self.misleading: set[str] = set()  # the keys of those that fell short of their estimates

    @property
    def lowest(self) -> float:
        return min((score.loss for score in self.scores.values()), default=math.inf)

    def add(self, programs: Iterable[Program]) -> None:
        sources = {exported_source(program, self._scorers.problem): program for program in programs}
        new = [source for source in sources if source not in self._tried]
        self._tried.update(new)
        score_of = partial(self._scorers.on("validation").score, trace=self._scorers.task.is_log)
        scores = self._scorers.map(score_of, new)
        for source, score in zip(new, scores, strict=True):
            promised = sources[source].estimate
            if score.loss > promised + _ESTIMATE_ERROR * abs(promised) + self._ties.exact:
                self.misleading.add(sources[source].key)
            if score.verdict.loss is not None:
                self.scores[replace(sources[source], validation=score.loss)] = score

    def add_while_promising(self, reserves: Iterable[Program]) -> None:
        """Go on down the list while it promises more than has been confirmed in float64."""
        for reserve in reserves:
            promised = reserve.estimate + _ESTIMATE_ERROR * abs(reserve.estimate)
            if self.lowest > self._ties.ceiling(promised):
                self.add([reserve])

    def choice(self, worth: Worth) -> Choice | None:
        eligible = self.scores
        if self._scorers.task.is_log:
            eligible = credible(self._scorers, self.scores)
        if not eligible:
            return None
        points = worth.on_target([_Point.of(program, worth) for program in eligible])
        leader, best = worth.leader(points), worth.best(points)

        def ties(point: _Point, other: _Point) -> bool:
            if worth.luck:
                return point.loss <= worth.ties.ceiling(other.loss)
            return worth.ties.holds(eligible[point.program], eligible[other.program])

        tied = (
            one.program
            for one in points
            if ties(one, best) or (one.size == leader.size and ties(one, leader))
        )
        winner = min(tied, key=lambda one: (_complexity(one), one.estimate))
        front: list[Program] = []
        for one in sorted(
            self.scores | eligible, key=lambda p: (p.size, p is not winner, p.estimate)
        ):
            is_better = not front or (
                one.size > front[-1].size
                and one.estimate < front[-1].estimate
                and not 0 <= front[-1].estimate <= worth.ties.exact
            )
            if is_better or one is winner:
                front.append(one)
        return Choice(winner, tuple(front))


def _complexity(program: Program) -> tuple[int, float]:
    return program.size, digit_count(program.graph) if program.graph else 0


def _rank(program: Program) -> tuple[bool, float, int, str, tuple[str, ...]]:
    """A training loss says less than a validation loss, so it comes after all of those."""
    return program.validation is None, program.estimate, program.size, program.key, program.parents


def _front(ranked: Iterable[Program]) -> list[Program]:
    """The programs that are simpler than every better one, simplest first."""
    front: list[Program] = []
    for program in ranked:
        if not front or _complexity(program) < _complexity(front[-1]):
            front.append(program)
    return front[::-1]


def _spread(programs: Sequence[Item], count: int) -> list[Item]:
    """Evenly spaced programs, with the first and the last."""
    places = np.linspace(0, len(programs) - 1, min(count, len(programs))).round()
    return [programs[int(place)] for place in places]


def _reserves(ranked: Sequence[Program]) -> list[Program]:
    """The best programs are often near twins that fail alike, so other sizes stand by too."""
    return sorted([*_spread(_front(ranked), _RESERVES), *ranked[:_RESERVES]], key=_rank)
