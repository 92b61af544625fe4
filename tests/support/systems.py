"""System files as people write them, tasks around them, and their filters run in this process."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from evolver.confined.filters.running import Recurrence, flat
from evolver.confined.filters.sampling import whole
from evolver.confined.filters.step import numbers_of
from evolver.task.step.task import load_task
from evolver.toml_file import toml_value
from tests.support.shipped_runs import write_rows


def _sections(path):
    _, *parts = re.split(r"(?m)^#### (\w+) (.*)\n", path.read_text(encoding="utf-8"))
    return {parts[at]: parts[at + 1 : at + 3] for at in range(0, len(parts), 3)}


_MOTIONS = _sections(Path(__file__).parents[1] / "evolver/graph/lift/systems.txt")
# Each has the flags of `task new`, and a source. That follows the lifter's file of the same name.
SYSTEMS = {
    name: (flags, _MOTIONS.get(name, ("", ""))[1] + source)
    for name, (flags, source) in _sections(Path(__file__).with_suffix(".txt")).items()
}


def csv_keys(flags):
    keys = defaultdict(list, columns={})
    for flag, name, columns in re.findall(r"--(\w+) (?:(\w+)=)?(\S+)", flags):
        if name:
            keys["columns"][name] = columns.split(",")
        if flag != "inputs":
            keys[flag] += [name] if name else columns.split(",")
    return dict(keys)


def columns_of(flags):
    keys = csv_keys(flags)
    return [one for held in (*keys["columns"].values(), keys.get("truth", ())) for one in held]


def write_log(path, flags, values, gaps):
    """`values` has a row of `columns_of` for each track and step."""
    tracks, rows, _ = values.shape
    times = np.broadcast_to(gaps, (tracks, rows)).cumsum(axis=1).ravel()
    table = np.column_stack([np.arange(tracks).repeat(rows), times, np.vstack(values)])
    write_rows(path, table, ("track", "t", *columns_of(flags)))


def write_system(folder, flags, source, values=None, gaps=None, *, seed=0, **saved_as):
    """By default, the log is noise with a third of its cells missed."""
    rng = np.random.default_rng(seed)
    if values is None:
        values = rng.uniform(0.5, 3, (5, 9, len(columns_of(flags))))
        keys = csv_keys(flags)
        for key, turn in (("radians", 2 * np.pi), ("degrees", 360)):
            wraps = np.isin(columns_of(flags), keys.get(key, ()))
            values[..., wraps] = rng.uniform(0, turn, values[..., wraps].shape)
        values[rng.random(values.shape) < 0.3] = np.nan
        gaps = rng.choice([0.02, 0.05, 0.1], values.shape[:2])
    folder.mkdir(parents=True, exist_ok=True)
    write_log(folder / "data.csv", flags, values, gaps)
    (folder / "system.py").write_text(source, **{"encoding": "utf-8"} | saved_as)
    keys = csv_keys(flags) | {"file": "data.csv", "group": "track", "time": "t"}
    lines = ['version = 3\nname = "mine"\nsystem = "system.py"\n[csv]']
    lines += [f"{key} = {toml_value(value)}" for key, value in keys.items()]
    (folder / "task.toml").write_text("\n".join(lines) + "\n")
    return folder


def system_task(*arguments, **options):
    return load_task(write_system(*arguments, **options))


def tracks_of(task, split="train"):
    return whole(task.system, task.problem, task.dataset(split))


def by_engine(task, design):
    """The estimates of the training split and their variances, as the fit sees them."""
    tracks = tracks_of(task)
    recurrence = Recurrence(task.system, design, tracks.machine)
    (recorded,) = recurrence.run(flat(numbers_of(design))[np.newaxis])
    width = tracks.is_scored.shape[1]
    return recorded[:, :width], recorded[:, width : 2 * width]


def by_source(task, source, split="train"):
    """Each of a step's results, for every step. Only for a source that a test printed itself."""
    names, dataset, problem = {}, task.dataset(split), task.problem
    exec(source, names)
    step, results = names.get("ekf_step") or names["step"], []
    for row in range(dataset.total_steps):
        if row in dataset.starts:
            state = dict(problem.state)
        values = state | {name: steps[row] for name, steps in dataset.steps.items()}
        with np.errstate(all="ignore"):
            result = step(*(values[name].copy()[()] for name in problem.inputs))
        results.append(dict(zip(problem.outputs, map(np.array, result), strict=True)))
        state = {name: results[-1][name] for name in state}
    return {name: np.array([one[name] for one in results]) for name in problem.outputs}
