"""Chooses a run's winner: the simplest program that gives up nothing worth having.

Estimates only draw up the shortlist. The choice rests on float64 losses of the exported source, and
the test data has no part in it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from evolver.core.front import front_of
from evolver.core.graph import Graph
from evolver.export.source import exported_source
from evolver.graph.rewrite.simplifying import digit_count
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.store.program import Program
from evolver.winner import rules
from evolver.winner.credibility import credible
from evolver.winner.simplify import Simplified, simplified, without_redundancy
from evolver.winner.worth import Worth, thinned

Item = TypeVar("Item")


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
        return cls(program, worth.judged_loss(program.loss, program.estimate))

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
    likeliest = dict.fromkeys([*ranked[: rules.NEAR_BEST], *_front(ranked), *ranked])
    pool = list(map(without_redundancy, likeliest))
    count = 0 if quick else _front_points(scorers)
    result = Simplified([], pool, worth) if quick else simplified(scorers, pool, worth, count)
    # A form that the run had found already keeps its own history.
    known = {program.key: program for program in ranked}
    forms = (_with_history(one, known.get(one.key, one)) for one in (*result.new, *result.kept))
    pool = sorted(forms, key=_rank)
    finalists = _Finalists(scorers, result.worth)
    finalists.add(_shortlist(pool, result.worth, count))
    for reserve, stands_in_for in _reserves(pool, result.new, ranked):
        if finalists.need(reserve, stands_in_for):
            finalists.add([reserve])
    return finalists.choice()


def _front_points(scorers: Scorers) -> int:
    affordable = rules.FRONT_STEPS // scorers.dataset("validation").total_steps
    return min(max(affordable, rules.FEWEST_POINTS), rules.MOST_POINTS)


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
    likely = [leader, *twins[:1]]
    if not worth.on_table:
        likely += _spread(tied, rules.NEAR_BEST if count else rules.NEAR_BEST_IF_QUICK)
    # Of two of one size, the front shows the one with fewer digits, unless it is clearly worse.
    by_size: dict[int, _Point] = {}
    for one in reversed(front):
        if one.size not in by_size or one.loss <= ceiling(by_size[one.size].loss):
            by_size[one.size] = one
    shown = sorted({*likely, *by_size.values()}, key=lambda one: (one.size, _rank(one.program)))
    return [one.program for one in (thinned(shown, likely, count) if count else likely)]


def _reserves(
    pool: Sequence[Program], new: Sequence[Program], ranked: Sequence[Program]
) -> Iterator[tuple[Program, set[str]]]:
    """Who may join the finalists, in order, each with the keys of those that it stands in for."""

    def likely(programs: Sequence[Program]) -> list[Program]:
        """The best are often near twins that fail alike, so other sizes stand by too."""
        return [*_spread(_front(programs), rules.RESERVES), *programs[: rules.RESERVES]]

    # A written program may score as it stands, whatever becomes of its graph.
    as_written = [replace(program, graph=None) for program in ranked if program.source][:1]
    groups = (
        ([*likely(pool), *as_written], pool),
        (likely(ranked), new),  # as the search left them, for what simplifying made of them
        (ranked, ()),
    )
    for reserves, doubted in groups:
        keys = {program.key for program in doubted}
        yield from ((reserve, keys) for reserve in sorted(reserves, key=_rank))


class _Finalists:
    """The programs whose exported source has scored on validation."""

    def __init__(self, scorers: Scorers, worth: Worth) -> None:
        self._scorers, self._worth = scorers, worth
        self._tried: set[str] = set()
        self._scores: dict[Program, Score] = {}
        self._misleading: set[str] = set()  # the keys of those that fell short of their estimates

    def add(self, programs: Iterable[Program]) -> None:
        sources = {exported_source(program, self._scorers.problem): program for program in programs}
        new = [source for source in sources if source not in self._tried]
        self._tried.update(new)
        score_of = partial(self._scorers.on("validation").score, trace=self._scorers.task.is_log)
        scores = self._scorers.map(score_of, new)
        for source, score in zip(new, scores, strict=True):
            program = sources[source]
            if score.loss > _promise(program) + self._worth.ties.exact:
                self._misleading.add(program.key)
            if score.verdict.loss is not None:
                self._scores[replace(program, validation=score.loss)] = score

    def need(self, reserve: Program, stands_in_for: set[str]) -> bool:
        """Whether it promises what none has earned: a loss, the target, or what another claimed."""
        lowest = min((score.loss for score in self._scores.values()), default=math.inf)
        target = self._worth.target
        if not self._scores or (target is not None and reserve.estimate <= target < lowest):
            return True
        is_called_up = not self._misleading.isdisjoint(stands_in_for)
        return is_called_up and lowest > self._worth.ties.ceiling(_promise(reserve))

    def choice(self) -> Choice | None:
        eligible, worth = self._scores, self._worth
        if self._scorers.task.is_log:
            eligible = credible(self._scorers, self._scores)
        if not eligible:
            return None
        winner = _simplest_of_ties(eligible, worth)
        # The winner is shown even where a smaller program has a lower validation loss.
        by_size = sorted(self._scores | eligible, key=lambda one: (one.size, one.estimate))
        smaller = [one for one in by_size if one.size < winner.size]
        larger = [one for one in by_size if one.size > winner.size]
        front = partial(front_of, measure=lambda one: worth.ties.floored(one.estimate))
        return Choice(winner, (*front(smaller), *front([winner, *larger])))


def _simplest_of_ties(scores: Mapping[Program, Score], worth: Worth) -> Program:
    """Of those that tie with the best, or with the best bargain at its size."""
    points = worth.on_target([_Point.of(program, worth) for program in scores])
    leader, best = worth.leader(points), worth.best(points)

    def ties(point: _Point, other: _Point) -> bool:
        if worth.on_table:
            return point.loss <= worth.ties.ceiling(other.loss)
        return worth.ties.holds(scores[point.program], scores[other.program])

    tied = (
        one.program
        for one in points
        if ties(one, best) or (one.size == leader.size and ties(one, leader))
    )
    return min(tied, key=lambda one: (_complexity(one), one.estimate))


def _promise(program: Program) -> float:
    """The highest loss that bears its estimate out."""
    return program.estimate + rules.MISLEADING * abs(program.estimate)


def _complexity(program: Program) -> tuple[int, float]:
    return program.size, digit_count(program.graph) if program.graph else 0


def _rank(program: Program) -> tuple[bool, float, int, str, tuple[str, ...]]:
    """A training loss says less than a validation loss, so it comes after all of those."""
    return program.validation is None, program.estimate, program.size, program.key, program.parents


def _front(ranked: Iterable[Program]) -> list[Program]:
    """The programs that are simpler than every better one, simplest first."""
    return front_of(ranked, _complexity)[::-1]


def _spread(programs: Sequence[Item], count: int) -> list[Item]:
    """Evenly spaced programs, with the first and the last."""
    places = np.linspace(0, len(programs) - 1, min(count, len(programs))).round()
    return [programs[int(place)] for place in places]
