"""How a caller follows a run."""

from dataclasses import dataclass

from evolver.settings.model import Budget
from evolver.store.results import Measured


@dataclass(frozen=True)
class Progress:
    """The search after one commit. Only `champion` has float64 losses: the rest are estimates."""

    budget: Budget
    iterations: int
    seconds: float
    evaluated: int
    verdicts: dict[str, int]
    island_losses: tuple[float | None, ...]
    lowest_validation: float | None
    champion: Measured | None
    reason: str | None = None  # set in the last one, when only the choice of winner is left


class Observer:
    """Override either method. `note` may be called from any thread."""

    def note(self, message: str) -> None:
        """A sentence about set-up, an outage or the end of the search."""

    def progress(self, progress: Progress) -> None:
        """Called after each iteration, so it should be quick."""
