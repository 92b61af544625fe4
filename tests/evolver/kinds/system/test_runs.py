"""From a log and a system file to C, on the command line."""

import io
import json
import shutil
import signal
import sys
from contextlib import redirect_stdout
from unittest.mock import patch

import numpy as np
import pytest

from evolver import run
from evolver.cli import main
from evolver.errors import InputError
from evolver.task.step.task import load_task
from tests.support.c_filters import c_filter, python_filter
from tests.support.runs import HANG_SECONDS, started, wait_until
from tests.support.systems import write_log

LOCAL = ("--sandbox", "local")
FLAGS = "--observed near=near --observed far=far --truth place"
CART = """\
import numpy as np
def start():
    return np.zeros(1)
def move(x, dt):
    return x
def observe_near(x):
    return x[0]
def observe_far(x):
    return x[0]
def estimate(x):
    return x[0]
"""
BIAS = 2.0


def evolver(*arguments, code=0):
    """What the command prints. It runs in this process, which spares the time to start one."""
    given = patch.object(sys, "argv", ["evolver", *map(str, arguments)])
    with given, redirect_stdout(io.StringIO()) as output, pytest.raises(SystemExit) as ended:
        main()
    assert ended.value.code == code
    return output.getvalue()


def summary_of(*arguments, code=0):
    return json.loads(evolver(*arguments, "--json", code=code))


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    """The arguments of a quick run on a new task. Its sensor `far` reads too much."""
    folder, rng = tmp_path_factory.mktemp("cart"), np.random.default_rng(0)
    place = rng.normal(size=(30, 30, 1)).cumsum(axis=1)
    read = place + [0, BIAS] + [2, 0.5] * rng.normal(size=(30, 30, 2))
    read[rng.random(read.shape) < 0.1] = np.nan
    write_log(folder / "log.csv", FLAGS, np.dstack([read, place]), 1.0)
    (folder / "cart.py").write_text(CART)
    (folder / "quick.toml").write_text("[islands]\ncount = 2\n[cgp]\neffort = 0.05\n")
    files = folder / "cart", "--from-csv", folder / "log.csv", "--system", folder / "cart.py"
    evolver("task", "new", *files, *f"--time t --group track {FLAGS}".split())
    return "run", folder / "cart", "--config", folder / "quick.toml", "--workers", 1, *LOCAL


@pytest.fixture(scope="module")
def ended(search, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, summary_of(*search, "--max-iterations", 2, "--out", folder)


@pytest.mark.slow
def test_check_tunes_the_filter_and_scores_seeds(search, tmp_path):
    task = shutil.copytree(search[1], tmp_path / "task")
    (task / "bias.py").write_text('def bias():\n    """Changes observe_far."""\n    return 1.0\n')
    (task / "wrong.py").write_text('def bias(y):\n    """Changes move."""\n    return y\n')
    with (task / "task.toml").open("a") as manifest:
        manifest.write('[seeds]\nbias = "bias.py"\nwrong = "wrong.py"\n')
    report = summary_of("task", "check", task, *LOCAL, code=1)
    losses = {one["name"]: one["loss"] for one in report["programs"]}
    assert ["may take only" in problem for problem in report["problems"]] == [True]
    assert losses["bias"] < losses["ekf"] / 2
    assert "SIGMA_far" in [one["name"] for one in report["constants"]]


@pytest.mark.slow
def test_a_bias_is_found_named_and_reported(ended):
    folder, summary = ended
    change = max(summary["changes"], key=lambda one: one["gain"])
    assert (change["name"], change["where"]) == ("far_offset", "added to what far should read")
    assert float(change["formula"]) == pytest.approx(BIAS, abs=0.2)
    assert change["gain"] > 0.5
    assert 0.85 < summary["uncertainty"]["overall"]["within"] < 0.99
    assert "far_offset" in evolver("status", folder)
    evolver("report", folder)
    assert "far_offset" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("size", [(), ("--size", 0)], ids=["winner", "ekf"])
def test_eval_apply_and_the_exports_agree(search, ended, tmp_path, size):
    (folder, summary), log = ended, search[1].parent / "log.csv"
    loss = summary["baselines"]["ekf"] if size else summary["best"]["test_loss"]
    assert summary_of("eval", folder, *size, *LOCAL)["loss"] == pytest.approx(loss)
    summary_of("apply", folder, log, "--out", tmp_path / "out.csv", *size, *LOCAL)
    rows = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)[:30]
    for language in ("python", "c"):
        summary_of("export", folder, "--to", language, "--out", tmp_path, *size)
    assert ("far_offset" in (tmp_path / "filter.py").read_text(encoding="utf-8")) != bool(size)
    for tracker in (python_filter(tmp_path)(), c_filter(tmp_path, 1)()):
        for row in rows:
            estimate = tracker.update(row["t"], [row["near"], row["far"]])
            expected = row["estimate_place"], row["sigma_place"]
            assert (*estimate, *tracker.sigma) == pytest.approx(expected)


@pytest.mark.slow
def test_a_resumed_run_with_the_same_seed_has_the_same_winner(search, ended, tmp_path):
    summary_of(*search, "--max-iterations", 1, "--out", tmp_path)
    summary = summary_of("resume", tmp_path, "--max-iterations", 2)
    assert summary["evaluated"] == ended[1]["evaluated"]
    assert (tmp_path / "best.py").read_bytes() == (ended[0] / "best.py").read_bytes()


@pytest.mark.slow
def test_an_interrupt_leaves_a_tested_winner(search, tmp_path):
    with started(*search, "--time", "1h", "--out", tmp_path, "--json") as process:
        wait_until(process, tmp_path, lambda summary: summary.iterations)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=HANG_SECONDS)
    assert process.returncode == 0, errors
    summary = json.loads(output)
    assert summary["reason"] == "interrupted"
    assert summary["best"]["test_loss"] < summary["baselines"]["ekf"]


@pytest.mark.slow
def test_a_cluster_finds_the_same_winner(search, ended, tmp_path):
    pytest.importorskip("distributed")
    from tests.support.dask_cluster import DaskCluster

    with DaskCluster(tmp_path) as dask:
        dask.start_scheduler()
        dask.start_worker()
        out = tmp_path / "run"
        summary_of(*search, "--max-iterations", 2, "--scheduler", dask.address, "--out", out)
    assert (out / "best.py").read_bytes() == (ended[0] / "best.py").read_bytes()


@pytest.mark.parametrize("option", [{"method": "random"}, {"preset": "paper"}])
def test_a_search_of_whole_programs_is_refused(tmp_path, option):
    with pytest.raises(InputError, match="searches whole programs"):
        run(load_task("beacon"), out=tmp_path / "run", sandbox="local", **option)
    assert not (tmp_path / "run").exists()
