"""Starting a run in a new folder, and resuming the one in an old folder."""

import hashlib
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from evolver.errors import InputError
from evolver.kinds import kind_of, load_any_task
from evolver.run_log import logging_to
from evolver.running.observer import Observer
from evolver.running.session import Session
from evolver.running.sizing import sized
from evolver.running.supervisor import reached
from evolver.search.methods import check_method
from evolver.search.proposers.custom import SourceProposer
from evolver.settings import Settings
from evolver.settings.loading import Layer, amend, to_toml
from evolver.store.folder import RunFolder
from evolver.store.results import EXACT, EXHAUSTED, INTERRUPTED, Tally
from evolver.store.run import Run
from evolver.store.store import Store
from evolver.task.protocol import AnyTask
from evolver.task.step.task import fingerprint


def start(
    task: AnyTask,
    settings: Settings,
    out: Path | None,
    custom: SourceProposer | None,
    observer: Observer,
) -> Path:
    """Run to the end, and return the folder. A search that cannot begin leaves nothing."""
    kind_of(task).check_settings(settings)
    check_method(settings, custom)
    if out is not None:
        RunFolder(out).check_free()  # Sizing may wait for a cluster.
    settings = sized(settings, observer.note, kind_of(task).fewest_islands)
    folder = RunFolder.numbered(task.name) if out is None else RunFolder(out)

    def fill(store: Store) -> None:
        task.copy_to(folder.task)
        folder.write(folder.settings, to_toml(settings))
        origin = {
            "task": task.name,
            "files": task.fingerprints(),
            "originals": {str(path.resolve()): fingerprint(path) for path in task.files()},
            "fixed": _fixed(settings),
        }
        store.remember(origin=origin, code=_code_digest())

    with folder.locked(), ExitStack() as resources:
        folder.create(fill)
        try:
            store = resources.enter_context(Store.open(folder.database, writable=True))
            resources.enter_context(logging_to(folder.log, observer.note))
            # From here on the copy is the task, so that later edits cannot reach the run.
            session = Session(
                folder, store, load_any_task(folder.task), settings, observer, resources
            )
            session.set_up(custom)
        except BaseException:
            resources.close()
            folder.discard()
            raise
        observer.note(f"Searching. The run is in {folder.path}.")
        session.run()
    return folder.path


def resume(out: Path, options: Layer, custom: SourceProposer | None, observer: Observer) -> None:
    """Go on from the last commit. `options` holds any new limits, workers, sandbox or model."""
    folder = RunFolder(out)
    folder.check_holds_run()
    with folder.locked(), ExitStack() as resources:
        with Run(out) as run:
            origin, tally, ending = run.store.fact("origin"), run.tally(), run.ending()
            saved = run.settings
        _check_settings(folder, saved, origin["fixed"])
        settings = _extended(saved, options, tally)
        task = _own_task(folder, origin, observer)
        if ending and _nothing_left(ending.reason, saved, settings, tally):
            observer.note(
                "This run has ended. To go on, give it a new budget: more --time, or a higher "
                "total for the limit that ended it."
            )
            return
        kind_of(task).check_settings(settings)
        check_method(settings, custom)
        store = resources.enter_context(Store.open(folder.database, writable=True))
        resources.enter_context(logging_to(folder.log, observer.note))
        session = Session(folder, store, task, settings, observer, resources)
        session.set_up(custom)
        if settings != saved:
            folder.write(folder.settings, to_toml(settings, folder.path))
        if store.fact("code") != (code := _code_digest()):
            store.remember(code=code)
            observer.note(
                "evolver has changed since this run last searched, so it may find another winner "
                "than an unbroken run would."
            )
        observer.note(f"Resuming after iteration {tally.iterations:,}.")
        session.run()


def _code_digest() -> str:
    """Of evolver's own source, which an edit changes without a new version number."""
    package = Path(__file__).parent.parent
    digests = (fingerprint(file) for file in sorted(package.rglob("*.py")))
    return hashlib.sha256(repr(list(digests)).encode()).hexdigest()


def _fixed(settings: Settings) -> dict[str, Any]:
    """The settings without which the saved state would mean something else."""
    return {
        "method": settings.method,
        "seed": settings.seed,
        "preset": settings.preset,
        "islands.count": settings.islands.count,
        "llm.shuffle_arguments": settings.llm.shuffle_arguments,
        **{f"cgp.{name}": value for name, value in settings.cgp.model_dump(mode="json").items()},
    }


def _check_settings(folder: RunFolder, settings: Settings, fixed: Mapping[str, Any]) -> None:
    for name, value in _fixed(settings).items():
        if value != fixed.get(name, value):
            raise InputError(
                f"{folder.settings}: {name} was {fixed[name]!r} when the run began, and cannot "
                "change. Put it back, or start a new run."
            )


def _extended(saved: Settings, options: Layer, tally: Tally) -> Settings:
    """A new time counts from now. Any new limit lifts those already reached, but no model's cap."""
    given = {name for name, value in options.get("budget", {}).items() if value is not None}
    settings = amend(saved, options)
    if not given:
        return settings
    changes: dict[str, Any] = dict.fromkeys(set(reached(saved.budget, tally)) - given)
    if "time" in given and settings.budget.time:
        changes["time"] = round(tally.seconds + settings.budget.time, 3)
    return settings.model_copy(update={"budget": settings.budget.model_copy(update=changes)})


def _nothing_left(reason: str, saved: Settings, settings: Settings, tally: Tally) -> bool:
    if reason in (EXACT, EXHAUSTED):
        return settings.budget == saved.budget
    return reason != INTERRUPTED and bool(reached(settings.budget, tally))


def _own_task(folder: RunFolder, origin: Mapping[str, Any], observer: Observer) -> AnyTask:
    """The run's copy of its task, which must be as it was."""
    for name, digest in origin["files"].items():
        if fingerprint(folder.task / name) != digest:
            raise InputError(
                f"{folder.task / name} has changed or gone since the run began, so old and new "
                "losses could not be compared. Put it back, or start a new run."
            )
    for original, digest in origin["originals"].items():
        if fingerprint(Path(original)) not in (digest, None):
            observer.note(
                f"{original} has changed since the run began. The run keeps its own copy."
            )
    return load_any_task(folder.task)
