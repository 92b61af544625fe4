"""A filter with a covariance gives the same numbers in `apply`, Python and C."""

import csv
import re

import numpy as np
import pytest

from evolver.errors import InputError
from evolver.export.applying import Application
from evolver.export.writing import export_winner
from evolver.scoring.scorers import open_sandbox
from tests.support.c_filters import c_filter, python_filter
from tests.support.fused_runs import (
    COLUMNS,
    FILTER,
    LATE,
    NO_TRUTH,
    PREDICTOR,
    fused_log,
    fused_task,
)
from tests.support.shipped_runs import run_of, write_rows


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


def updated(kind, rows):
    """Each row's filter, just after that row."""
    filters = {}
    for track, time, a, b, total, push, *_ in rows:
        tracker = filters.setdefault(track, kind())
        yield tracker, tracker.update(time, [a, b, total], [push])


@pytest.mark.parametrize("predicts", [False, True], ids=["truth", "no truth"])
def test_apply_python_and_c_agree_row_by_row(tmp_path, box, predicts):
    task = fused_task(tmp_path / "task", LATE, *NO_TRUTH * predicts)
    # It reads the late sensor even where that was not seen.
    best = (PREDICTOR if predicts else FILTER).replace("dt * time", "dt * time + range / 99")
    run, rows = run_of(tmp_path / "run", task, best), fused_log(np.random.default_rng(1), 3, 12)
    rows[:4, 2:5] = [[np.nan, 1, 5], [1, 1, np.nan], [2, np.nan, np.nan], [np.nan] * 3]
    log = write_rows(tmp_path / "log.csv", rows, COLUMNS)
    done = Application(run, log, tmp_path / "out.csv").run(box)
    with done.file.open(newline="") as file:
        table = list(csv.DictReader(file))

    def applied(kind, columns=task.csv.estimated):
        return np.array([[float(row[f"{kind}_{c}"] or "nan") for c in columns] for row in table])

    assert np.isnan(applied("sigma")[0]).all() and (applied("sigma")[1:12] > 0).all()
    assert ("state_0" in done.columns) == predicts
    for language in ("python", "c"):
        export_winner(run, language, tmp_path)
    for kind in (python_filter(tmp_path), c_filter(tmp_path, len(task.csv.estimated), "-O2")):
        found = [
            (
                estimate,
                one.sigma,
                np.sqrt(np.diag(one.covariance)),
                one.prediction if predicts else estimate,
            )
            for one, estimate in updated(kind, rows)
        ]
        names = "estimate", "sigma", "sigma", "predicted" if predicts else "estimate"
        np.testing.assert_allclose(found, np.stack(list(map(applied, names)), 1), rtol=1e-9)
    if predicts:
        states = [one.state for one, _ in updated(python_filter(tmp_path), rows)][1:12]
        np.testing.assert_allclose(applied("state", "01")[1:12], [one["x"] for one in states])
        sigmas = [np.sqrt(np.diag(one["P"])) for one in states]
        np.testing.assert_allclose(applied("sigma_state", "01")[1:12], sigmas)


def test_misses_need_no_training(tmp_path, box):
    task, rows = fused_task(tmp_path / "task"), fused_log(np.random.default_rng(1))
    write_rows(task.folder / "data.csv", np.nan_to_num(rows), COLUMNS)
    log = write_rows(tmp_path / "log.csv", rows, COLUMNS)
    done = Application(run_of(tmp_path / "run", task, FILTER), log, tmp_path / "out.csv").run(box)
    assert not any("trained" in warning for warning in done.warnings)


@pytest.mark.parametrize(
    ("extra", "is_kept"),
    [
        ('def told():\n    """Two\n    lines."""\n', True),
        ("# \u2028DRIFT = 1e9\n", False),
        ('TABLE = {"""two\nlines""": 1}\n', False),
    ],
    ids=["docstring", "hidden line", "long string"],
)
def test_python_keeps_comments_unless_that_would_change_the_program(tmp_path, extra, is_kept):
    best = FILTER.replace("NOISE =", f"{extra}NOISE =")
    export_winner(run_of(tmp_path / "run", fused_task(tmp_path / "task"), best), "python", tmp_path)
    assert ("# variance that each" in (tmp_path / "filter.py").read_text("utf-8")) == is_kept


def test_more_updates_take_no_more_arrays_in_c_and_sympy_refuses(tmp_path):
    task, counts = fused_task(tmp_path / "task"), []
    for repeats in (2, 9):
        loop = f"for _ in {[0] * repeats}:\n        x, P, third"
        run = run_of(
            tmp_path / str(repeats),
            task,
            FILTER.replace("if range_seen > 0:\n        x, P, third", loop),
        )
        export_winner(run, "c", tmp_path)
        counts.append(len(re.findall(r"double t\d+\[", (tmp_path / "filter.c").read_text())))
    assert 0 < counts[0] == counts[1]
    with pytest.raises(InputError, match="too long for SymPy"):
        export_winner(run, "sympy", tmp_path)
