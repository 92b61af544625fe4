import json
from dataclasses import replace

import numpy as np
import pytest

from evolver.errors import InputError
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.results import Change, Constant, Ending, Measured
from evolver.store.run import Run
from evolver.store.store import Store
from evolver.task.step.task import Baseline
from evolver.winner.test import conclude
from evolver.winner.uncertainty import Calibration
from tests.support.fused_runs import FILTER, fused_task
from tests.support.stored_runs import stored_run


@pytest.fixture(scope="module")
def scorers(tmp_path_factory):
    with open_sandbox("local", 1) as box:
        yield Scorers(box, fused_task(tmp_path_factory.mktemp("task"), rows=600))


def test_an_ending_has_the_given_baseline_and_the_winners_uncertainty(scorers, tmp_path):
    folder = stored_run(tmp_path / "run", ended=False)
    constants = (Constant("H", [[1.0]], [[2.0]], [[3.0]]), Constant("NOISE", None, 1.0, 2.0))
    changes = (Change("bias", "added to what range reads", "0.1", 1, 0.25),)
    ending = Ending("time", constants=constants, changes=changes)
    with Store.open(folder / "run.db", writable=True) as store:
        ekf = {"ekf": Baseline(FILTER, scorers.problem)}
        conclude(scorers, store, Measured(FILTER, 0), ending, ekf)
    with Run(folder) as run:
        summary, traces = run.summary(), run.traces()
    assert (summary.constants, summary.changes) == (constants, changes)
    assert list(summary.baselines) == summary.equivalent_to == ["ekf"]
    found = json.loads(json.dumps(summary.to_json(), allow_nan=False))["uncertainty"]
    assert list(found["columns"]) == [band.column for band in traces.bands] == ["east", "north"]
    assert found["overall"]["rms"] ** 2 == pytest.approx(summary.best.test_loss)
    assert found["overall"]["within"] == pytest.approx(0.95, abs=0.03)
    names = [(one["sensor"], one["column"]) for one in found["innovations"]]
    assert names == [("y1", "a"), ("y1", "b"), ("range", "sum")]
    assert found["innovations"][2]["count"] == scorers.dataset("test").steps["range_seen"].sum()
    assert [one["rms"] for one in found["innovations"]] == pytest.approx([1, 1, 1], abs=0.12)


def test_errors_wrap_and_stay_in_their_own_unit_and_a_proud_filter_shows(scorers):
    score, data = scorers.on("test").score(FILTER, trace=True), scorers.dataset("test")
    plain = Calibration(scorers.problem, None, data, score).summary()
    problem = replace(scorers.problem, periods=(360.0, np.inf), error_units=(2.0, 2.0))
    turned = replace(score, estimates=score.estimates + np.array([720, 0]))
    wrapped = Calibration(problem, None, data, turned).summary()
    assert wrapped.columns["estimate[0]"].rms == pytest.approx(plain.columns["estimate[0]"].rms)
    assert wrapped.overall.rms == pytest.approx(plain.overall.rms / 2)
    proud = replace(score, covariances=score.covariances / 16)
    assert Calibration(scorers.problem, None, data, proud).summary().overall.within < 0.5


def test_a_filter_with_a_covariance_has_more_time(scorers):
    data, plain = scorers.dataset("test"), replace(scorers.problem, covariance="")
    tickets = [
        PythonScorer(scorers.box, one, data).prepare(FILTER) for one in (plain, scorers.problem)
    ]
    assert tickets[1]["limits"]["cpu_seconds"] > tickets[0]["limits"]["cpu_seconds"] + 1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("covariance = [2, 2]", "covariance = [2]"), r"needs the shape \[2, 2\]"),
        (("innovations = [3]", "innovations = [2]"), r"need the shape \[3\]"),
        (('"covariance", "innovations"]', '"covariance"]'), "no output leads to 'innovations'"),
    ],
)
def test_what_is_shown_must_be_an_output_of_the_right_shape(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        fused_task(tmp_path, edit)
