"""A regression task around a table: a formula for one column, from others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from evolver.core.metrics import Absolute, Metric
from evolver.core.problem import Array
from evolver.data.log import Log
from evolver.data.spec import CsvSpec
from evolver.data.splits import split_log
from evolver.data.wild_values import wild_values
from evolver.errors import InputError
from evolver.task.folder import MANIFEST
from evolver.task.scaffold import regression_baselines as baselines
from evolver.task.scaffold.csv_tasks import (
    csv_table,
    heading,
    huber_threshold,
    metric_keys,
    read_for_task,
    toml_table,
    wild_notes,
)
from evolver.task.scaffold.measures import far_origin, typical_size
from evolver.task.scaffold.regression_baselines import TrainingRows
from evolver.task.scaffold.variables import variable_names
from evolver.toml_file import toml_value

MAX_INPUTS = 40

_MOST_FITTED_ROWS = 100_000
_PLAIN_UNITS = (0.1, 1.0, 10.0)  # Such values are left as they are: they may well be angles.
_OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "scale", "constant", "power", "sqrt"),
    *("exp", "log", "sin", "cos", "tanh", "arcsin", "arctan"),
)

_MANIFEST = """\
{heading}

{signature}

# What a formula may use. Leave out what makes no sense for your data, such as "sin" and "cos".
operations = {operations}

[shapes]
{shapes}

# The graph search works best on numbers near 1, so it divides each variable by its unit, and
# measures it from its origin. Formulas are always printed in the table's own units.
[units]
{units}

[origins]
{origins}

# Their constants were fitted on the training split.
[baselines]
{baselines}

[csv]
{csv}
"""


def regression_spec(paths: Path | Sequence[Path], inputs: Sequence[str], target: str) -> CsvSpec:
    """The [csv] table in which each input column is a variable of its own."""
    if len(inputs) > MAX_INPUTS:
        raise InputError(f"A formula can have at most {MAX_INPUTS} inputs, not {len(inputs):,}.")
    if target in inputs:
        raise InputError(f"Column {target!r} is the target, so it cannot be an input too.")
    names = variable_names([*inputs, target])
    columns = {name: [column] for name, column in zip(names, inputs, strict=False)}
    files = list(map(str, [paths] if isinstance(paths, Path) else paths))
    return CsvSpec(file=files, columns=columns, truth=[target])


def write_regression_task(folder: Path, spec: CsvSpec, metric: Metric) -> list[str]:
    """Fill `folder`, and return notes. `spec` comes from `regression_spec`."""
    (log, spec), inputs = read_for_task(folder, spec, stateful=False), list(spec.columns)
    columns = [column for column, _ in log.columns(spec)]
    output = variable_names(columns)[-1]
    train = split_log(log, spec, dict.fromkeys([*inputs, "truth"], ()), stateful=False)["train"]
    assert train.truth is not None
    _refuse_copies(log, spec)
    table = np.column_stack([*(train.steps[name] for name in inputs), train.truth])
    table = table[:: 1 + len(table) // _MOST_FITTED_ROWS]
    rows = TrainingRows(inputs, table[:, :-1], table[:, -1], metric)
    with np.errstate(all="ignore"):
        if metric.has_threshold:
            misses = baselines.linear_misses(replace(rows, metric=Absolute()))
            rows = replace(rows, metric=replace(metric, threshold=huber_threshold(misses)))
        files = _write_baselines(folder, rows, log)
    signature = {"inputs": inputs, "outputs": [output], "scored": output}
    units, origins = _measures(dict(zip([*inputs, output], table.T, strict=True)))
    description = (
        f"Find a formula for {columns[-1]} from {', '.join(columns[:-1])}, which are given in "
        f"that order. It is scored by the {metric.name} error."
    )
    text = _MANIFEST.format(
        heading=heading(folder.name, description),
        signature=toml_table(signature | metric_keys(rows.metric)),
        operations=toml_value(_OPERATIONS),
        shapes=toml_table(dict.fromkeys([*inputs, output], ())),
        units=toml_table(units),
        origins=toml_table(origins),
        baselines=toml_table({name: {"file": file} for name, file in files.items()}),
        csv=csv_table(spec),
    )
    (folder / MANIFEST).write_text(text, encoding="utf-8")
    return list(_notes(log, spec, [*inputs, output]))


def _refuse_copies(log: Log, spec: CsvSpec) -> None:
    """Headers match loosely, so two spellings can name one column."""
    *inputs, (target, truth) = log.columns(spec)
    if np.nanmin(truth) == np.nanmax(truth):
        value = np.nanmin(truth)
        raise InputError(f"{log.name}: the target {target!r} is {value:.10g} in every row.")
    for column, values in inputs:
        if np.array_equal(values, truth, equal_nan=True):
            raise InputError(
                f"{log.name}: the input {column!r} equals the target {target!r} in every row. "
                "Leave it out of --inputs."
            )


def _write_baselines(folder: Path, rows: TrainingRows, log: Log) -> dict[str, str]:
    # A power must be defined in every split, so this alone looks at all rows' inputs.
    positive = [bool(np.nanmin(log.fields[name]) > 0) for name in rows.names]
    formulas = {
        "mean": baselines.mean(rows),
        "linear": baselines.linear(rows),
        "power-law": baselines.power_law(rows, positive),
    }
    files = {}
    for name, formula in formulas.items():
        if formula:
            function = name.replace("-", "_")
            source = f"def baseline({', '.join(rows.names)}):\n    return {formula}\n"
            files[name] = f"{function}.py"
            (folder / files[name]).write_text(source, encoding="utf-8")
    return files


def _measures(columns: Mapping[str, Array]) -> tuple[dict[str, float], dict[str, float]]:
    units, origins = {}, {}
    for name, values in columns.items():
        origin = float(far_origin(values[:, np.newaxis])[0]) if np.ptp(values) else 0.0
        if origin:
            origins[name] = origin
        if (unit := typical_size(np.abs(values - origin))) not in _PLAIN_UNITS:
            units[name] = unit
    return units, origins


def _notes(log: Log, spec: CsvSpec, names: Sequence[str]) -> Iterator[str]:
    yield from map(str, log.notes)
    columns = dict(log.columns(spec))
    renamed = [
        f"{one!r} is {name}" for one, name in zip(columns, names, strict=True) if one != name
    ]
    if renamed:
        yield f"In formulas, {', '.join(renamed)}."
    lacking = np.flatnonzero(np.isnan(list(columns.values())).any(axis=0))
    if len(lacking):
        yield (
            f"Rows left out for a missing value: {len(lacking):,} of {len(log):,}, "
            f"the first on line {log.lines[lacking[0]]}"
            f"{f' of {log.paths[log.file_of(lacking[0])]}' if log.later_files else ''}."
        )
    for column, values in columns.items():
        if np.nanmin(values) == np.nanmax(values):
            yield f"Column {column!r} never varies, so no formula can show its effect."
    fate = f"They stay in the data. skip_lines under [csv] in {MANIFEST} can leave them out."
    yield from wild_notes(log, wild_values(log, spec, in_series=False), fate)
