"""What the command line does, as functions. Import them from `evolver`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, get_args

from evolver.errors import InputError, suggest
from evolver.export.points import is_run, read_point
from evolver.files import named_path
from evolver.kinds import kind_of, load_any_task
from evolver.running import starting
from evolver.running.observer import Observer
from evolver.search.proposers.custom import SourceProposer
from evolver.settings.loading import resolve
from evolver.settings.model import Backend, Method
from evolver.store.folder import RunFolder
from evolver.store.run import Run
from evolver.store.summary import Summary
from evolver.task.program.layouts import YAML_SUFFIXES
from evolver.task.protocol import AnyTask
from sandbox.verdict import Verdict

Place = str | os.PathLike[str]
Split = Literal["train", "validation", "test"]


class ResumeOptions(TypedDict, total=False):
    """The command line's options of the same names. None means not given."""

    time: str | float | None
    max_iterations: int | None
    max_prompts: int | None
    max_tokens: int | None
    max_cost: float | None
    target: float | None
    patience: int | None
    workers: int | None
    scheduler: str | None
    sandbox: Backend | None
    model: str | None
    base_url: str | None
    input_price: float | None
    output_price: float | None


class RunOptions(ResumeOptions, total=False):
    method: Method | None
    seed: int | None
    preset: Literal["paper"] | None


_BUDGET = ("time", "max_iterations", "max_prompts", "max_tokens", "max_cost", "target", "patience")
_SETTING_OF = {name: ("budget", name) for name in _BUDGET} | {
    "sandbox": ("sandbox", "backend"),
    "model": ("llm", "model"),
    "base_url": ("llm", "base_url"),
    "input_price": ("llm", "input_price"),
    "output_price": ("llm", "output_price"),
}


def run(
    task: AnyTask | Place,
    *,
    out: Place | None = None,
    config: Place | Mapping[str, Any] | None = None,
    proposer: SourceProposer | None = None,
    observer: Observer | None = None,
    **options: Unpack[RunOptions],
) -> Summary:
    """Search until the budget is spent, and write the winner to `out`/best.py.

    `config` is a settings file, or a mapping laid out like one. A `proposer` searches alone,
    unless `method` names a search to run beside it. For an OpenEvolve folder, `config` may instead
    be a YAML file to read in place of its `config.yaml`.
    """
    observer = observer or Observer()
    folder = None if out is None else named_path(out, "out")
    written = config if isinstance(config, Mapping | None) else named_path(config, "config")
    if isinstance(written, Path) and written.suffix in YAML_SUFFIXES:
        place = task.folder if isinstance(task, AnyTask) else os.fspath(task)
        task, written = load_any_task(place, peer_config=written), None
    kind = kind_of(_task(task))
    of_task, method = (
        kind.own_settings(observer.note),
        kind.method if proposer is None else "custom",
    )
    settings = resolve(_layer(options, RunOptions), written, method, of_task)
    return _summary(starting.start(kind.task, settings, folder, proposer, observer))


def resume(
    folder: Place,
    *,
    proposer: SourceProposer | None = None,
    observer: Observer | None = None,
    **options: Unpack[ResumeOptions],
) -> Summary:
    """Continue a run. `time` counts from now; the other limits are totals over the whole run."""
    folder = named_path(folder, "folder")
    starting.resume(folder, _layer(options, ResumeOptions), proposer, observer or Observer())
    return _summary(folder)


def evaluate(
    task: AnyTask | Place,
    source: str | None = None,
    *,
    size: int | None = None,
    split: Split | None = None,
    data: Place | None = None,
    sandbox: Backend = "auto",
) -> Verdict:
    """Score the text of a candidate file in a sandbox, on a split or on the whole file `data`.

    `task` may be a run folder. Without a `source`, its winner is scored, or the program of that
    `size` on its front. The split is "test" unless given. A program task scores as its search does,
    and its verdicts also have `score`, `metrics` and `feedback`.
    """
    _check_choice("split", split or "test", get_args(Split))
    _check_choice("sandbox", sandbox, get_args(Backend))
    if source is not None and size is not None:
        raise InputError("`size` chooses a program from a run, so it cannot go with a `source`.")
    if not isinstance(task, AnyTask) and is_run(os.fspath(task)):
        source = read_point(Path(task), size).source if source is None else source
        task = RunFolder(Path(task)).task
    if source is None:
        raise InputError("Nothing to score. Give a `source`, or a run folder in place of the task.")
    file = None if data is None else named_path(data, "data")
    with kind_of(_task(task)).open_scorer(split, sandbox, data=file) as (_, scorer):
        return scorer.score(source).verdict


def open_run(folder: Place) -> Run:
    """Read a run, live or not. Use it in a `with` block."""
    return Run(named_path(folder, "folder"))


def _summary(folder: Place) -> Summary:
    with open_run(folder) as opened:
        return opened.summary()


def load_task(name_or_folder: Place) -> AnyTask:
    """The task in this folder, or the built-in task of this name."""
    named_path(name_or_folder, "task")
    return load_any_task(os.fspath(name_or_folder))


def _task(task: AnyTask | Place) -> AnyTask:
    return task if isinstance(task, AnyTask) else load_task(task)


def _layer(options: Mapping[str, Any], kind: type) -> dict[str, Any]:
    layer: dict[str, Any] = {}
    for name, value in options.items():
        _check_choice("option", name, tuple(kind.__annotations__))
        if name in _SETTING_OF:
            section, key = _SETTING_OF[name]
            layer.setdefault(section, {})[key] = value
        else:
            layer[name] = value
    return layer


def _check_choice(what: str, name: str, valid: tuple[str, ...]) -> None:
    if name not in valid:
        raise InputError(f"Unknown {what} {name!r}. {suggest(str(name), valid)}")
