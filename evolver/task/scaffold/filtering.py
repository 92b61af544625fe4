"""A filtering task around a sensor log."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evolver.core.metrics import Absolute, Metric
from evolver.core.problem import Shape
from evolver.data.log import Log
from evolver.data.notes import FEW_ROWS
from evolver.data.review import remarks, skipping
from evolver.data.spec import CsvSpec
from evolver.data.splits import split_log
from evolver.data.wild_values import wild_values
from evolver.errors import InputError
from evolver.rounding import rounded
from evolver.task.folder import MANIFEST
from evolver.task.scaffold.csv_tasks import (
    csv_table,
    heading,
    huber_threshold,
    metric_keys,
    read_for_task,
    toml_table,
    wild_notes,
)
from evolver.task.scaffold.filter_baselines import Starters, is_direct, source, tracks_the_truth
from evolver.task.scaffold.measures import measures
from evolver.task.scaffold.sample import Sample

MAX_COLUMNS = 16

_SEEDS = ("scaled", "smoothing", "alpha-beta", "kalman")
_OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "scale", "constant", "matmul", "index", "abs"),
    *("minimum", "maximum", "tanh"),
)

_MANIFEST = """\
{heading}

{signature}

[shapes]
{shapes}

# These variables come back at the next step. "z" starts one at the trajectory's first observation.
[state]
{state}

# The graph search works best on numbers near 1, so it divides each variable by its unit.
# Programs are always printed in the log's own units.
[units]
{units}

# It also measures variables from these origins. With x = "z", no filter depends on where zero is.
[origins]
{origins}

[seeds]
{seeds}

# Their constants were fitted on the training split.
[baselines]
{baselines}

[csv]
{csv}
"""


@dataclass(frozen=True)
class _Style:
    """How a log without groups is cut, and how much of a trajectory the baselines are fitted on."""

    pieces: int
    shortest_window: int
    longest_window: int
    fitted_steps: int


# A program that is given the observations alone keeps the short signature, and short windows.
_PLAIN, _FULL = _Style(64, 100, 500, 1000), _Style(32, 2000, 6000, 8000)


def write_filtering_task(
    folder: Path, spec: CsvSpec, metric: Metric, *, skip_wild: bool = False
) -> list[str]:
    """Fill `folder`, and return notes. `spec` names the log, with the fields `z` and `u`."""
    widths = {name: len(names) for name, names in spec.columns.items()}
    widths["x"] = len(spec.estimated)
    if max(widths.values()) > MAX_COLUMNS:
        raise InputError(f"A new task can have at most {MAX_COLUMNS} columns of each kind.")
    log, spec = read_for_task(folder, spec, stateful=True)
    path, notes = log.name, list(map(str, remarks(log, spec, stateful=True)))
    data = _data_shapes(log, spec)
    is_plain = list(data) == ["z"]
    style = _PLAIN if is_plain else _FULL
    wild = wild_values(log, spec)
    is_wild = np.isin(np.arange(len(log)), [one.row for one in wild])
    if skip_wild or (not is_plain and is_wild.sum() <= FEW_ROWS):
        notes += wild_notes(log, spec, wild, f"skip_lines in {MANIFEST} leaves them out.")
        log, spec = log.take(~is_wild), spec.model_copy(update={"skip_lines": skipping(spec, wild)})
    else:
        notes += wild_notes(log, spec, wild, "They stay in the data. --skip-wild leaves them out.")
    if spec.group is None:
        window = min(
            max(len(log.lines) // style.pieces, style.shortest_window), style.longest_window
        )
        spec = spec.model_copy(update={"window": window})
    sample = Sample.of(split_log(log, spec, data)["train"], style.fitted_steps)
    if spec.time and not sample.dt.any():
        raise InputError(
            f"{path}: the time in column {spec.time!r} never advances within a training track. "
            "Leave out --time to take the rows as evenly spaced."
        )
    for column, truth in zip(spec.estimated, sample.truth.T, strict=True):
        if np.isnan(truth).all():
            raise InputError(f"{path}: column {column!r} has no value to train on.")
    direct = spec.truth is None or (is_direct if is_plain else tracks_the_truth)(sample)
    with np.errstate(all="ignore"):
        _write(folder, spec, data, _measured(sample, data, metric, direct), direct)
    return notes


def _data_shapes(log: Log, spec: CsvSpec) -> dict[str, Shape]:
    """A field that never varied in training could be taken for a constant, so it is left out."""
    z = log.fields["z"]
    shapes: dict[str, Shape] = {"z": z.shape[1:]}
    if spec.truth is None or np.isnan(z).any():
        shapes["seen"] = z.shape[1:]
    if spec.truth is None or spec.time:
        shapes["dt"] = ()
    return shapes | ({"u": log.fields["u"].shape[1:]} if "u" in log.fields else {})


def _measured(sample: Sample, data: Mapping[str, Shape], metric: Metric, direct: bool) -> Sample:
    """Huber's threshold comes from the errors of a filter that outliers have not misled."""
    if not metric.has_threshold:
        return replace(sample, metric=metric)
    robust = Starters(replace(sample, metric=Absolute()), data, direct=direct)
    robust.bodies()
    threshold = huber_threshold(robust.estimates - sample.truth)
    return replace(sample, metric=replace(metric, threshold=threshold))


def _write(
    folder: Path, spec: CsvSpec, data: Mapping[str, Shape], sample: Sample, direct: bool
) -> None:
    starters, is_plain = Starters(sample, data, direct=direct), len(data) == 1
    bodies = starters.bodies()
    state: dict[str, object] = {"x" if direct else "s": "z", "v": 0}
    if not is_plain:
        first_variance = rounded(float(starters.first_variance[0]), 3)
        state |= {"w": 0 if direct else "z", "p": 1, "c": 0, "r": first_variance}
    inputs, outputs = [*state, *data], [*state] if direct else [*state, "x"]
    shapes = dict.fromkeys(state, data["z"]) | {"x": sample.truth.shape[-1:], **data}
    baselines = list(bodies)
    if bare := starters.bare_seed():
        bodies["scaled"] = bare
    files = {name: f"{name.replace('-', '_')}.py" for name in bodies}
    for name, body in bodies.items():
        (folder / files[name]).write_text(source(name, inputs, body, outputs), encoding="utf-8")
    signature = {"inputs": inputs, "outputs": outputs, "scored": "x", **metric_keys(sample.metric)}
    units, origins = measures(sample, starters.period, direct=direct)
    text = _MANIFEST.format(
        heading=heading(folder.name, _description(spec, data, [*state], sample.metric.name)),
        signature=toml_table(signature | {"operations": _operations(shapes)}),
        shapes=toml_table(shapes),
        state=toml_table(state),
        units=toml_table({name: units[name] for name in shapes if name in units}),
        origins=toml_table({name: origins[name] for name in shapes if name in origins}),
        seeds=toml_table({n: files[n] for n in _SEEDS if n in files}),
        baselines=toml_table({name: {"file": files[name]} for name in baselines}),
        csv=csv_table(spec),
    )
    (folder / MANIFEST).write_text(text, encoding="utf-8")


def _operations(shapes: Mapping[str, Shape]) -> list[str]:
    lengths = {shape[0] for shape in shapes.values() if shape}
    geometry = ["norm", "unit"] * (max(lengths) > 1) + ["cross", "rotate"] * (3 in lengths)
    return [*_OPERATIONS, *geometry]


def _description(spec: CsvSpec, data: Mapping[str, Shape], state: list[str], metric: str) -> str:
    observed, inputs = (", ".join(spec.columns.get(name, ())) for name in ("z", "u"))
    sentences = {
        "z": f"z is the new observation of ({observed}).",
        "seen": "seen is 1 where z was observed, and 0 where it only repeats its last value.",
        "dt": "dt is the time since the last step.",
        "u": f"u holds the known inputs ({inputs}).",
    }
    aim = (
        f"Estimate ({', '.join(spec.truth)}) from a log of noisy observations."
        if spec.truth
        else f"Predict each observation of ({observed}) in a log. Each row takes two steps: the "
        "first has its dt and seen = 0, and is scored; the second has dt = 0 and the observation."
    )
    return " ".join(
        [
            aim,
            *(sentences[name] for name in data),
            f"x is the estimate, and its metric is the {metric} error.",
            f"{', '.join(state)} come back at the next step, and are free for any use; {state[0]} "
            "starts at the first observation, and v at zero.",
        ]
    )
