"""A task with two named sensors, whose winner is a whole filter that gives its covariance."""

from dataclasses import asdict

import numpy as np

from evolver.store.results import (
    Band,
    Change,
    Constant,
    Ending,
    Errors,
    Innovations,
    Measured,
    Scatter,
    Traces,
    Uncertainty,
)
from evolver.task.step.task import load_task
from tests.support.shipped_runs import write_rows
from tests.support.stored_runs import stored_run
from tests.support.task_folders import write_task

FILTER = """\
import numpy as np

DRIFT = 0.04  # variance that each second adds
NOISE = np.array([0.25, 1.0, 0.09])
H = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])


def corrected(x, P, reading, h, noise):
    spread = h @ P @ h + noise
    gain = P @ h / spread
    miss = reading - h @ x
    return x + gain * miss, P - np.outer(gain, gain) * spread, miss / np.sqrt(spread)


def step(x, P, started, y1, y1_seen, range, range_seen, time, dt):
    if started > 0:
        x = x + dt * time  # the input pushes both ways alike
        P = P + dt * DRIFT * np.eye(2)
    else:
        x = y1
        P = 100.0 * np.eye(2)
    first, second, third = 0.0, 0.0, 0.0
    if y1_seen[0] > 0:
        x, P, first = corrected(x, P, y1[0], H[0], NOISE[0])
    if y1_seen[1] > 0:
        x, P, second = corrected(x, P, y1[1], H[1], NOISE[1])
    if range_seen > 0:
        x, P, third = corrected(x, P, range, H[2], NOISE[2])
    return x, P, 1.0, x, P, np.array([first, second, third])
"""
PREDICTOR = FILTER.replace("1.0, x, P,", "1.0, H @ x, H @ P @ H.T + np.diag(NOISE),")
_MANIFEST = """\
version = 2
name = "fused"
inputs = ["x", "P", "started", "y1", "y1_seen", "range", "range_seen", "time", "dt"]
outputs = ["x", "P", "started", "estimate", "covariance", "innovations"]
scored = "estimate"
covariance = "covariance"
innovations = "innovations"
state = { x = 0, P = 0, started = 0 }

[shapes]
x = [2]
P = [2, 2]
started = []
y1 = [2]
y1_seen = [2]
range = []
range_seen = []
time = []
dt = []
estimate = [2]
covariance = [2, 2]
innovations = [3]

[csv]
file = "data.csv"
columns = { y1 = ["a", "b"], time = ["push"], range = ["sum"] }
observed = ["y1", "range"]
truth = ["east", "north"]
group = "track"
time = "t"
"""
NO_TRUTH = (
    ('truth = ["east", "north"]\n', ""),
    ("estimate = [2]\ncovariance = [2, 2]", "estimate = [3]\ncovariance = [3, 3]"),
)
LATE = ("group =", 'late = ["range"]\ngroup =')
COLUMNS = ("track", "t", "a", "b", "sum", "push", "east", "north")


def fused_log(rng, tracks=5, rows=40):
    """Rows of COLUMNS, drawn from the very system that FILTER assumes."""
    count = tracks * rows
    gaps = rng.choice([0.5, 1, 2], size=(count, 1))
    push = rng.normal(size=(count, 1))
    truth = (gaps * push + np.sqrt(0.04 * gaps) * rng.normal(size=(count, 2))).cumsum(axis=0)
    read = truth @ [[1, 0, 1], [0, 1, 1]] + [0.5, 1, 0.3] * rng.normal(size=(count, 3))
    read[rng.random(read.shape) < [0.2, 0.2, 0.6]] = np.nan
    return np.column_stack([np.arange(count) // rows, gaps.cumsum(), read, push, truth])


def fused_task(folder, *edits, rows=40):
    write_task(folder, *edits, manifest=_MANIFEST)
    write_rows(folder / "data.csv", fused_log(np.random.default_rng(0), rows=rows), COLUMNS)
    return load_task(folder)


def system_run(path, said):
    """An ended run with made-up results. `said` stands for each name that somebody chose."""
    best = Measured(FILTER, 2, None, 1.5, 1.0, changes=(said,))
    errors, long = Errors(50, 0.5, 0.94), [0.123456 * n for n in range(12)]
    ending = Ending(
        "time",
        front=(Measured(FILTER, 0, None, 2.0), best),
        constants=(
            Constant(said, 1.0, 1.1, 1.2),
            Constant("NOISE", None, [1.0, 2.0], [3.0, 4.0]),
            Constant("TABLE", long, long, long),
        ),
        changes=(Change(said, "added to what range reads", f"0.1 * range  # {said}", 2, 0.25),),
        uncertainty=Uncertainty(errors, {said: errors}, (Innovations(said, said, 9, 0, 1, 0.9),)),
    )
    times, values = [0.0, 1.0], [0.5, -0.5]
    bands = (Band(said, times, values, [1.0, 1.0]),)
    traces = Traces([], None, {}, bands, (Scatter(said, said, times, values, [-1, 1], [0.5]),))
    return stored_run(path, best=asdict(best), ending=ending.to_json(), traces=traces.to_json())
