"""Which proposers each method stands for."""

from collections.abc import Sequence

from evolver.errors import InputError
from evolver.scoring.scorers import Scorers
from evolver.search.islands import Island
from evolver.search.proposers.custom import SourceProposer
from evolver.search.proposers.generations import RandomProposer
from evolver.search.protocol import BreedingTurn, Job
from evolver.settings import Settings


def breeds(settings: Settings) -> bool:
    """Whether the method cannot do without the compiled kernel."""
    return settings.method in ("cgp", "hybrid", "random")


def anneals(settings: Settings) -> bool:
    return settings.method in ("cgp", "hybrid") and settings.cgp.strategy == "annealing"


def uses_kernel(settings: Settings) -> bool:
    """Other methods use it for first parents and, outside the preset, to tune constants."""
    return breeds(settings) or not settings.paper or _starts_at_random(settings)


def random_starts(scorers: Scorers, settings: Settings, islands: Sequence[Island]) -> Sequence[Job]:
    """A few random graphs for each island, so that a model's first prompts have parents."""
    if not (scorers.kernel and _starts_at_random(settings)):
        return ()
    few = settings.cgp.model_copy(update={"parents": 1, "variants": settings.islands.random_starts})
    proposer = RandomProposer(scorers.task, settings.model_copy(update={"cgp": few}))
    turn = BreedingTurn(0, settings.seed, proposer.name)
    return [job for island in islands for job in proposer.ask(turn, island)]


def _starts_at_random(settings: Settings) -> bool:
    return settings.method == "llm" and settings.islands.random_starts > 0


def check_method(settings: Settings, custom: SourceProposer | None) -> None:
    """Refuse, cheaply, a method that lacks what it needs."""
    if settings.method == "custom" and custom is None:
        raise InputError(
            "The method 'custom' needs a proposer of your own. Pass one to evolver.run or "
            "evolver.resume in Python."
        )
    if custom is not None and not all(hasattr(custom, name) for name in ("ask", "tell")):
        raise InputError("A proposer needs the methods ask(parents, rng) and tell(results).")
    if settings.uses_model:
        from evolver.llm.backends.models import check_model

        check_model(settings.llm, priced=settings.budget.max_cost is not None)
