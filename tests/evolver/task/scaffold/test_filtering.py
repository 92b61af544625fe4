import numpy as np
import pytest

from evolver.data.spec import CsvSpec
from evolver.errors import InputError
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.task.scaffold.folders import task_from_csv
from evolver.task.step.task import load_task
from tests.support.sensor_logs import log_task

STATE = ("x", "v", "w", "p", "c", "r")


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as box:
        yield box


def made(tmp_path, table, **keys):
    rows = [
        ",".join(table),
        *(",".join(map(str, row)) for row in zip(*table.values(), strict=True)),
    ]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    notes = task_from_csv(tmp_path / "made", CsvSpec(file=str(tmp_path / "log.csv"), **keys))
    return load_task(tmp_path / "made"), notes


@pytest.mark.parametrize(
    ("options", "inputs"),
    [
        ({}, ("x", "v", "z")),
        ({"misses": 0.1}, (*STATE, "z", "seen")),
        ({"time": "t"}, (*STATE, "z", "dt")),
        ({"truth": None}, (*STATE, "z", "seen", "dt")),
    ],
)
def test_a_program_is_given_only_what_varies(tmp_path, options, inputs):
    task = log_task(tmp_path, tracks=5, **options)
    assert (task.problem.inputs, task.problem.observation) == (inputs, "z")
    assert "kalman" in task.baselines.keys() & task.seeds.keys()


def test_the_kalman_baseline_is_near_the_best_filter_for_uneven_times_and_misses(box, tmp_path):
    task = log_task(tmp_path, time="t", misses=0.2)
    data = task.dataset("validation")
    errors = []
    for index in range(len(data)):
        case = data.case(index)
        x, P = np.array([case["z"][0], [0, 0]]), np.diag([1e3, 0.1])
        rows = zip(case["z"], case["seen"], case["dt"], data.truth[data.rows(index)], strict=True)
        for z, seen, dt, truth in rows:
            F = np.array([[1, dt], [0, 1]])
            x, P = F @ x, F @ P @ F.T + 0.03**2 * dt * np.outer([dt, 1], [dt, 1])
            gain = seen[0] * P[:, :1] / (P[0, 0] + 0.02)
            x, P = x + gain * (z - x[0]), P - gain @ P[:1]
            errors.append(np.sum((x[0] - truth) ** 2))
    scorer = Scorers(box, task).on("validation")
    losses = {name: scorer.score(one.source).loss for name, one in task.baselines.items()}
    assert losses["kalman"] < min(1.1 * np.mean(errors), losses["smoothing"] / 2)


def test_geometry_is_offered_where_shapes_allow(tmp_path):
    columns = dict(zip("abcd", np.random.default_rng(0).normal(size=(4, 60)), strict=True))
    offered = []
    for observed in ("a", "ab", "abc"):
        (tmp_path / observed).mkdir()
        task, _ = made(tmp_path / observed, columns, columns={"z": [*observed]}, truth=["d"])
        offered.append({op[7:] for op in task.problem.operations if op.startswith("vector.")})
    assert offered == [set(), {"norm", "unit"}, {"norm", "unit", "cross", "rotate"}]


def test_a_wild_value_is_named_and_left_out(tmp_path):
    level = np.random.default_rng(0).normal(size=200).cumsum()
    level[50] = 1e7
    task, notes = made(tmp_path, {"level": level}, columns={"z": ["level"]})
    assert "log.csv:52: 'level'" in notes[0]
    assert np.nanmax(task.dataset("train").truth) < 100


def test_truth_may_be_rare_and_begin_late(box, tmp_path):
    rng = np.random.default_rng(0)
    level = rng.normal(size=3000).cumsum()
    truth = np.where((np.arange(3000) % 50 == 49) & (np.arange(3000) > 300), level, np.nan)
    table = {"t": np.arange(3000), "seen": level + rng.normal(size=3000), "true": truth}
    task, _ = made(tmp_path, table, columns={"z": ["seen"]}, truth=["true"], time="t")
    assert Scorers(box, task).on("validation").score(task.seeds["smoothing"]).loss < 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('[origins]\nx = "z"', '[origins]\nv = "z"', "only the scored variable"),
        ("[units]\nx = 0.1", "[units]\nx = 5.0", "need the same unit"),
        ("[units]\n", "[units]\nq = 1.0\n", "'q' is not under"),
        ('"squared"', '"huber"', "huber_threshold"),
    ],
)
def test_a_mistaken_unit_origin_or_metric_is_refused(tmp_path, old, new, message):
    manifest = log_task(tmp_path, tracks=5, scale=0.3).folder / "task.toml"
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_task(manifest)


@pytest.mark.parametrize("scale", [1e-130, 1e130])
def test_a_loss_and_its_error_scale_with_the_log(box, tmp_path, scale):
    def verdict(task):
        return Scorers(box, task).on("validation").score(task.seeds["kalman"]).verdict

    plain, scaled = (verdict(log_task(tmp_path / str(k), tracks=10, scale=k)) for k in (1, scale))
    assert scaled.loss / scale**2 == pytest.approx(plain.loss)
    assert scaled.stderr / scale**2 == pytest.approx(plain.stderr)


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_values_whose_squares_cannot_be_summed_are_refused(tmp_path, scale):
    with pytest.raises(InputError, match="'px' has values around"):
        log_task(tmp_path, tracks=5, scale=scale)


def test_a_time_that_never_advances_is_refused(tmp_path):
    with pytest.raises(InputError, match="'t' never advances"):
        made(tmp_path, {"t": [7] * 30, "a": range(30)}, columns={"z": ["a"]}, time="t")


@pytest.mark.parametrize(("observed", "origin"), [("ab", "z"), ("b", None)])
def test_a_nearly_flat_column_is_judged_by_the_others(tmp_path, observed, origin):
    rng = np.random.default_rng(0)
    along, height = rng.normal(size=300).cumsum(), 1.5 + 0.001 * rng.normal(size=300)
    noise = rng.normal(0, 0.2, size=(2, 300))
    table = {"t": range(300), "A": along, "B": height, "a": along + noise[0], "b": 1.5 + noise[1]}
    task, _ = made(tmp_path, table, columns={"z": [*observed]}, truth=[*observed.upper()], time="t")
    assert task.problem.observation == origin


def test_a_kalman_filter_fitted_on_a_start_at_rest_can_start_in_motion(box, tmp_path):
    rng = np.random.default_rng(0)
    level = (0.03 * rng.normal(size=2000) + 0.01).cumsum().cumsum()
    table = {"t": range(2000), "a": level + rng.normal(size=2000), "A": level}
    task, _ = made(tmp_path, table, columns={"z": ["a"]}, truth=["A"], time="t")
    assert Scorers(box, task).on("validation").score(task.seeds["kalman"]).loss < 0.5
