"""A filtering task around a log and a system file, from which its filter is derived."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from evolver.core.metrics import Metric
from evolver.core.signal import Signal
from evolver.data.log import Log
from evolver.data.spec import CsvSpec
from evolver.data.splits import split_log
from evolver.errors import InputError
from evolver.task.code import MAX_CODE_BYTES
from evolver.task.folder import MANIFEST, TaskFolder
from evolver.task.scaffold.csv_tasks import csv_table, heading, metric_keys, toml_table
from evolver.task.scaffold.measures import error_units, guessed_threshold
from evolver.task.step.task import SystemTask
from evolver.text import decode_text, read_bytes, read_text

SYSTEM_FILE = "system.py"
MOST_STEADY_COLUMNS = 6  # Each takes two numbers of the state.

_CODING = re.compile(r"\A(?:[^\n]*\n)??[ \t]*#[^\n]*?coding[:=][ \t]*([-\w.]+)")

_STEADY = '''\
"""Each of ({columns}) changes at a steady rate. The state has their values, then their rates."""

import numpy as np


def start({signals}):
    return np.array([{first}])


def move(x, dt):
    return x + dt * np.array([{rates}])
'''


def system_text(path: Path) -> str:
    """The file's text. It is to be saved as UTF-8, so it may not declare another encoding."""
    text = read_text(path, limit=MAX_CODE_BYTES)
    if declared := _CODING.match(text):
        data = read_bytes(path, MAX_CODE_BYTES)
        with suppress(UnicodeError, LookupError):
            if data.decode(errors="ignore").encode() != data and b"\0" not in data:
                text = decode_text(data.decode(declared[1]).encode(), path)
        text = _CODING.sub(lambda line: line[0].removesuffix(line[1]) + "utf-8", text)
    return text


def constant_velocity(spec: CsvSpec) -> str:
    """A system file in which each sensor reads the truth, or without one, a quantity of its own."""
    size, sensors = len(spec.estimated), spec.sensors
    starting = sensors[:1] if spec.truth else sensors
    text = _STEADY.format(
        columns=re.sub(r'[\\"\s]+', " ", ", ".join(spec.estimated)),
        signals=", ".join(sensor.name for sensor in starting),
        first=", ".join([*_numbers(starting), *["0.0"] * size]),
        rates=", ".join([*(f"x[{size + place}]" for place in range(size)), *["0.0"] * size]),
    )
    place = 0
    for sensor in sensors:
        text += _reading(f"observe_{sensor.name}", place, len(sensor.columns))
        place += 0 if spec.truth else len(sensor.columns)
    return text + (_reading("estimate", 0, size) if spec.truth else "")


def _numbers(signals: Sequence[Signal]) -> list[str]:
    return [
        f"{one.name}[{place}]" if len(one.columns) > 1 else one.name
        for one in signals
        for place in range(len(one.columns))
    ]


def _reading(function: str, first: int, size: int) -> str:
    part = f"{first or ''}:{first + size}" if size > 1 else first
    return f"\n\ndef {function}(x):\n    return x[{part}]\n"


def write_system_task(
    folder: Path, log: Log, spec: CsvSpec, metric: Metric, source: str, origin: Path | None = None
) -> None:
    """`origin` is the user's own system file, which an error names."""
    spec = spec.model_copy(update={"observed": [one.name for one in spec.sensors], "window": None})
    (folder / SYSTEM_FILE).write_text(source, encoding="utf-8", newline="\n")
    _write_manifest(folder, spec, metric_keys(metric))
    try:
        task = SystemTask(TaskFolder(folder.absolute()))
        for fault in task.pacing_faults(log):
            raise InputError(fault)
    except InputError as error:
        message = str(error)
        for draft in (folder.resolve(), folder):
            message = message.replace(str(draft / SYSTEM_FILE), str(origin or SYSTEM_FILE))
            message = message.replace(str(draft), folder.name)
        raise InputError(message) from None
    assert task.csv
    # Only the system file says which sensors a track waits for, and so what the splits are.
    shapes = {name: (len(columns),) for name, columns in spec.columns.items()}
    train = split_log(log, spec.model_copy(update={"late": task.csv.late}), shapes)["train"]
    units = error_units(train, spec)
    if metric.has_threshold:
        with np.errstate(all="ignore"):
            metric = replace(metric, threshold=guessed_threshold(train, spec, units))
    _write_manifest(folder, spec, metric_keys(metric) | ({"error_units": units} if units else {}))


def _write_manifest(folder: Path, spec: CsvSpec, scoring: dict[str, object]) -> None:
    parts = (
        heading(folder.name, _description(spec)),
        toml_table({"system": SYSTEM_FILE, **scoring}),
        f"[csv]\n{csv_table(spec)}\n",
    )
    (folder / MANIFEST).write_text("\n\n".join(parts), encoding="utf-8")


def _description(spec: CsvSpec) -> str:
    aim = "Estimate" if spec.truth else "Predict each observation of"
    sentences = [f"{aim} ({', '.join(spec.estimated)}) from a log."]
    for one in spec.signals[: len(spec.columns)]:
        kind = "is a sensor that reads" if one.seen else "is known, and holds"
        sentences.append(f"{one.name} {kind} ({', '.join(one.columns)}).")
    return " ".join([*sentences, *angles_in_words(spec)])


def angles_in_words(spec: CsvSpec) -> list[str]:
    return [
        f"{column} is an angle in {unit}, which wraps."
        for unit, columns in (("radians", spec.radians), ("degrees", spec.degrees))
        for column in columns
    ]
