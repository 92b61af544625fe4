"""What every task that is made from a CSV file needs."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from evolver.core.metrics import Metric
from evolver.core.problem import Array
from evolver.data.log import Log
from evolver.data.merging import shares_of
from evolver.data.reading import read_log, read_merged
from evolver.data.spec import CsvSpec
from evolver.data.splits import files_named
from evolver.data.table import CsvTable
from evolver.data.wild_values import WildValue
from evolver.errors import InputError
from evolver.rounding import rounded
from evolver.task.step.schema import VERSION
from evolver.toml_file import toml_value

DATA_FILE = "data.csv"

_WILD_NAMED = 5
_SMALLEST, _LARGEST = 1e-140, 1e140  # Sums of squares must stay within float64.
# Huber's own choice, in standard deviations, times the deviations in a median absolute error.
_HUBER_MEDIANS = 1.345 * 1.4826


def read_for_task(folder: Path, spec: CsvSpec, *, stateful: bool) -> tuple[Log, CsvSpec]:
    """Copy the files into `folder` as CSV. Return their rows, and the copies' [csv] table."""
    paths = list(map(Path, spec.files))
    names = [_copy_name(number, path) for number, path in enumerate(paths, 1)]
    shares = shares_of(paths, spec) if stateful else []
    names = names if len(names) > 1 and not shares else [DATA_FILE]
    copies: dict[bytes, int] = {}

    def keep(number: int, table: CsvTable) -> None:
        if not table.path.is_file():
            raise InputError(
                f"{table.path} is not a regular file, and the task needs a copy of it."
            )
        table.save(folder / names[number])
        if len(names) > 1:
            digest = hashlib.sha256((folder / names[number]).read_bytes()).digest()
            if (twin := copies.setdefault(digest, number)) != number:
                raise InputError(
                    f"{paths[twin]} and {table.path} hold the same rows. Give only one."
                )

    if shares:
        log, spec = read_merged(paths, spec, shares, keep)
    else:
        log = read_log(paths, spec, stateful=stateful, opened=keep)
    for column, values in log.columns(spec):
        sizes = np.abs(values[np.abs(values) > 0])
        if len(sizes) and not _SMALLEST <= (size := np.median(sizes)) <= _LARGEST:
            raise InputError(
                f"{log.name}: column {column!r} has values around {size:.0e}, whose squares cannot "
                f"be summed. Use a unit that puts them between {_SMALLEST:g} and {_LARGEST:g}."
            )
    # Another log may be too short to show these, so the task remembers them.
    missing = dict(spec.missing)
    for fill in log.fills:
        missing[fill.column] = list(dict.fromkeys([*missing.get(fill.column, ()), fill.value]))
    tested = [
        copy
        for name in spec.test_groups
        for copy in [names[place] for place in files_named(log, spec, name)] or [name]
    ]
    form = spec.time_format or log.time_format
    learnt = {"missing": missing, "time_format": form, "test_groups": tested}
    return log, spec.model_copy(update={"file": names if len(names) > 1 else names[0], **learnt})


def _copy_name(number: int, path: Path) -> str:
    stem = re.sub(r"[^\w-]+", "_", path.name.partition(".")[0], flags=re.ASCII)[:40]
    return f"data-{number}-{stem}.csv"


def csv_table(spec: CsvSpec) -> str:
    return toml_table({key: value for key, value in spec.model_dump().items() if value})


def metric_keys(metric: Metric) -> dict[str, object]:
    threshold = {"huber_threshold": metric.threshold} if metric.has_threshold else {}
    return {"metric": metric.name, **threshold}


def huber_threshold(misses: Array) -> float:
    sizes = np.abs(misses[np.abs(misses) > 0])
    return rounded(float(_HUBER_MEDIANS * np.median(sizes)), 2) if len(sizes) else 1.0


def wild_notes(log: Log, wild: Sequence[WildValue], fate: str) -> list[str]:
    named = [
        f"{path}:{lines[0]}: {one.column!r} has a wild value, {one.value}."
        for one in wild[:_WILD_NAMED]
        for path, lines in log.places_of(one.column, np.array([one.row]))
    ]
    rows = len({(one.file, one.line) for one in wild})
    return [*named, f"Rows with wild values: {rows:,}. {fate}"] if wild else []


def heading(name: str, description: str) -> str:
    advice = "# A language model reads this. Say what the columns mean, and what you know of them."
    first = toml_table({"version": VERSION, "name": name})
    return f"{first}\n{advice}\n{toml_table({'description': description})}"


def toml_table(values: Mapping[str, object]) -> str:
    return "\n".join(f"{key} = {toml_value(value)}" for key, value in values.items())
