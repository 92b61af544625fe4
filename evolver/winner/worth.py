"""How much loss a smaller program, or a shorter constant, is worth."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from evolver.core.metrics import penalty
from evolver.core.problem import Array
from evolver.rounding import closed_form, is_whole_or_half
from evolver.scoring.scorers import Scorers
from evolver.winner.baselines import by_validation_loss
from evolver.winner.ties import Ties

# The n-th operation must lower the loss by n times this share, since each makes a program harder
# to follow than the last. In a long program, the price is for the share by which it grows.
_PRICE, _LONG = 2e-4, 30
# However many operations that would save, no more is given up than this share of the loss, or of
# the lead over the best baseline.
_MOST_OF_LOSS, _MOST_OF_LEAD = 0.05, 1 / 3
# What is luck on a table, as a multiple of what one fitted number gains: chi-squared, in effect.
# An operation was picked from many, and a simple value is likelier to be the true one than others.
_OPERATION_LUCK, _SIMPLE_LUCK, _CLOSED_FORM_LUCK, _DECIMAL_LUCK = 4.0, 6.0, 5.0, 1.5
# Neither a tiny table nor a few wild rows may make everything look like luck.
_FEWEST_ROWS, _LEAST_SHARE_OF_ROWS = 20, 1 / 16
# Errors below this share of the truth's spread hide no law. What is left to gain is mostly the
# noise of the largest rows, so fewer rows may count.
_CLOSE, _FEWEST_ROWS_IF_CLOSE = 0.2, 10
# Each of these is nearly a straight line with a bend to spare, and few laws have it. It counts for
# so many more operations against luck.
_RARITY = {"math.arcsin": 2, "math.arctan": 2}


class Sized(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def loss(self) -> float: ...

    @property
    def validation(self) -> float | None: ...


Point = TypeVar("Point", bound=Sized)


@dataclass(frozen=True)
class Worth:
    """Unless it `trades`, only a tie or luck lets a smaller program win.

    `luck` is the share of the loss that fitting one idle number gains. It is 0 except on a table.
    """

    ties: Ties
    trades: bool
    baseline: float = math.inf
    target: float | None = None
    luck: float = 0.0
    validation_share: float = 1.0  # of the loss that a program is judged by
    close: float = 0.0  # the highest loss of a close fit to a table

    @classmethod
    def of(cls, scorers: Scorers, target: float | None = None) -> Self:
        task, problem = scorers.task, scorers.problem
        # A blind task's baselines hold its answer, and a referee's loss may have no natural zero.
        trades = not (task.blind or problem.referee or scorers.paper)
        baselines = by_validation_loss(scorers) if trades else []
        worth = cls(Ties(task), trades, baselines[0][0] if baselines else math.inf, target)
        train, validation = scorers.dataset("train"), scorers.dataset("validation")
        if problem.state or problem.referee or train.total_steps > len(train):
            return worth
        rows = len(train) + len(validation)
        luck = 1 / max(rows, _FEWEST_ROWS)
        assert train.truth is not None
        error = _CLOSE * np.nanstd(train.truth, axis=0).min()
        close = float(penalty(error, problem.metric, problem.huber_threshold))
        return replace(worth, luck=luck, validation_share=len(validation) / rows, close=close)

    def given(self, losses: Array | None) -> Self:
        """Where a few rows have most of a good program's `losses`, luck goes further."""
        if not self.luck or losses is None or not losses.any():
            return self
        shares = losses / losses.sum()
        # The squares of normal errors, all of one size, have a sum of 3 / rows.
        rows = np.clip(3 / (shares @ shares), _LEAST_SHARE_OF_ROWS * len(losses), len(losses))
        fewest = _FEWEST_ROWS_IF_CLOSE if losses.mean() < self.close else _FEWEST_ROWS
        return replace(self, luck=1 / max(float(rows), fewest))

    def judged(self, training: float, validation: float) -> float:
        """The validation loss. On a table, where luck has a price, the training rows count too."""
        share = self.validation_share
        return validation if share == 1 else share * validation + (1 - share) * training

    def ceiling(self, loss: float) -> float:
        """The highest loss that gives up nothing worth having against `loss`."""
        spare = min(_MOST_OF_LOSS * loss, _MOST_OF_LEAD * (self.baseline - loss))
        return loss + max(spare, 0) if self.trades else loss

    def less_luck(self, point: Sized, other: Sized | None = None) -> float:
        """The loss, raised by what the operations beyond `other`'s may have gained by chance."""
        loss = max(point.loss, self.ties.exact) if self.ties.exact else point.loss
        picks = _picks(point) - (_picks(other) if other else 0) if self.luck else 0
        return loss * math.exp(min(_OPERATION_LUCK * self.luck * picks, 50))

    def cost(self, point: Sized) -> float:
        """The loss with the price of the operations. The lower, the likelier to win."""
        short = min(point.size, _LONG)
        price = _PRICE * short**2 * (0.5 + math.log(max(point.size / _LONG, 1)))
        return self.less_luck(point) * math.exp(price * self.trades)

    def best(self, points: Iterable[Point]) -> Point:
        return min(points, key=lambda one: (self.less_luck(one), one.size))

    def leader(self, points: Sequence[Point]) -> Point:
        """The best bargain among those that give up nothing worth having."""
        best = self.best(points := self.on_target(points))
        ceiling = self.ceiling(self.less_luck(best, best))
        near = (one for one in points if self.less_luck(one, best) <= ceiling)
        return min(near, key=lambda one: (self.cost(one), one.size))

    def meets_target(self, point: Sized) -> bool:
        loss = point.validation
        return self.target is not None and loss is not None and loss <= self.target

    def on_target(self, points: Sequence[Point]) -> Sequence[Point]:
        return [one for one in points if self.meets_target(one)] or points

    def for_rounding(self, point: Sized) -> float:
        """What rounding all constants may add to the loss: half an operation's price, or a tie."""
        loss = point.loss
        price = min(_PRICE * min(point.size, _LONG) * loss, self.ceiling(loss) - loss)
        # Rounding stops short of the highest loss that counts as exact, to be sure of counting so.
        tie = self.ties.ceiling(loss) - loss
        return max(price / 2, tie / 4 if loss < self.ties.exact else tie)

    def luck_of(self, value: float, point: Sized, constants: int) -> float:
        """By how much the loss may rise, and the data still agree with this value of a constant."""
        luck = self.luck * point.loss
        if is_whole_or_half(value):
            return _SIMPLE_LUCK * luck
        if closed_form(value):
            return _CLOSED_FORM_LUCK * luck
        # A decimal is no truer than the fitted number, so many add up to a real loss.
        in_all = max(2 * _DECIMAL_LUCK * luck, self.ceiling(point.loss) - point.loss)
        return min(_DECIMAL_LUCK * luck, in_all / constants)

    def thinned(self, front: Sequence[Point], keep: Sequence[Point], count: int) -> list[Point]:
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


def _picks(point: Sized) -> int:
    """The operations, where a rare one counts for several. Not every point has a graph."""
    graph = getattr(point, "graph", None)
    return point.size + sum(
        _RARITY.get(node.op, 0) for node in (graph.pruned().nodes if graph else ())
    )
