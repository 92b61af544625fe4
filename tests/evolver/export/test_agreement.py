"""`apply`, the Python class and the C give the same estimates, which earn the reported loss."""

import csv
import ctypes
import runpy

import numpy as np
import pytest

from evolver.export.applying import Application
from evolver.export.writing import export_winner
from evolver.graph.render.printing import to_source
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.task.scaffold import folders as scaffold
from evolver.task.scaffold.regression import regression_spec
from evolver.task.step.task import load_task
from tests.support.c_filters import STRICT, build, c_filter, python_filter
from tests.support.random_graphs import random_graph, run_source
from tests.support.shipped_runs import (
    NO_TIME,
    NO_TRUTH,
    STEADY,
    log_task,
    over_log,
    random_log,
    run_of,
    write_rows,
)
from tests.support.tables import write_table

MORE_STATE = (
    ('"dt", "u"]', '"dt", "u", "P", "w"]'),
    ('outputs = ["x", "v"]', 'outputs = ["x", "v", "P", "w"]'),
    ("dt = []", "dt = []\nP = [2, 2]\nw = [3]"),
    ("v = 0.25", 'v = 0.25\nP = "identity"\nw = [0.5, -1, 2]'),
)
EDITED = (
    ('"dt", "u"]', '"dt", "u", "P", "int", "NAN"]'),
    ('outputs = ["x", "v"]', 'outputs = ["x", "v", "P", "int", "NAN"]\nbefore = "first.py"'),
    ('scored = "x"', 'scored = "sin"\nafter = "last.py"'),
    ("dt = []", "dt = []\nP = [2, 2]\nR = [2, 2]\nint = []\nNAN = []\nsin = [2]"),
    ("v = 0.25", 'v = 0.25\nP = "identity"\nint = 1\nNAN = 2'),
    ("[csv]", "[constants]\nR = [[2, 0.5], [0.5, 1]]\nv = [1, -1]\n[csv]"),
    ("[csv]", '[helpers]\nsoft = { file = "soft.py", inputs = [[2]], output = [2] }\n[csv]'),
)
EDITED_CODE = {
    "soft": "def soft(a):\n    return 3 * np.tanh(a / 3)\n",
    "first": "def step(P, dt):\n    P = P + dt * np.eye(2)\n    return P\n",
    "last": "def step(x, P, R):\n    sin = x + soft(np.linalg.solve(P + R, np.sin(x)))\n"
    "    return sin\n",
}
EDITED_WINNER = """
def step(x, v, z, seen, dt, u, P, one, other):
    gain = P @ np.linalg.inv(P + np.eye(2)) * seen
    z -= x
    return x + gain @ soft(z) + 0.1 * one * u * v, v, P - gain @ P, other, one
"""
WITHOUT_MISSES = (
    ('inputs = ["x", "v", "z", "seen", "dt", "u"]', 'inputs = ["s", "v", "z", "u"]'),
    ('outputs = ["x", "v"]', 'outputs = ["s", "v", "x"]'),
    ("seen = [2]\ndt = []\nu = [1]", "s = [2]\nu = []"),
    ('x = "z"', 's = "z"'),
    ("version = 2", "version = 1"),
    NO_TIME,
)
KINDS = {
    "truth": ((), STEADY),
    "no truth": ((NO_TRUTH,), STEADY),
    "no time": ((NO_TIME,), STEADY),
    "neither": ((NO_TRUTH, NO_TIME), STEADY),
    "edited": (EDITED, EDITED_WINNER),
    "version 1": (WITHOUT_MISSES, "def step(s, v, z, u):\n    return (s + z) / 2, s, s + v * u\n"),
}


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


def exported(run, folder, *flags, estimates=2):
    for language in ("python", "c"):
        export_winner(run, language, folder)
    return python_filter(folder), c_filter(folder, estimates, *flags)


def applied(box, run, log):
    done = Application(run, log, log.with_name("out.csv")).run(box)
    with done.file.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return np.array([[float(row[column] or "nan") for column in done.columns] for row in rows])


def bounded_winner(rng, problem):
    """A random graph, whose results are squashed so that no recurrence amplifies rounding much."""
    inputs, outputs = problem.input_shapes, problem.output_shapes
    graph = random_graph(rng, inputs=inputs, outputs=outputs, nodes=16)
    names = ", ".join(problem.inputs)
    return to_source(graph, name="core") + (
        f"\ndef step({names}):\n"
        f"    a, b, c, d = core({names})\n"
        "    v = 0.5 * v + 0.1 * np.tanh(b) + dt * seen\n"
        "    P = 0.5 * P + np.eye(2) + 0.1 * np.tanh(c)\n"
        "    w = 0.5 * w + 0.1 * np.tanh(d) + u\n"
        "    return 0.5 * (x + z) + 0.1 * (np.tanh(a) + v + np.sum(P) + np.sum(w)), v, P, w\n"
    )


@pytest.mark.slow
def test_c_python_and_apply_agree_on_random_graphs_and_logs(tmp_path, box):
    variants = [(), (NO_TRUTH,), (NO_TIME,)]
    tasks = [log_task(tmp_path / f"t{n}", *MORE_STATE, *one) for n, one in enumerate(variants)]
    compared = 0
    for seed in range(24):
        rng, task, folder = np.random.default_rng(seed), tasks[seed % 3], tmp_path / str(seed)
        run = run_of(folder / "run", task, bounded_winner(rng, task.problem))
        in_python, in_c = exported(run, folder)
        rows, predicts = random_log(rng, tracks=2), task.csv.truth is None
        ours = over_log(in_c, rows, predicts)
        try:
            expected = over_log(in_python, rows, predicts)
        except np.linalg.LinAlgError:
            continue
        # A winner that is not finite, as by the logarithm of a negative number, has no score.
        if np.isfinite(expected[[19, 39]]).all():
            compared += 1
            np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-9)
            from_apply = applied(box, run, write_rows(folder / "log.csv", rows))
            np.testing.assert_allclose(from_apply, expected, rtol=1e-7, atol=1e-9)
    assert compared >= 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_task_agrees_everywhere_and_earns_its_loss(tmp_path, box, kind):
    edits, source = KINDS[kind]
    task = log_task(tmp_path / "task", *edits, **EDITED_CODE)
    run, predicts = run_of(tmp_path / "run", task, source), task.csv.truth is None
    rng = np.random.default_rng(1)
    rows = random_log(rng, tracks=8)
    log = write_rows(tmp_path / "log.csv", rows)
    estimates = applied(box, run, log)
    assert np.isnan(estimates[:, :2]).any()
    for exported_filter in exported(run, tmp_path / "out", "-O2"):
        np.testing.assert_allclose(over_log(exported_filter, rows, predicts), estimates, rtol=1e-9)

    errors = np.square(estimates[:, -2:] - (rows[:, 2:4] if predicts else rows[:, 5:]))
    loss = np.nansum(errors) / (~np.isnan(errors).all(axis=1)).sum()
    scorer = PythonScorer(box, task.problem, task.dataset("test", data=log))
    assert scorer.score(source).loss == pytest.approx(loss, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_c_compiles_for_a_microcontroller_and_needs_only_libm(tmp_path, kind):
    edits, source = KINDS[kind]
    run = run_of(tmp_path / "run", log_task(tmp_path / "task", *edits, **EDITED_CODE), source)
    export_winner(run, "c", tmp_path)
    target = ["-mcpu=cortex-m4", "-mthumb", "-Os", "-nostartfiles", "-Wl,-e,filter_update"]
    # With no system calls to link against, any use of the heap or of files would fail here.
    build("arm-none-eabi-gcc", *STRICT, *target, "filter.c", "-lm", folder=tmp_path)


def test_apply_sorts_by_time_and_writes_in_the_files_order(tmp_path, box):
    run = run_of(tmp_path / "run", log_task(tmp_path / "task", NO_TRUTH))
    rng = np.random.default_rng(2)
    rows = random_log(rng)
    rows[:, 1] += np.arange(len(rows))
    in_order = applied(box, run, write_rows(tmp_path / "log.csv", rows))
    order = rng.permutation(len(rows))
    shuffled = applied(box, run, write_rows(tmp_path / "log.csv", rows[order]))
    np.testing.assert_array_equal(shuffled, in_order[order])


def test_an_observation_never_changes_its_own_prediction(tmp_path, box):
    run = run_of(tmp_path / "run", log_task(tmp_path / "task", NO_TRUTH))
    rows = random_log(np.random.default_rng(3), tracks=1, missed=0)
    before = applied(box, run, write_rows(tmp_path / "log.csv", rows))
    rows[10, 2:4] += 100
    after = applied(box, run, write_rows(tmp_path / "log.csv", rows))
    np.testing.assert_array_equal(after[:11, 2:], before[:11, 2:])
    assert (after[10, :2] != before[10, :2]).all()


def test_the_clock_never_goes_back(tmp_path):
    elapsed = "def step(x, v, z, seen, dt, u):\n    return x + dt, v\n"
    run = run_of(tmp_path / "run", log_task(tmp_path / "task"), elapsed)
    for kind in exported(run, tmp_path):
        tracker = kind()
        estimates = [tracker.update(t, [0, 0], [0])[0] for t in (-10, -8, -9, np.nan, -5)]
        assert estimates == [0, 2, 2, 2, 5]


def test_a_formula_takes_its_columns_as_inputs(tmp_path, box):
    source = (
        "def evaluate(mass, speed, height):\n    return mass * (speed**2 / 2 + 9.81 * height)\n"
    )
    run = run_of(tmp_path / "run", load_task("formula"), source)
    (tmp_path / "log.csv").write_text("height,speed,mass\n1,2,3\n0,4,1\n")
    assert applied(box, run, tmp_path / "log.csv")[:, 0] == pytest.approx([35.43, 8])
    for kind in exported(run, tmp_path, estimates=1):
        formula = kind()
        assert formula.update(0, None, [3, 2, 1]) == pytest.approx([35.43])
        assert np.isnan(formula.update(0, None, [3, np.nan, 1])).all()


def test_a_regression_is_also_a_plain_function_whatever_its_columns_are_called(tmp_path, box):
    names = ["row", "state", "Speed (m/s)", "estimate", "filter_init"]
    columns = dict(zip([*names, "y"], np.random.default_rng(0).uniform(1, 5, (6, 60)), strict=True))
    table = write_table(tmp_path / "table.csv", columns)
    scaffold.regression_from_csv(tmp_path / "task", regression_spec(table, names, "y"))
    source = "def f(a, b, c, d, e):\n    return a**1.5 / b + np.arctan(c) - d * e\n"
    run = run_of(tmp_path / "run", load_task(tmp_path / "task"), source)
    exported(run, tmp_path, estimates=1)
    columns["row"][0] = np.nan
    inputs = [columns[name] for name in names]
    (expected,) = run_source(source, inputs)

    in_python = runpy.run_path(str(tmp_path / "filter.py"))["evaluate"]
    in_c = ctypes.CDLL(str(tmp_path / "f.so")).filter_evaluate
    in_c.argtypes, in_c.restype = [ctypes.c_double] * len(names), ctypes.c_double
    np.testing.assert_allclose(in_python(*inputs), expected)
    np.testing.assert_allclose(list(map(in_c, *inputs)), expected)
    done = Application(run, write_table(table, columns), tmp_path / "out.csv").run(box)
    assert done.columns == ["estimate_y"]
    assert done.warnings == ["The estimate is empty in 1 row, since an input is missing there."]
    np.testing.assert_allclose(np.genfromtxt(done.file, delimiter=",")[1:, -1], expected)


def test_a_c_parameter_gives_way_only_to_a_function_that_is_used(tmp_path):
    names = ["floor", "mod", "interp", "atan2"]
    columns = dict(zip([*names, "y"], np.random.default_rng(0).uniform(1, 5, (5, 60)), strict=True))
    table = write_table(tmp_path / "table.csv", columns)
    scaffold.regression_from_csv(tmp_path / "task", regression_spec(table, names, "y"))
    source = "def f(a, b, c, d):\n    return a % b + c * d\n"
    exported(run_of(tmp_path / "run", load_task(tmp_path / "task"), source), tmp_path, estimates=1)
    header = (tmp_path / "filter.h").read_text()
    assert "filter_evaluate(double floor, double mod_, double interp, double atan2)" in header


@pytest.mark.parametrize("name", ["kalman-gain", "nonlinear", "tracker"])
def test_a_generated_task_gets_a_step_over_its_own_data(tmp_path, box, name):
    task = load_task(name)
    source = task.reference if name == "kalman-gain" else task.baselines["kalman"].source
    dataset = task.dataset("test").take([0])
    expected = PythonScorer(box, task.problem, dataset).score(source, trace=True).estimates
    kinds = exported(run_of(tmp_path / "run", task, source), tmp_path, estimates=expected.shape[1])
    case = dataset.case(0)
    fields = [one for one in task.problem.inputs if one in case and one not in task.problem.state]
    for kind in kinds:
        tracker = kind()
        for time, estimate in enumerate(expected[:30]):
            data = [case[one][time] if one in dataset.steps else case[one] for one in fields]
            np.testing.assert_allclose(tracker.step(*data), estimate, rtol=1e-9, atol=1e-12)
