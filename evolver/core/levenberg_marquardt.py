"""The loop of every fit. Each fitter brings its own slopes, and its own way to solve for a step."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol, TypeVar


class HasLoss(Protocol):
    @property
    def loss(self) -> float: ...


Point = TypeVar("Point", bound=HasLoss)


class Schedule(NamedTuple):
    """How hard a fit tries. `dampings` gives a round's, rising, from the last one that helped."""

    dampings: Callable[[float | None], Iterable[float]]
    tolerance: float  # A round that gains less than this share of the loss has stalled.
    patience: int = 1  # The fit ends at this many stalls.
    is_thorough: bool = False  # A round goes on to more damping for as long as that helps.
    floor: float = -math.inf  # At a loss this low, a step that fails is not tried again.


def descend(
    start: Point,
    linearise: Callable[[Point], Callable[[float], Point]],
    rounds: int,
    schedule: Schedule,
) -> Point:
    """The best point found. `linearise` gives the step from a point, as a function of the damping.

    A step that fails has a loss of infinity or NaN.
    """
    best, helped, stalls = start, None, 0
    for _ in range(rounds):
        earlier, step = best.loss, linearise(best)
        for damping in schedule.dampings(helped):
            if (tried := step(damping)).loss < best.loss:
                best, helped = tried, damping
                if not schedule.is_thorough:
                    break
            elif best.loss < earlier or earlier <= schedule.floor:
                break
        stalls += earlier - best.loss <= schedule.tolerance * abs(earlier)
        if stalls == schedule.patience or not best.loss < earlier:
            break
    return best
