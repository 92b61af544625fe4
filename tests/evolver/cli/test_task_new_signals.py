"""`task new` with named signals, angles, a system file, and a file for each sensor."""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from evolver.cli import main
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.task.step.task import load_task
from tests.support.sensor_logs import write_columns

RNG = np.random.default_rng(0)
T = np.arange(400)
PLACE = (0.05 * RNG.normal(size=400) + 0.003).cumsum().cumsum()
GPS = PLACE + RNG.normal(size=400)
SPEED = np.where(T % 3, np.nan, 100 * np.gradient(PLACE) + RNG.normal(size=400))
NEW = "task new t --from-csv log.csv --time t"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as box:
        yield box


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_columns(Path("log.csv"), t=T, gps=GPS, speed=SPEED, push=T % 7, place=PLACE)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["evolver", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed
        return printed.err

    return run


def manifest():
    return tomllib.loads(Path("t/task.toml").read_text())


def losses(box):
    task = load_task("t")
    scorer = Scorers(box, task).on("validation")
    return {name: scorer.score(one.source).loss for name, one in task.baselines.items()}


def test_the_filters_start_from_the_sensor_that_measures_the_truth(command, box):
    said = command(f"{NEW} --observed v=speed --observed p=gps --inputs z=push --truth place")
    problem = load_task("t").problem
    assert problem.inputs == ("x", "v_", "w", "p_", "c", "r", "v", "v_seen", "p", "dt", "z")
    assert (problem.observation, problem.units["v"] > problem.units["p"]) == ("p", True)
    assert (found := losses(box))["kalman"] < 0.6 * found["observations"]
    assert "they ignore speed, push" in said and "--system" in said


def test_several_sensors_are_predicted_each_in_its_own_unit(command, box):
    said = command(f"{NEW} --observed gps --observed wheel=speed")
    gps, speed = manifest()["error_units"]
    assert 3 * gps < speed and "each sensor alone" in said
    assert (found := losses(box))["kalman"] < found["observations"] < 10


def test_only_baselines_that_cannot_use_the_physics_get_a_caveat(command):
    assert not command(f"{NEW} --observed gps --truth place")
    assert "no sensor measures" in command(
        f"{NEW} --observed speed --truth place".replace("new t", "new u")
    )


def test_a_columns_own_name_may_hold_an_equals_sign(command):
    write_columns(Path("log.csv"), **{"t": T, "T=20": GPS, "b=c": PLACE})
    command(f"{NEW} --observed T=20 --inputs load=b=c")
    assert manifest()["csv"]["columns"] == {"z": ["T=20"], "load": ["b=c"]}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--observed x=gps", "'x' is the filter's own"),
        ("--observed 2d=gps", "'2d' must be a letter"),
        ("--observed a=gps --inputs a=push", "both a sensor and an input"),
        ("--observed a=gps --inputs dt=push", "'dt' holds the time"),
        ("--observed a=", "with column names"),
        ("--observed gps --degrees gsp", "--degrees names 'gsp'"),
        ("--observed gps --test-groups a", "is one piece"),
        ("--observed gps --system none.py", "Cannot read none.py"),
    ],
)
def test_a_mistaken_flag_is_named_and_leaves_no_folder(command, flags, message):
    assert message in command(f"{NEW} {flags}", code=2)
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


def test_a_file_can_be_named_for_the_test_and_the_other_is_divided_in_time(command):
    write_columns(Path("other.csv"), t=T[:50], gps=GPS[:50] + 1, place=PLACE[:50])
    command(f"{NEW} --from-csv other.csv --observed gps --truth place --test-groups other.csv")
    steps = [load_task("t").dataset(name).total_steps for name in ("train", "validation", "test")]
    assert steps == [300, 100, 50]


def test_a_file_for_each_sensor_is_merged_though_their_times_never_meet(command):
    write_columns(Path("log.csv"), t=T, gps=np.where(T == 200, 1e5, GPS))
    write_columns(Path("truth.csv"), t=T + 0.01, place=PLACE)
    said = command(f"{NEW} --from-csv truth.csv --observed gps --truth place")
    assert "log.csv:202: 'gps' has a wild value" in said
    task = load_task("t")
    assert (task.csv.file, len(task.log), task.problem.observation) == ("data.csv", 799, "z")


def test_an_angle_that_is_not_scored_gives_the_search_sines(command):
    write_columns(Path("log.csv"), t=T, bearing=np.arctan2(GPS, 5), place=PLACE)
    command(f"{NEW} --observed bearing --radians bearing --truth place")
    assert {"sin", "cos"} <= set(load_task("t").problem.operations)
    assert manifest()["csv"]["radians"] == ["bearing"]


SYSTEM = """\
# -*- coding: cp1251 -*-
# Тележка
import numpy as np

def start(gps):
    return np.array([gps, 0.0])

def move(x, dt):
    return x + dt * np.array([x[1], 0.0])

def observe_gps(x):
    return x[0]

def observe_wheel(x):
    return 100 * x[1]
"""
FUSED = f"{NEW} --observed gps=gps --observed wheel=speed --system cart.py"


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8-sig", "utf-16"])
def test_a_system_file_is_kept_as_plain_utf8_beside_a_short_manifest(command, encoding):
    Path("cart.py").write_text(SYSTEM, encoding=encoding, newline="\r\n")
    assert not command(f"{FUSED} --metric huber")
    assert Path("t/system.py").read_bytes() == SYSTEM.replace("cp1251", "utf-8").encode()
    keys = ["version", "name", "description", "system", "metric", "huber_threshold", "error_units"]
    assert list(manifest()) == [*keys, "csv"]
    assert 1 < manifest()["huber_threshold"] < 3
    assert not manifest()["csv"].keys() & {"late", "window"}


def test_a_faulty_system_file_is_refused_by_its_own_name_and_line(command):
    Path("cart.py").write_text(SYSTEM.replace("100 * x[1]", "gear * x[1]"), encoding="cp1251")
    said = command(FUSED, code=2)
    assert "cart.py:15" in said and "draft" not in said
    assert not Path("t").exists()


@pytest.mark.parametrize("truth", ["--truth true_yaw", ""])
def test_a_scored_angle_gets_a_system_that_wraps(command, truth):
    yaw = 3 * T + PLACE
    write_columns(
        Path("log.csv"), t=T, yaw=(yaw + GPS - PLACE) % 360, true_yaw=(yaw + 180) % 360 - 180
    )
    said = command(f"{NEW} --observed yaw --degrees yaw {truth}")
    assert "constant velocity" in said and "Warning" not in said
    assert ("'true_yaw' follows 'yaw'" in said) == bool(truth)
    assert load_task("t").problem.periods == (360,)
    assert load_task("t").problem.covariance
