"""The evaluator's process: run its stages on the stand-in, and report what they return."""

import asyncio
import functools
import importlib.util
import inspect
import json
import multiprocessing
import os
import runpy
import socket
import sys
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from evolver.confined.programs import channel
from evolver.confined.programs.journal import REMARK, Journal
from evolver.confined.programs.plan import MEAN, Plan
from evolver.confined.programs.results import ERROR, Findings
from evolver.confined.programs.text_guard import TextGuard
from evolver.confined.programs.workspace import Workspace
from evolver.core.codec import from_plain
from sandbox.worker import confinement
from sandbox.worker.wire import Message

# A socket's path may have 107 bytes, of which multiprocessing needs 32.
_LONGEST_TEMPORARY_FOLDER = 64


def evaluate(stream: socket.socket, workspace: Workspace) -> None:
    """Tell the supervisor of each stage as it begins, and then of the result."""
    order = channel.receive(stream)
    plan = from_plain(Plan, order["plan"])
    _move_in(workspace, plan, order["source"])
    try:
        report = _run_stages(stream, workspace, plan)
    except BaseException as error:
        report = {"raised": _located(error, workspace), "importing": isinstance(error, ImportError)}
    channel.send(stream, report)
    os._exit(0)


def _move_in(workspace: Workspace, plan: Plan, source: str) -> None:
    np.random.seed()  # Every fork would otherwise draw the same numbers.
    os.chdir(workspace.task)
    paths = [str(workspace.support), str(workspace.library)]
    home, tempfile.tempdir = str(workspace.scratch), _short_name(workspace.scratch)
    os.environ.update(HOME=home, TMPDIR=tempfile.tempdir, PYTHONPATH=os.pathsep.join(paths))
    _fork_by_default()
    sys.path[:0] = [str((workspace.task / plan.evaluator).parent), str(workspace.task), paths[0]]
    journal = Journal(workspace.journal)
    trusted = [workspace.task / name for name in plan.files if name.endswith(".py")]
    folders = [workspace.scratch, workspace.task]
    TextGuard(workspace.stand_in, source, journal, trusted, folders).install()
    look_up = socket.getaddrinfo

    def offline(*arguments: Any, **keywords: Any) -> Any:
        journal.note(REMARK, "The evaluator tried to reach the network, and the sandbox has none.")
        return look_up(*arguments, **keywords)

    vars(socket)["getaddrinfo"] = offline


def _short_name(folder: Path) -> str:
    """A name under which this process and its descendants can make Unix sockets in the folder."""
    if len(os.fsencode(folder)) <= _LONGEST_TEMPORARY_FOLDER:
        return str(folder)
    confinement.prctl(confinement.PR_SET_DUMPABLE, 1)  # Or its children could not follow the link.
    return f"{Path('/proc/self').resolve()}/fd/{os.open(folder, os.O_PATH)}"


def _fork_by_default() -> None:
    """As before Python 3.14. A process from its fork server would not have the `TextGuard`."""
    if multiprocessing.get_all_start_methods()[0] != "fork":
        choose = functools.partial(multiprocessing.set_start_method, force=True)
        choose("fork")
        vars(multiprocessing)["set_start_method"] = choose  # The evaluator may still choose.


def _run_stages(stream: socket.socket, workspace: Workspace, plan: Plan) -> Message:
    file = workspace.task / plan.evaluator
    evaluator = None if plan.convention == "script" else _import(file, file.stem)
    result = Findings()
    for number, stage in enumerate(plan.stages, 1):
        channel.send(stream, {"stage": number})
        if evaluator is None:
            returned = _run_script(file, workspace)
        else:
            returned = _call(getattr(evaluator, stage.function), workspace, plan)
        if plan.metric == MEAN and stage == plan.stages[-1]:
            result.metrics.clear()  # The score must not depend on whether stages are in use.
        result.add(returned, plan.metric)
        if stage.threshold is not None and not result.reaches(stage.threshold, plan):
            return {"result": asdict(result), "stopped_by": asdict(stage)}
    return {"result": asdict(result)}


def _import(file: Path, name: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _call(function: Callable[[Any], Any], workspace: Workspace, plan: Plan) -> Any:
    path = workspace.stand_in
    returned = function(_import(path, path.stem) if plan.convention == "module" else str(path))
    return asyncio.run(returned) if inspect.iscoroutine(returned) else returned


def _run_script(file: Path, workspace: Workspace) -> dict[str, Any]:
    """ShinkaEvolve's way: a script that leaves two files. Its private metrics stay private."""
    results = workspace.scratch / "results"
    results.mkdir()
    sys.argv = [str(file), "--program_path", str(workspace.stand_in), "--results_dir", str(results)]
    try:
        runpy.run_path(str(file), run_name="__main__")
    except SystemExit:
        if not (results / "metrics.json").exists():
            raise
    metrics = json.loads((results / "metrics.json").read_bytes())
    verdict = results / "correct.json"
    correct = json.loads(verdict.read_bytes()) if verdict.exists() else {"correct": True}
    if not correct.get("correct"):
        return {ERROR: correct.get("error") or "the program is not correct"}
    metrics.pop("private", None)
    public = metrics.pop("public", None)
    return (public if isinstance(public, dict) else {}) | {
        k: v for k, v in metrics.items() if v != []
    }


def _located(error: BaseException, workspace: Workspace) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(workspace.task)]
    place = (
        f"{Path(own[-1].filename).relative_to(workspace.task)}:{own[-1].lineno}: " if own else ""
    )
    return f"{place}{type(error).__name__}: {error}"[: channel.MAX_DETAIL_CHARACTERS]
