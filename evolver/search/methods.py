"""Which proposers each method stands for."""

from collections.abc import Iterator

from evolver.errors import InputError
from evolver.search.proposers.custom import CustomProposer, SourceProposer
from evolver.search.protocol import Proposer
from evolver.settings import Settings
from evolver.store.store import Store
from evolver.task.loading import Task


def breeds(settings: Settings) -> bool:
    """Whether the method cannot do without the compiled kernel."""
    return settings.method in ("cgp", "hybrid", "random")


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
        from evolver.llm.models import check_model

        check_model(settings.llm)


def proposers_for(
    task: Task, settings: Settings, store: Store, custom: SourceProposer | None
) -> Iterator[Proposer]:
    """In ask order. The model comes last, since it waits only when nobody else has work."""
    if settings.method in ("cgp", "hybrid"):
        from evolver.search.proposers.cgp import CgpProposer

        yield CgpProposer(task, settings)
    if settings.method == "random":
        from evolver.search.proposers.random_search import RandomProposer

        yield RandomProposer(task, settings)
    if custom is not None:
        yield CustomProposer(task, settings, custom)
    if settings.uses_model:
        from evolver.search.proposers.llm import LlmProposer

        yield LlmProposer(task, settings, store)
