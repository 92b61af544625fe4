"""Chooses a run's winner on validation: the simplest program that ties with the best.

The kernel's estimates only draw up the shortlist. The choice rests on float64 losses of the
exported source, and the test data has no part in it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evolver.export.source import exported_source
from evolver.graph.simplifying import digit_count
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.store.program import Program
from evolver.winner.credibility import credible
from evolver.winner.shrinking import shrunk, simplified
from evolver.winner.ties import Ties

_SHORTLIST = 4  # programs near the best, and as many again of smaller sizes
_RESERVES = 12
# How far the kernel's estimate may be from the float64 loss before it counts as misleading.
_ESTIMATE_ERROR = 1e-3


@dataclass(frozen=True)
class Choice:
    """Every `validation` here is the float64 loss of the program's exported source."""

    winner: Program
    front: tuple[Program, ...]  # smallest first, with the winner


def choose_winner(
    scorers: Scorers, programs: Iterable[Program], *, quick: bool = False
) -> Choice | None:
    """None if no program scores on validation. `quick` neither shrinks nor fills in the front."""
    ranked = sorted(programs, key=_rank)
    if not ranked:
        return None
    ties, finalists = Ties(scorers.task), _Finalists(scorers)
    forms = sorted(map(simplified, _front(ranked) + ranked[:_SHORTLIST]), key=_rank)
    forms += [] if quick else shrunk(scorers, forms, ties)
    # A form that the run had found already keeps its own history.
    known = {program.key: program for program in ranked}
    front = _front(known.get(form.key, form) for form in sorted(forms, key=_rank))

    near = [one for one in front if one.estimate <= ties.ceiling(ties.ceiling(front[-1].estimate))]
    smaller = [] if quick else [*{p.size: p for p in front if p.size < near[0].size}.values()]
    finalists.add(_spread(near, 2 if quick else _SHORTLIST) + _spread(smaller, _SHORTLIST))
    # Go on down the list while it promises more than has been confirmed in float64.
    for reserve in _reserves(front, ranked):
        promised = reserve.estimate + _ESTIMATE_ERROR * abs(reserve.estimate)
        if finalists.lowest > ties.ceiling(promised):
            finalists.add([reserve])
    for program in ranked:
        if not finalists.scores:
            finalists.add([program])
    return finalists.choice(ties)


class _Finalists:
    """The programs whose exported source has scored on validation."""

    def __init__(self, scorers: Scorers) -> None:
        self._scorers = scorers
        self._tried: set[str] = set()
        self.scores: dict[Program, Score] = {}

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
            if score.verdict.loss is not None:
                self.scores[replace(sources[source], validation=score.loss)] = score

    def choice(self, ties: Ties) -> Choice | None:
        eligible = self.scores
        if self._scorers.task.is_log:
            eligible = credible(self._scorers, self.scores)
        if not eligible:
            return None
        best = min(eligible.values(), key=lambda score: score.loss)
        tied = [program for program, score in eligible.items() if ties.holds(score, best)]
        winner = min(tied, key=lambda one: (_complexity(one), one.estimate))
        front: list[Program] = []
        for one in sorted(
            self.scores | eligible, key=lambda p: (p.size, p is not winner, p.estimate)
        ):
            is_better = not front or (
                one.size > front[-1].size and one.estimate < front[-1].estimate
            )
            if is_better or one is winner:
                front.append(one)
        return Choice(winner, tuple(front))


def _complexity(program: Program) -> tuple[int, int]:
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


def _spread(programs: Sequence[Program], count: int) -> list[Program]:
    """Evenly spaced programs, with the first and the last."""
    places = np.linspace(0, len(programs) - 1, min(count, len(programs))).round()
    return [programs[int(place)] for place in places]


def _reserves(front: Sequence[Program], ranked: Sequence[Program]) -> list[Program]:
    """The best programs are often near twins that fail alike, so other sizes stand by too."""
    others = _spread(front, _RESERVES) + _spread(_front(ranked), _RESERVES)
    # A written program has scored as it stands, whatever becomes of its graph.
    as_written = [replace(program, graph=None) for program in ranked if program.source][:1]
    return sorted([*others, *ranked[:_RESERVES], *as_written], key=_rank)
