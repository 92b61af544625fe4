"""Settings that were changed, but that the run's strategy or kind of model does not read."""

from collections.abc import Iterable, Iterator

from evolver.settings.loading import resolve
from evolver.settings.model import Settings

# Names of settings, with what does read them.
Unread = Iterable[tuple[tuple[str, ...], str]]


def idle_warnings(
    settings: Settings, *, custom: bool = False, of_kind: Unread = ()
) -> Iterator[str]:
    """One file may serve several methods, so these are no errors. `custom`: a user's proposer."""
    usual = resolve({"preset": settings.preset}).model_dump()
    given = settings.model_dump()
    for names, readers in _unread(settings, custom, of_kind):
        for name in names:
            section, key = name.split(".")
            if given[section][key] != usual[section][key]:
                yield f"{name} has no effect on this run. It is for {readers}."


def _unread(settings: Settings, custom: bool, of_kind: Unread) -> Unread:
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
    yield from of_kind
    models = settings.llm.each_model() if settings.uses_model else {}
    in_process = [model.in_process for model in models.values()]
    if models and all(in_process):
        for_servers = ("api_key_env", "timeout_seconds", "startup_seconds", "reasoning_effort")
        yield tuple(f"llm.{name}" for name in for_servers), "a server"
    elif models and not any(in_process):
        yield ("llm.device", "llm.precision"), "a model in this process"
    if settings.llm.model and not models.keys() & {m.name or m.model for m in settings.llm.models}:
        yield ("llm.models",), "runs without --model or llm.model"
