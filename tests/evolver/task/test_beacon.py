"""The built-in task with a system file."""

import runpy

import numpy as np

from evolver.data.splits import SPLITS
from evolver.task.step.task import load_task


def test_the_logs_are_those_of_the_script(tmp_path):
    folder = load_task("beacon").folder
    runpy.run_path(folder / "simulate.py")["write"](tmp_path)
    logs = list(folder.glob("*.csv"))
    assert len(logs) == 3
    for log in logs:
        kept, made = (
            np.loadtxt(one, delimiter=",", skiprows=1) for one in (log, tmp_path / log.name)
        )
        np.testing.assert_allclose(kept, made, atol=0.011)


def test_its_logs_are_merged_and_its_bearing_wraps():
    task = load_task("beacon")
    train = task.dataset("train")
    assert not (train.steps["beacon_seen"][:, 0] * train.steps["wheel_seen"]).any()
    assert 0.25 < train.steps["beacon_seen"].mean() < 1 / 3
    jumps = np.abs(np.diff(train.steps["beacon"][:, 1]))[train.steps["dt"][1:] > 0]
    assert (jumps > 6).sum() > 10
    assert not task.warnings()


def test_separate_logs_are_merged_for_scoring(caplog):
    task = load_task("beacon")
    logs = [task.folder / name for name in task.csv.files]
    merged = task.dataset("test", data=logs)
    assert merged.total_steps == sum(task.dataset(one).total_steps for one in SPLITS)
    assert "only the last" not in caplog.text
