"""Runs of tasks made from a log, with a winner that the test chooses. No search is run."""

import json

import numpy as np

from evolver.store.folder import RunFolder
from evolver.task.step.task import load_task
from tests.support.task_folders import write_task

STEADY = """
def step(x, v, z, seen, dt, u):
    v = v + dt * u[0]
    ahead = x + dt * v
    change = seen * (z - ahead)
    return ahead + 0.6 * change, 0.99 * v + 0.1 * change
"""
_MANIFEST = """\
version = 2
name = "log"
inputs = ["x", "v", "z", "seen", "dt", "u"]
outputs = ["x", "v"]
scored = "x"

[shapes]
x = [2]
v = [2]
z = [2]
seen = [2]
dt = []
u = [1]

[state]
x = "z"
v = 0.25

[csv]
file = "data.csv"
columns = { z = ["a", "b"], u = ["push"] }
truth = ["c", "d"]
group = "track"
time = "t"
"""
NO_TRUTH = ('truth = ["c", "d"]\n', "")
NO_TIME = ('time = "t"\n', "")
COLUMNS = ("track", "t", "a", "b", "push", "c", "d")


def random_log(rng, tracks=3, rows=20, missed=0.25):
    """Rows of COLUMNS, track by track in time order, with uneven and repeated times."""
    count = tracks * rows
    times = 1.7e9 + rng.choice([0, 0.25, 0.5, 2], size=count).cumsum()
    truth = rng.normal(size=(count, 2)).cumsum(axis=0)
    given = np.hstack([truth + rng.normal(size=(count, 2)), rng.normal(size=(count, 1))])
    given[rng.random(given.shape) < missed] = np.nan
    given[rng.random(count) < missed / 2, :2] = np.nan
    return np.column_stack([np.arange(count) // rows, times, given, truth])


def write_rows(path, rows, columns=COLUMNS):
    lines = [columns, *(map(repr, row[: len(columns)]) for row in rows.tolist())]
    path.write_text("".join(",".join(line).replace("nan", "") + "\n" for line in lines))
    return path


def log_task(folder, *edits, **code):
    write_task(folder, *edits, manifest=_MANIFEST, **code)
    write_rows(folder / "data.csv", random_log(np.random.default_rng(0), tracks=5))
    return load_task(folder)


def run_of(folder, task, best=STEADY):
    run = RunFolder(folder)
    with run.locked():
        run.create(lambda store: task.copy_to(run.task))
    if best is not None:
        run.best.write_text(best)
    return folder


def renamed(old, new):
    """The edit that gives a column another name."""
    return f'"{old}"', json.dumps(new)


def over_log(kind, rows, predicts=False):
    """The estimates of an exported filter, with its predictions beside them if it makes any."""
    filters, results = {}, []
    for track, time, a, b, push, *_ in rows:
        tracker = filters.get(track) or filters.setdefault(track, kind())
        estimate = tracker.update(time, [a, b], [push])
        results.append(np.hstack([estimate, tracker.prediction if predicts else []]))
    return np.array(results)
