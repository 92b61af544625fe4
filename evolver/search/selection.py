"""Chooses a run's winner on validation: the simplest program that ties with the best.

The kernel's estimates only draw up the shortlist. The choice rests on float64 losses of the
exported source. Neither the test data nor the baselines have any part in it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evolver.graph.simplifying import digit_count
from evolver.search.bench import Bench
from evolver.search.export import exported_source
from evolver.search.shrinking import Effort, Shrinker, simplified
from evolver.store.program import Program
from evolver.task.loading import Task
from evolver.task.problem import Array

# A tie is also never worse than this share of the loss: a single bad trajectory has a standard
# error as large as its effect on the mean, and would otherwise pass for one.
_TIE = 1e-4
# A referee's loss jumps from case to case, so equally good programs lie much further apart.
_REFEREED_TIE = 1e-2
# A gap below this share ties whatever its standard error, which shrinks along with it.
_NEGLIGIBLE = 1e-5
# Errors below this share of the truth's spread are rounding, and all count as the same.
_EXACT = 1e-6
# How far the kernel's estimate may be from the float64 loss before it counts as misleading.
_ESTIMATE_ERROR = 1e-3
_PROMISING = 0.01

_CONTENDERS = 4
_OTHER_SIZES = 4
_RESERVES = 12
_LAST_RESORTS = 100
_EFFORT = Effort(trials=1500, fits=16)
# A referee's trial plays whole cases, which takes far longer than filtering does.
_REFEREED_EFFORT = Effort(trials=250, fits=0)


@dataclass(frozen=True)
class _Finalist:
    """A program whose `validation` is the float64 loss of `source`, its exported form."""

    program: Program
    source: str
    loss: float
    stderr: float | None
    losses: Array
    weights: Array


@dataclass(frozen=True)
class Choice:
    """Every `validation` here is the float64 loss of the program's exported source."""

    winner: Program
    source: str
    front: tuple[Program, ...]  # smallest first, with the winner
    created: tuple[Program, ...]  # those of the front that the search itself had not found
    stderr: dict[str, float | None]  # of each validation loss on the front, by key


def choose_winner(
    bench: Bench, task: Task, programs: Iterable[Program], *, quick: bool = False
) -> Choice | None:
    """None if no program scores on validation. `quick` neither shrinks nor fills in the front."""
    given = {program.key: program for program in programs}
    if not given:
        return None
    judge = _Judge(bench, task)
    ranked = sorted(given.values(), key=_rank)
    pool = [simplified(program) for program in _front(ranked) + ranked[:_CONTENDERS]]
    if not quick:
        pool += judge.shrunk(sorted(pool, key=_rank))
    # A form that the run had found already keeps its own history.
    pool = [given.get(program.key, program) for program in sorted(pool, key=_rank)]
    front = _front(pool)
    near = [p for p in front if _estimate(p) <= judge.ceiling(judge.ceiling(_estimate(front[-1])))]
    shortlist = _spread(near, 2 if quick else _CONTENDERS)
    if not quick:
        sizes = {p.size: p for p in front if p.size < near[0].size}
        shortlist += _spread(list(sizes.values()), _OTHER_SIZES)
    judge.score(shortlist)
    judge.fall_back(_reserves(front, ranked), ranked[:_LAST_RESORTS])
    if not judge.finalists:
        return None
    best = min(judge.finalists, key=lambda finalist: finalist.loss)
    ties = [finalist for finalist in judge.finalists if judge.ties(finalist, best)]
    winner = min(ties, key=lambda finalist: (_complexity(finalist.program), finalist.loss))
    scored = _scored_front(judge.finalists, winner)
    created = tuple(one.program for one in scored if one.program.key not in given)
    stderr = {one.program.key: one.stderr for one in scored}
    return Choice(winner.program, winner.source, tuple(o.program for o in scored), created, stderr)


class _Judge:
    def __init__(self, bench: Bench, task: Task) -> None:
        self._bench = bench
        self._problem = task.problem
        self._tried: set[str] = set()
        self.finalists: list[_Finalist] = []
        truth = None if task.problem.referee else task.dataset("validation").truth
        error = 0.0 if truth is None else _EXACT * float(truth.std(axis=0).min())
        self._exact = error**2 if task.problem.metric == "squared" else error

    def ceiling(self, loss: float) -> float:
        """The highest loss that can tie with `loss`."""
        highest = loss + (_REFEREED_TIE if self._problem.referee else _TIE) * abs(loss)
        return max(highest, self._exact) if self._exact else highest

    def ties(self, finalist: _Finalist, best: _Finalist) -> bool:
        if finalist.loss > self.ceiling(best.loss):
            return False
        gap = finalist.loss - best.loss
        differences = finalist.losses - best.losses
        if len(differences) < 2 or 0 <= finalist.loss <= self._exact:
            return True
        variance = np.average((differences - gap) ** 2, weights=best.weights)
        stderr = math.sqrt(variance / (len(differences) - 1))
        return gap <= stderr or gap <= _NEGLIGIBLE * abs(best.loss)

    def shrunk(self, ranked: Sequence[Program]) -> list[Program]:
        """Smaller forms of the best graph, and of the smallest one that comes close to it."""
        kernel = self._bench.kernel
        limit = _estimate(ranked[0]) + _PROMISING * abs(_estimate(ranked[0]))
        graphs = [p for p in ranked if p.graph and _estimate(p) <= max(limit, self._exact)]
        if kernel is None or not graphs:
            return []
        others = [program for program in graphs if program.key != graphs[0].key]
        starts = [graphs[0], *sorted(others, key=_complexity)[:1]]
        effort = _REFEREED_EFFORT if self._problem.referee else _EFFORT
        found = self._bench.map(lambda p: Shrinker(kernel, self.ceiling, effort).shrink(p), starts)
        return [program for programs in found for program in programs]

    def score(self, programs: Iterable[Program]) -> None:
        sources = {exported_source(program, self._problem): program for program in programs}
        new = [source for source in sources if source not in self._tried]
        self._tried.update(new)
        scores = self._bench.map(self._bench.python("validation").score, new)
        for source, score in zip(new, scores, strict=True):
            loss = score.verdict.loss
            if loss is not None and score.losses is not None and score.weights is not None:
                program = replace(sources[source], validation=loss)
                self.finalists.append(
                    _Finalist(
                        program, source, loss, score.verdict.stderr, score.losses, score.weights
                    )
                )

    def fall_back(self, reserves: Sequence[Program], last_resorts: Sequence[Program]) -> None:
        """Go down the list while it promises more than has been confirmed in float64."""
        for start in range(0, len(reserves), 2):
            lowest = min((finalist.loss for finalist in self.finalists), default=math.inf)
            promised = _estimate(reserves[start])
            if lowest <= self.ceiling(promised + _ESTIMATE_ERROR * abs(promised)):
                return
            self.score(reserves[start : start + 2])
        for start in range(0, len(last_resorts), 2):
            if not self.finalists:
                self.score(last_resorts[start : start + 2])


def _estimate(program: Program) -> float:
    return program.loss if program.validation is None else program.validation


def _complexity(program: Program) -> tuple[int, int]:
    return program.size, digit_count(program.graph) if program.graph else 0


def _rank(program: Program) -> tuple[bool, float, int, str, tuple[str, ...]]:
    """A training loss says less than a validation loss, so it comes after all of those."""
    unvalidated = program.validation is None
    return unvalidated, _estimate(program), program.size, program.key, program.parents


def _front(ranked: Iterable[Program]) -> list[Program]:
    """The programs that are simpler than every better one, simplest first."""
    front: list[Program] = []
    for program in ranked:
        if not front or (
            program.size <= front[-1].size and _complexity(program) < _complexity(front[-1])
        ):
            front.append(program)
    return front[::-1]


def _spread(programs: Sequence[Program], count: int) -> list[Program]:
    """Evenly spaced programs, with the first and the last."""
    places = np.linspace(0, len(programs) - 1, min(count, len(programs))).round()
    return [programs[int(place)] for place in places]


def _reserves(front: Sequence[Program], ranked: Sequence[Program]) -> list[Program]:
    """The best programs are often near twins that fail alike, so other sizes stand by too."""
    reserves = [
        *_spread(front, _RESERVES),
        *_spread(_front(ranked), _RESERVES),
        *ranked[:_RESERVES],
    ]
    # A written program has scored as it stands, whatever becomes of its graph.
    reserves += [replace(program, graph=None) for program in ranked if program.source][:1]
    return sorted(reserves, key=_rank)


def _scored_front(finalists: Sequence[_Finalist], winner: _Finalist) -> tuple[_Finalist, ...]:
    front: list[_Finalist] = []
    for one in sorted(finalists, key=lambda one: (one.program.size, one is not winner, one.loss)):
        if not front or (one.program.size > front[-1].program.size and one.loss < front[-1].loss):
            front.append(one)
    return tuple(front)
