"""Settings that were changed, but that the run's strategy or kind of model does not read."""

from collections.abc import Iterator

from evolver.settings.loading import resolve
from evolver.settings.model import Settings


def idle_warnings(settings: Settings, *, custom: bool = False) -> Iterator[str]:
    """One file may serve several methods, so these are no errors. `custom`: a user's proposer."""
    usual = resolve({"preset": settings.preset}).model_dump()
    given = settings.model_dump()
    for names, readers in _unread(settings, custom):
        for name in names:
            section, key = name.split(".")
            if given[section][key] != usual[section][key]:
                yield f"{name} has no effect on this run. It is for {readers}."


def _unread(settings: Settings, custom: bool) -> Iterator[tuple[tuple[str, ...], str]]:
    method = settings.method
    strategy = settings.cgp.strategy if method in ("cgp", "hybrid") else None
    if strategy is None:
        yield ("cgp.strategy",), "the methods 'cgp' and 'hybrid'"
    if strategy != "annealing":
        yield ("cgp.effort", "cgp.parsimony"), "CGP with the strategy 'annealing'"
    if strategy != "generations" and method != "random":
        yield ("cgp.parents", "cgp.variants"), "CGP with the strategy 'generations', and 'random'"
    if strategy != "generations" and not (settings.uses_model or custom):
        yield ("islands.temperature",), "CGP with the strategy 'generations', and prompts"
    if method != "llm":
        yield ("islands.random_starts",), "the method 'llm'"
    if settings.uses_model and settings.llm.in_process:
        yield ("llm.api_key_env", "llm.timeout_seconds", "llm.startup_seconds"), "a server"
    elif settings.uses_model:
        yield ("llm.device", "llm.precision"), "a model in this process"
