"""A filtering task around a sensor log."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TypeVar

import numpy as np

from evolver.core.metrics import Absolute, Metric
from evolver.core.problem import Shape
from evolver.core.signal import GAP, Role, flags_of
from evolver.data.angles import are_one_angle
from evolver.data.log import Log
from evolver.data.notes import FEW_ROWS, listed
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
from evolver.task.scaffold.filter_baselines import (
    Body,
    Starters,
    is_direct,
    source,
    tracks_the_truth,
)
from evolver.task.scaffold.measures import error_units, measures
from evolver.task.scaffold.sample import AS_WRITTEN, Sample
from evolver.task.scaffold.system_tasks import (
    MOST_STEADY_COLUMNS,
    SYSTEM_FILE,
    angles_in_words,
    constant_velocity,
    system_text,
    write_system_task,
)

MAX_COLUMNS = 16

Value = TypeVar("Value")

_OWN_NAMES = (*"svwpcrz", "seen", "drift", "predicted", "surprise", "spread", "offset")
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

# These variables come back at the next step. "{z}" starts one at the trajectory's first \
observation.
[state]
{state}

# The graph search works best on numbers near 1, so it divides each variable by its unit.
# Programs are always printed in the log's own units.
[units]
{units}

# It also measures variables from these origins. With x = "{z}", no filter depends on where zero is.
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
    folder: Path,
    spec: CsvSpec,
    metric: Metric,
    *,
    skip_wild: bool = False,
    system: Path | None = None,
) -> list[str]:
    """Fill `folder`, and return notes. `spec` names the log."""
    if max(map(len, [*spec.columns.values(), spec.estimated])) > MAX_COLUMNS:
        raise InputError(f"A new task can have at most {MAX_COLUMNS} columns of each kind.")
    equations = None if system is None else system_text(system)
    if system:
        spec = spec.model_copy(update={"observed": [one.name for one in spec.sensors]})
    log, spec = read_for_task(folder, spec, stateful=True)
    spec, notes = _with_twin_angles(log, spec)
    if log.sources:
        files = listed([one.path for one in log.sources])
        notes.append(f"{files} are merged by time into {spec.file}, of {len(log):,} rows.")
    notes += map(str, remarks(log, spec, stateful=True))
    data = _data_shapes(log, spec)
    wild = wild_values(log, spec)
    is_wild = np.isin(np.arange(len(log)), [one.row for one in wild])
    if skip_wild or ((system or len(data) > 1) and is_wild.sum() <= FEW_ROWS):
        notes += wild_notes(log, wild, f"skip_lines in {MANIFEST} leaves them out.")
        log, spec = log.take(~is_wild), spec.model_copy(update={"skip_lines": skipping(spec, wild)})
    else:
        notes += wild_notes(log, wild, "They stay in the data. --skip-wild leaves them out.")
    if equations is None:
        return notes + _without_a_system(folder, log, spec, data, metric)
    if log.time is not None and not np.ptp(log.time):
        _refuse_still_time(log, spec)
    write_system_task(folder, log, spec, metric, equations, system)
    return notes


def _without_a_system(
    folder: Path, log: Log, spec: CsvSpec, data: Mapping[str, Shape], metric: Metric
) -> list[str]:
    style = _PLAIN if len(data) == 1 else _FULL
    if spec.group is None:
        window = min(max(len(log) // style.pieces, style.shortest_window), style.longest_window)
        spec = spec.model_copy(update={"window": window})
    train, sensors = split_log(log, spec, data)["train"], [one.name for one in spec.sensors]

    def sample_of(*names: str) -> Sample:
        return Sample.of(train, spec, names, style.fitted_steps)

    sample = sample_of(*sensors)
    if spec.time and not sample.dt.any():
        _refuse_still_time(log, spec)
    for column, truth in zip(spec.estimated, sample.truth.T, strict=True):
        if np.isnan(truth).all():
            raise InputError(f"{log.name}: column {column!r} has no value to train on.")
    wraps = bool(np.isfinite(sample.periods).any())
    follows = partial(tracks_the_truth, held=spec.names_signals)
    measures_truth = is_direct if len(data) == 1 and not wraps else follows
    direct = [name for name in sensors if not spec.truth or measures_truth(sample_of(name))]
    if wraps and direct and len(spec.estimated) <= MOST_STEADY_COLUMNS:
        spec = spec.model_copy(update={"observed": direct})
        write_system_task(folder, log, spec, metric, constant_velocity(spec))
        unread = [name for name in spec.columns if name not in direct]
        return [
            f"An angle wraps, so the filter is derived from {SYSTEM_FILE}, which was written for "
            "a constant velocity. Edit it to say what you know of the motion"
            + (f", and of {', '.join(unread)}, which it takes for inputs." if unread else ".")
        ]
    if spec.truth:  # Of several that measure it, the best one starts the search.
        ranked = sorted(direct, key=lambda name: (one := sample_of(name)).losses(one.z).sum())
        sensors = (ranked or sensors)[:1]
    sample = sample_of(*sensors)
    if len(sensors) > 1 or (wraps and not spec.truth):
        sample = replace(sample, error_units=np.array(error_units(train, spec) or 1.0))
    with np.errstate(all="ignore"):
        _write(folder, spec, data, sensors, replace(sample, metric=metric), bool(direct))
    return []


def _refuse_still_time(log: Log, spec: CsvSpec) -> None:
    raise InputError(
        f"{log.name}: the time in column {spec.time!r} never advances within a training track. "
        "Leave out --time to take the rows as evenly spaced."
    )


def _with_twin_angles(log: Log, spec: CsvSpec) -> tuple[CsvSpec, list[str]]:
    """If a sensor's column follows a truth, and one of them is an angle, so is the other."""
    notes, order = [], log.track_order
    for pair in product(log.columns(spec, Role.OBSERVED), log.columns(spec, Role.TRUTH)):
        (named, angle), (other, values) = sorted(pair, key=lambda one: spec.periods([one[0]]))
        turn, others_turn = spec.periods([named, other])
        if turn < others_turn == np.inf and are_one_angle(angle[order], values[order], turn):
            key = "degrees" if named in spec.degrees else "radians"
            spec = spec.model_copy(update={key: [*getattr(spec, key), other]})
            notes.append(f"Column {other!r} follows {named!r}, so it is an angle in {key} too.")
    return spec, notes


def _data_shapes(log: Log, spec: CsvSpec) -> dict[str, Shape]:
    """A field that never varied in training could be taken for a constant, so it is left out."""
    shapes: dict[str, Shape] = {}
    for sensor in spec.sensors:
        shapes[sensor.name] = (len(sensor.columns),)
        if spec.truth is None or np.isnan(log.values(sensor)).any():
            shapes[flags_of(sensor.name)] = shapes[sensor.name]
    if spec.truth is None or spec.time:
        shapes[GAP] = ()
    return shapes | {name: (len(columns),) for name, columns in spec.columns.items()}


def _measured(sample: Sample, fields: Collection[str], direct: bool) -> Sample:
    """Huber's threshold comes from the errors of a filter that outliers have not misled."""
    if not sample.metric.has_threshold:
        return sample
    robust = Starters(replace(sample, metric=Absolute()), fields, direct=direct)
    robust.bodies()
    threshold = huber_threshold(sample.misses(robust.estimates))
    return replace(sample, metric=replace(sample.metric, threshold=threshold))


class _Spelling:
    """The starting filters call their sensor `z`. Their own variables give way to the user's."""

    def __init__(self, data: Collection[str], sensors: Sequence[str]) -> None:
        self._data = data
        self._given = {"z": sensors[0], "seen": flags_of(sensors[0])} if len(sensors) == 1 else {}

    def __call__(self, text: str) -> str:
        return re.sub(rf"{re.escape(AS_WRITTEN)}?\w+", lambda word: self._word(word[0]), text)

    def keys(self, table: Mapping[str, Value]) -> dict[str, Value]:
        return {self(name): value for name, value in table.items()}

    def _word(self, word: str) -> str:
        if word in self._given or word not in _OWN_NAMES:
            return self._given.get(word, word.removeprefix(AS_WRITTEN))
        while word in self._data:
            word += "_"
        return word


def _write(
    folder: Path,
    spec: CsvSpec,
    data: Mapping[str, Shape],
    sensors: Sequence[str],
    sample: Sample,
    direct: bool,
) -> None:
    spelt, is_joined = _Spelling(data, sensors), len(sensors) > 1
    fields = {"z", *sample.others, *({GAP} & data.keys())}
    fields |= {"seen"} if flags_of(sensors[0]) in data else set()
    sample = _measured(sample, fields, direct)
    starters = Starters(sample, fields, direct=direct)
    bodies = starters.bodies()
    state: dict[str, object] = {"x" if direct else "s": spelt("z"), "v": 0}
    if len(fields) > 1:
        first_variance = rounded(float(starters.first_variance[0]), 3)
        state |= {"w": 0 if direct else spelt("z"), "p": 1, "c": 0, "r": first_variance}
    first: Body = []
    if is_joined:
        first, state = _joining(sensors), state | {"x": 0, "w": 1}
        parts = np.split(sample.z, np.cumsum([data[name] for name in sensors])[:-1], axis=-1)
        apart = {AS_WRITTEN + name: part for name, part in zip(sensors, parts, strict=True)}
        sample = replace(sample, others=sample.others | apart)
    units, origins = measures(sample, starters.period, direct=direct and not is_joined)
    if is_joined:
        del units["w"]
        origins.pop("w", None)
    elif direct:
        origins["x"] = sensors[0]
    state, units, origins = spelt.keys(state), spelt.keys(units), spelt.keys(origins)
    inputs, outputs = [*state, *data], [*state] if direct else [*state, "x"]
    shapes = dict.fromkeys(state, sample.z.shape[-1:]) | {"x": sample.truth.shape[-1:], **data}
    baselines = list(bodies)
    if bare := starters.bare_seed():
        bodies["scaled"] = bare
    files = {name: f"{name.replace('-', '_')}.py" for name in bodies}
    for name, body in bodies.items():
        text = source(name, inputs, [*map(spelt, first + body)], outputs)
        (folder / files[name]).write_text(text, encoding="utf-8")
    signature = {"inputs": inputs, "outputs": outputs, "scored": "x", **metric_keys(sample.metric)}
    if np.ndim(sample.error_units):
        signature["error_units"] = np.asarray(sample.error_units).tolist()
    text = _MANIFEST.format(
        heading=heading(folder.name, _description(spec, data, state, sample.metric.name)),
        signature=toml_table(signature | {"operations": _operations(spec, shapes)}),
        z=spelt("z"),
        shapes=toml_table(shapes),
        state=toml_table(state),
        units=toml_table({name: units[name] for name in shapes if name in units}),
        origins=toml_table({name: origins[name] for name in shapes if name in origins}),
        seeds=toml_table({n: files[n] for n in _SEEDS if n in files}),
        baselines=toml_table({name: {"file": files[name]} for name in baselines}),
        csv=csv_table(spec),
    )
    (folder / MANIFEST).write_text(text, encoding="utf-8")


def _joining(sensors: Sequence[str]) -> Body:
    """Several sensors are predicted as one vector, which no state can start from by itself."""
    z, seen = (
        ", ".join(AS_WRITTEN + name for name in names)
        for names in (sensors, map(flags_of, sensors))
    )
    joined = [f"z = np.concatenate([{z}])", f"seen = np.concatenate([{seen}])"]
    return [*joined, "x = x + w * (z - x)", "w = 0 * w"]


def _operations(spec: CsvSpec, shapes: Mapping[str, Shape]) -> list[str]:
    lengths = {shape[0] for shape in shapes.values() if shape}
    geometry = ["norm", "unit"] * (max(lengths) > 1) + ["cross", "rotate"] * (3 in lengths)
    return [*_OPERATIONS, *geometry, *["sin", "cos"] * bool(spec.radians or spec.degrees)]


def _description(
    spec: CsvSpec, data: Mapping[str, Shape], state: Mapping[str, object], metric: str
) -> str:
    sentences = {GAP: "dt is the time since the last step."}
    for one in spec.signals:
        name, columns = one.name, ", ".join(one.columns)
        sentences[name] = f"{name} holds the known inputs ({columns})."
        if one.seen:
            sentences[name] = f"{name} is the new observation of ({columns})."
            sentences[one.seen] = (
                f"{one.seen} is 1 where {name} was observed, and 0 where it only repeats its last "
                "value."
            )
    estimated, flags = ", ".join(spec.estimated), " = ".join(str(s.seen) for s in spec.sensors)
    aim = (
        f"Estimate ({estimated}) from a log of noisy observations."
        if spec.truth
        else f"Predict each observation of ({estimated}) in a log. Each row takes two steps: the "
        f"first has its dt and {flags} = 0, and is scored; the second has dt = 0 and the "
        "observation."
    )
    level, rate, *others = state
    starts = (
        f"{level} starts at the first observation, and {rate} at zero"
        if state[level]
        else f"{level} and {rate} start at zero, and {others[0]} at one"
    )
    return " ".join(
        [
            aim,
            *(sentences[name] for name in data),
            *angles_in_words(spec),
            f"x is the estimate, and its metric is the {metric} error.",
            f"{', '.join(state)} come back at the next step, and are free for any use; {starts}.",
        ]
    )
