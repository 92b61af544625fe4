import csv
import json
from dataclasses import asdict

import numpy as np
import pytest
from typer.testing import CliRunner

import evolver
from evolver.cli.app import app
from evolver.export.points import read_point
from evolver.export.writing import export_winner
from evolver.store.results import Ending, Measured
from evolver.store.store import Store
from tests.support.runs import summary_of
from tests.support.shipped_runs import STEADY, log_task, random_log, run_of, write_rows

SMALL = "def step(x, v, z, seen, dt, u):\n    return z + 0.125, v\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    place = tmp_path_factory.mktemp("points")
    folder = run_of(place / "run", log_task(place / "task"))
    front = (Measured(SMALL, 2, "small", 2.0), Measured(STEADY, 12, "steady", 1.0))
    with Store.open(folder / "run.db", writable=True) as store:
        store.remember(
            origin={"task": "log", "fixed": {"method": "cgp", "seed": 0}},
            best=asdict(front[1]),
            ending=Ending("time", front=front).to_json(),
        )
    return folder


def test_a_size_that_is_not_on_the_front_gets_those_that_are(run):
    with pytest.raises(evolver.InputError, match=r"no program of size 3\. Its sizes are 2, 12\."):
        read_point(run, 3)


def test_export_takes_a_point_and_says_which(run, tmp_path):
    (small,) = export_winner(run, "python", tmp_path / "small", size=2)
    (winner,) = export_winner(run, "python", tmp_path / "winner")
    assert ("0.125" in small.read_text(), "0.125" in winner.read_text()) == (True, False)
    assert "the program of size 2" in small.read_text()


def test_apply_takes_a_point(run, tmp_path):
    rows = random_log(np.random.default_rng(0), missed=0)
    log, out = write_rows(tmp_path / "log.csv", rows), tmp_path / "out.csv"
    summary_of("apply", run, log, "--out", out, "--size", 2, "--sandbox", "local")
    estimates = [float(row["estimate_c"]) for row in csv.DictReader(out.read_text().splitlines())]
    assert estimates == (rows[:, 2] + 0.125).tolist()


@pytest.mark.slow
def test_eval_and_the_api_score_the_same_point(run, tmp_path):
    file = tmp_path / "small.py"
    file.write_text(SMALL)
    arguments = ["eval", run / "task", run, file, "--size", 2, "--json", "--sandbox", "local"]
    printed = CliRunner().invoke(app, list(map(str, arguments))).stdout
    of_point, of_file = (json.loads(line)["loss"] for line in printed.splitlines())
    assert of_point == of_file == evolver.evaluate(run, size=2, sandbox="local").loss
    assert summary_of("eval", run, "--sandbox", "local")["loss"] not in (None, of_point)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["kalman"], "Nothing to score"), (["kalman", __file__, "--size", "2"], "from a run folder")],
)
def test_eval_refuses_what_names_no_program(arguments, cause):
    assert cause in str(CliRunner().invoke(app, ["eval", *arguments]).exception)


@pytest.mark.parametrize("arguments", [{}, {"size": 2}, {"source": SMALL, "size": 2}])
def test_the_api_refuses_what_names_no_program_or_two(arguments):
    with pytest.raises(evolver.InputError, match="`source`"):
        evolver.evaluate("kalman", **arguments)
