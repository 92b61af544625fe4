"""When two losses tie, and how much loss a smaller program or a shorter constant is worth."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from evolver.core.front import priced
from evolver.core.operations import OPERATIONS
from evolver.core.problem import Array
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.rounding import closed_form, is_whole_or_half
from evolver.scoring.scorer import Score
from evolver.scoring.scorers import Scorers
from evolver.task.step.task import Baseline, Task
from evolver.winner import rules


class Sized(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def loss(self) -> float: ...

    @property
    def validation(self) -> float | None: ...


AnySized = TypeVar("AnySized", bound=Sized)


class Ties:
    """`exact` is the highest loss that is rounding error, or 0 if the task has no such thing."""

    def __init__(self, task: Task) -> None:
        problem = task.problem
        self.exact = 0.0
        if not problem.has_residuals:
            self._margin = rules.TIE_UNDER_A_REFEREE
        elif task.is_log:
            self._margin = rules.TIE_ON_A_LOG
        else:
            self._margin = rules.TIE
            self.exact = _loss_of_error(task, task.dataset("validation").truth, rules.EXACT_ERROR)

    def floored(self, loss: float) -> float:
        """The loss, where all exact ones are the same."""
        return max(loss, self.exact) if self.exact else loss

    def ceiling(self, loss: float) -> float:
        """The highest loss that can tie with `loss`."""
        return self.floored(loss + self._margin * abs(loss))

    def holds(self, score: Score, best: Score) -> bool:
        """Whether `score` is under the ceiling, and within a paired standard error of `best`."""
        assert score.losses is not None and best.losses is not None
        if score.loss > self.ceiling(best.loss):
            return False
        gap, differences = score.loss - best.loss, score.losses - best.losses
        if len(differences) < 2 or 0 <= score.loss <= self.exact:
            return True
        variance = np.average((differences - gap) ** 2, weights=best.weights)
        stderr = math.sqrt(variance / (len(differences) - 1))
        return gap <= stderr or gap <= rules.ALWAYS_A_TIE * abs(best.loss)


@dataclass(frozen=True)
class Worth:
    """Unless it `prices_size`, only a tie or chance lets a smaller program win."""

    ties: Ties
    prices_size: bool
    baseline: float = math.inf
    target: float | None = None
    # The rest are set on a table alone.
    chance_gain: float = 0.0  # the share of the loss that fitting one idle number gains
    validation_share: float = 1.0  # of the loss that a program is judged by
    close_loss: float = 0.0  # the highest loss of a close fit

    @classmethod
    def of(cls, scorers: Scorers, target: float | None = None) -> Self:
        task, problem = scorers.task, scorers.problem
        prices_size = problem.has_natural_zero and not (task.blind or scorers.paper)
        baselines = ranked_baselines(scorers) if prices_size else []
        worth = cls(Ties(task), prices_size, baselines[0][0] if baselines else math.inf, target)
        train, validation = scorers.dataset("train"), scorers.dataset("validation")
        if problem.is_sequential or train.total_steps > len(train):
            return worth
        rows = len(train) + len(validation)
        return replace(
            worth,
            chance_gain=1 / max(rows, rules.FEWEST_ROWS),
            validation_share=len(validation) / rows,
            close_loss=_loss_of_error(task, train.truth, rules.CLOSE_ERROR),
        )

    @property
    def on_table(self) -> bool:
        return self.chance_gain > 0

    def given_rows(self, losses: Array | None) -> Self:
        """Where a few rows have most of a good program's `losses`, chance goes further."""
        if not self.on_table or losses is None or not losses.any():
            return self
        shares, count = losses / losses.sum(), len(losses)
        # The squares of normal errors, all of one size, have a sum of 3 / rows.
        rows = np.clip(3 / (shares @ shares), rules.LEAST_SHARE_OF_ROWS * count, count)
        is_close = losses.mean() < self.close_loss
        fewest = rules.FEWEST_ROWS_IF_CLOSE if is_close else rules.FEWEST_ROWS
        return replace(self, chance_gain=1 / max(float(rows), fewest))

    def judged_loss(self, training: float, validation: float) -> float:
        """The validation loss. On a table, where chance has a price, training rows count too."""
        share = self.validation_share
        return validation if share == 1 else share * validation + (1 - share) * training

    def ceiling(self, loss: float) -> float:
        """The highest loss that gives up nothing worth having against `loss`."""
        spare = min(rules.MOST_OF_LOSS * loss, rules.MOST_OF_LEAD * (self.baseline - loss))
        return loss + max(spare, 0) if self.prices_size else loss

    def adjusted_loss(self, point: Sized, other: Sized | None = None) -> float:
        """The loss, raised by what the operations beyond `other`'s may have gained by chance."""
        picks = _picks(point) - (_picks(other) if other else 0) if self.on_table else 0
        gain = min(rules.OPERATION_CHANCE * self.chance_gain * picks, 50)
        return priced(self.ties.floored(point.loss), gain)

    def priced_loss(self, point: Sized) -> float:
        """The adjusted loss with the price of the operations. The lower, the likelier to win."""
        short, growth = min(point.size, rules.LONG_PROGRAM), point.size / rules.LONG_PROGRAM
        price = rules.OPERATION_PRICE * short**2 * (0.5 + math.log(max(growth, 1)))
        return priced(self.adjusted_loss(point), price * self.prices_size)

    def best(self, points: Iterable[AnySized]) -> AnySized:
        return min(points, key=lambda one: (self.adjusted_loss(one), one.size))

    def leader(self, points: Sequence[AnySized]) -> AnySized:
        """The best bargain among those that give up nothing worth having."""
        best = self.best(points := self.on_target(points))
        ceiling = self.ceiling(self.adjusted_loss(best, best))
        near = (one for one in points if self.adjusted_loss(one, best) <= ceiling)
        return min(near, key=lambda one: (self.priced_loss(one), one.size))

    def meets_target(self, point: Sized) -> bool:
        loss = point.validation
        return self.target is not None and loss is not None and loss <= self.target

    def on_target(self, points: Sequence[AnySized]) -> Sequence[AnySized]:
        return [one for one in points if self.meets_target(one)] or points

    def rounding_allowance(self, point: Sized) -> float:
        """What rounding all constants may add to the loss: half an operation's price, or a tie."""
        loss, short = point.loss, min(point.size, rules.LONG_PROGRAM)
        price = min(rules.OPERATION_PRICE * short * loss, self.ceiling(loss) - loss)
        # Rounding stops short of the highest loss that counts as exact, to be sure of counting so.
        tie = self.ties.ceiling(loss) - loss
        return max(price / 2, tie / 4 if loss < self.ties.exact else tie)

    def chance_allowance(self, value: float, point: Sized, constants: int) -> float:
        """By how much the loss may rise, and the data still agree with this value of a constant."""
        gain = self.chance_gain * point.loss
        if is_whole_or_half(value):
            return rules.WHOLE_OR_HALF_CHANCE * gain
        if closed_form(value):
            return rules.CLOSED_FORM_CHANCE * gain
        in_all = max(2 * rules.DECIMAL_CHANCE * gain, self.ceiling(point.loss) - point.loss)
        return min(rules.DECIMAL_CHANCE * gain, in_all / constants)


def thinned(front: Sequence[AnySized], keep: Sequence[AnySized], count: int) -> list[AnySized]:
    """At most `count` points of a front, smallest first: `keep`, and those that gain most."""
    points = list(front)

    def gain(place: int) -> float:
        """The area between the front with this point and the front without it."""
        before, point, after = points[place - 1 : place + 2]
        drop = (before.loss - point.loss) / (abs(before.loss) + abs(point.loss) or 1)
        return drop * math.log((after.size + 1) / (point.size + 1))

    while len(points) > count:
        spare = [place for place in range(1, len(points) - 1) if points[place] not in keep]
        if not spare:
            break
        del points[min(spare, key=gain)]
    return points


def ranked_baselines(scorers: Scorers) -> list[tuple[float, Baseline]]:
    """Those with a validation loss, the best first. The losses steer, and are never reported."""

    def loss(baseline: Baseline) -> float:
        if baseline.problem is scorers.problem and (graphs := scorers.graphs("validation")):
            with suppress(NotLiftable):
                (score,) = graphs.score([lift_candidate(baseline.source, baseline.problem)])
                if score.loss < math.inf:
                    return score.loss
        return scorers.on("validation", baseline.problem).score(baseline.source).loss

    baselines = list(scorers.task.baselines.values())
    pairs = zip(scorers.map(loss, baselines), baselines, strict=True)
    return sorted((pair for pair in pairs if pair[0] < math.inf), key=lambda pair: pair[0])


def _loss_of_error(task: Task, truth: Array | None, share: float) -> float:
    """The loss of missing by this share of the truth's standard deviation."""
    assert truth is not None
    error = share * np.nanstd(truth, axis=0).min()
    return float(task.problem.metric.penalty(error))


def _picks(point: Sized) -> int:
    """The operations, where a rare one counts for several. Not every point has a graph."""
    graph = getattr(point, "graph", None)
    nodes = graph.pruned().nodes if graph else ()
    return point.size + sum(OPERATIONS[node.op].rarity for node in nodes if node.op in OPERATIONS)
