"""One ordinary run for each task, method and seed. Their folders are all the state there is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from evolver.errors import EvolverError, InputError
from evolver.running import starting
from evolver.running.observer import Observer
from evolver.search.methods import check_method
from evolver.settings import Settings
from evolver.settings.loading import Layer, merged, resolve
from evolver.store.folder import RunFolder
from evolver.store.results import INTERRUPTED
from evolver.store.run import Run
from evolver.store.summary import Summary
from evolver.task.step.task import load_task

_MODEL_METHODS = ("llm", "hybrid")


@dataclass(frozen=True)
class Planned:
    """`settings` are those asked for, or those that the run in `folder` began with."""

    task: str
    folder: Path
    settings: Settings


@dataclass(frozen=True)
class Finished:
    task: str
    settings: Settings
    summary: Summary


def plan_runs(
    tasks: Iterable[str],
    methods: Sequence[str],
    seeds: Sequence[int],
    out: Path,
    options: Layer,
    config: Path | None,
) -> list[Planned]:
    """Everything that can be refused is refused here, before any search starts."""
    options = merged({}, options)
    mixed = any(method in _MODEL_METHODS for method in methods)
    planned = []
    for task, method, seed in product(dict.fromkeys(tasks), dict.fromkeys(methods), seeds):
        own = merged(options, {"method": method, "seed": seed})
        if mixed and method not in _MODEL_METHODS:
            own.pop("llm", None)
            own["budget"] = {k: v for k, v in own.get("budget", {}).items() if k != "max_prompts"}
        asked = resolve(own, config)
        folder = RunFolder(out / task / f"{method}-{seed}")
        if folder.database.exists():
            with Run(folder.path) as run:
                settings = run.settings
            budgeted = own.get("budget") or asked.budget != resolve({"method": method}).budget
            _check_same(folder.path, settings, asked, budget=bool(budgeted))
        else:
            settings = asked
            folder.check_free()
            check_method(settings, None)
        planned.append(Planned(task, folder.path, settings))
    return planned


def _check_same(folder: Path, saved: Settings, asked: Settings, *, budget: bool) -> None:
    """One table must not mix experiments. Where a run happens does not make it another."""
    free = {"workers", "sandbox", "islands.count", "llm.base_url"}
    if "effort" not in asked.cgp.model_fields_set:
        free.add("cgp.effort")  # Like the islands, it may have followed the machine.
    if not budget:
        free.add("budget")
    for name, old, new in _differences(saved.model_dump(), asked.model_dump()):
        if not {name, name.partition(".")[0]} & free:
            raise InputError(
                f"{folder} holds a run with {name} = {old!r}, not {new!r}. "
                "Give the same options to continue it, or choose another --out."
            )


def _differences(old: Layer, new: Layer) -> Iterable[tuple[str, object, object]]:
    for key, value in old.items():
        if isinstance(value, dict):
            for name, before, after in _differences(value, new[key] or {}):
                yield f"{key}.{name}", before, after
        elif value != new.get(key):
            yield key, value, new.get(key)


def complete(run: Planned, count: str, options: Layer, observer: Observer) -> Finished:
    """Start, continue or just read the run. `options` may move a continued run elsewhere."""
    settings = run.settings
    label = f"Run {count} ({run.task}, {settings.method}, seed {settings.seed})"
    if not RunFolder(run.folder).database.exists():
        observer.note(f"{label} starts.")
        starting.start(load_task(run.task), settings, run.folder, None, observer)
    elif _ended(run.folder) is None:
        observer.note(f"{label} goes on.")
        places = ("workers", "sandbox", *(["llm"] if settings.uses_model else []))
        starting.resume(run.folder, {key: options[key] for key in places}, None, observer)
    summary = _ended(run.folder)
    if summary is None:
        raise EvolverError(f"{label} was interrupted. Give the same command to go on.")
    return Finished(run.task, settings, summary)


def _ended(folder: Path) -> Summary | None:
    with Run(folder) as run:
        summary = run.summary()
    return summary if summary.state == "ended" and summary.reason != INTERRUPTED else None
