"""What the command line does, as functions. Import them from `evolver`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, get_args

from evolver.errors import InputError, suggest
from evolver.running import starting
from evolver.running.observer import Observer
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.proposers.custom import SourceProposer
from evolver.settings.loading import resolve
from evolver.settings.model import Backend, Method
from evolver.store.run import Run
from evolver.store.summary import Summary
from evolver.task.loading import Task, load_task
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
    task: Task | Place,
    *,
    out: Place | None = None,
    config: Place | Mapping[str, Any] | None = None,
    proposer: SourceProposer | None = None,
    observer: Observer | None = None,
    **options: Unpack[RunOptions],
) -> Summary:
    """Search until the budget is spent, and write the winner to `out`/best.py.

    `config` is a settings file, or a mapping laid out like one. A `proposer` searches alone,
    unless `method` names a search to run beside it.
    """
    loaded = _task(task)
    layer = _layer(options, RunOptions)
    written = config if config is None or isinstance(config, Mapping) else Path(config)
    settings = resolve(layer, written, default_method="cgp" if proposer is None else "custom")
    folder = None if out is None else Path(out)
    return _summary(starting.start(loaded, settings, folder, proposer, observer or Observer()))


def resume(
    folder: Place,
    *,
    proposer: SourceProposer | None = None,
    observer: Observer | None = None,
    **options: Unpack[ResumeOptions],
) -> Summary:
    """Continue a run. `time` counts from now; the other limits are totals over the whole run."""
    starting.resume(Path(folder), _layer(options, ResumeOptions), proposer, observer or Observer())
    return _summary(folder)


def evaluate(
    task: Task | Place,
    source: str,
    *,
    split: Split = "test",
    data: Place | None = None,
    sandbox: Backend = "auto",
) -> Verdict:
    """Score the text of a candidate file in a sandbox, on a split or on the whole file `data`."""
    _check_choice("split", split, get_args(Split))
    _check_choice("sandbox", sandbox, get_args(Backend))
    loaded = _task(task)
    dataset = loaded.dataset(split, data=None if data is None else Path(data))
    with open_sandbox(sandbox) as box:
        scorers = Scorers(box, loaded)
        scorer = scorers.on(split) if data is None else scorers.on_data(dataset)
        return scorer.score(source).verdict


def open_run(folder: Place) -> Run:
    """Read a run, live or not. Use it in a `with` block."""
    return Run(Path(folder))


def _summary(folder: Place) -> Summary:
    with open_run(folder) as opened:
        return opened.summary()


def _task(task: Task | Place) -> Task:
    return task if isinstance(task, Task) else load_task(os.fspath(task))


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
