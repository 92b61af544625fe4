"""What every task that is made from a CSV file needs."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from evolver.confined.data.problem import Array
from evolver.errors import InputError
from evolver.rounding import rounded
from evolver.task.csv_log import Log, read_log
from evolver.task.schema import VERSION, CsvSpec
from evolver.task.wild_values import WildValue
from evolver.toml_file import toml_value

DATA_FILE = "data.csv"

_WILD_NAMED = 5
_SMALLEST, _LARGEST = 1e-140, 1e140  # Sums of squares must stay within float64.
# Huber's own choice, in standard deviations, times the deviations in a median absolute error.
_HUBER_MEDIANS = 1.345 * 1.4826


def read_for_task(spec: CsvSpec, *, stateful: bool) -> Log:
    """The file's rows, if a task can keep a copy of it and compute with its numbers."""
    path = Path(spec.file)
    log = read_log(path, spec, stateful=stateful)
    if not path.is_file():
        raise InputError(f"{path} is not a regular file, and the task needs a copy of it.")
    for column, values in log.columns(spec):
        sizes = np.abs(values[np.abs(values) > 0])
        if len(sizes) and not _SMALLEST <= (size := np.median(sizes)) <= _LARGEST:
            raise InputError(
                f"{path}: column {column!r} has values around {size:.0e}, whose squares cannot "
                f"be summed. Use a unit that puts them between {_SMALLEST:g} and {_LARGEST:g}."
            )
    return log


def huber_threshold(misses: Array) -> float:
    sizes = np.abs(misses)
    return (
        rounded(float(_HUBER_MEDIANS * np.median(sizes[sizes > 0])), 2)
        if (sizes > 0).any()
        else 1.0
    )


def wild_notes(path: Path, wild: Sequence[WildValue], fate: str) -> list[str]:
    named = [f"{path}:{one.line}: {one.column!r} has a wild value, {one.value}." for one in wild]
    return [*named[:_WILD_NAMED], f"Rows with wild values: {len(wild):,}. {fate}"] if wild else []


def heading(name: str, description: str) -> str:
    advice = "# A language model reads this. Say what the columns mean, and what you know of them."
    first = toml_table({"version": VERSION, "name": name})
    return f"{first}\n{advice}\n{toml_table({'description': description})}"


def toml_table(values: Mapping[str, object]) -> str:
    return "\n".join(f"{key} = {toml_value(value)}" for key, value in values.items())
