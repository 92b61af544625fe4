"""How a caller follows a run."""

from dataclasses import dataclass

from evolver.settings.model import Budget
from evolver.store.records import Spending
from evolver.store.results import Measured


@dataclass(frozen=True)
class Progress:
    """The search after one commit. Losses are estimates, but for `champion` and `baseline`."""

    budget: Budget
    iterations: int
    seconds: float
    evaluated: int
    verdicts: dict[str, int]
    island_losses: tuple[float | None, ...]
    lowest_validation: float | None
    champion: Measured | None
    reason: str | None = None  # set in the last one, when only the choice of winner is left
    leader: tuple[float, int] | None = None  # the lowest validation loss, and its program's size
    baseline: tuple[str, float] | None = None  # the best one and its validation loss, once known
    spending: Spending | None = None  # in a run with a model


class Observer:
    """Override any method. `note` and `waiting` may be called from any thread."""

    def note(self, message: str) -> None:
        """A sentence about set-up, an outage or the end of the search."""

    def progress(self, progress: Progress) -> None:
        """Called after each iteration, so it should be quick."""

    def waiting(self, progress: Progress) -> None:
        """Called every second while prompts are with a model, with time and spending up to date."""
