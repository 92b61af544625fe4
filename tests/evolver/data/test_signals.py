"""Several sensors, late ones, angles, and the groups that are named for the test."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from evolver.data.reading import read_log
from evolver.data.review import remarks
from evolver.data.spec import CsvSpec
from evolver.data.splits import split_log
from evolver.data.tracks import Tracks
from evolver.data.wild_values import wild_values
from evolver.errors import InputError
from tests.support.sensor_logs import write_columns

NAN = np.nan
TWO = {"file": "", "columns": {"p": ["a"], "q": ["b"]}, "observed": ["p", "q"]}
SHAPES = dict.fromkeys(["p", "q", "p_seen", "q_seen"], ())


def log_of(tmp_path, spec, **columns):
    return read_log(write_columns(tmp_path / "log.csv", **columns), spec)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observed": ["r"]}, "'observed' names 'r'"),
        ({"observed": ["p"], "late": ["q"]}, "'late' names 'q', which is not a sensor"),
        ({"radians": ["p"]}, "'radians' names 'p', which is not a column"),
        ({"radians": ["a"], "degrees": ["a"]}, "both radians and degrees"),
        ({"columns": {"p": ["a"], "q": ["a"]}}, "'a' is observed twice"),
        ({"columns": {"p": ["a"], "q": ["b"], "p_seen": ["c"]}}, "holds a sensor's flags"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        CsvSpec(**TWO | keys)


def test_a_late_sensor_reads_zero_until_its_track_or_window_has_seen_it(tmp_path):
    spec = CsvSpec(**TWO, late=["q"], truth=["c"], group="g")
    b = [NAN, 5, NAN, NAN, NAN, NAN]
    log = log_of(tmp_path, spec, g=[0, 0, 0, 0, 1, 1], a=range(6), b=b, c=range(6))
    tracks = Tracks(log, spec, stateful=True)
    for window, expected in ((None, [0, 5, 5, 5, 0, 0]), (2, [0, 5, 0, 0, 0, 0])):
        spans = tracks.worth_scoring(tracks.whole.windows(window))
        steps = tracks.steps(spans, SHAPES | {"truth": ()}).dataset.steps
        assert steps["q"].tolist() == expected
        assert steps["q_seen"].tolist() == [0, 1, 0, 0, 0, 0]


def test_without_a_truth_every_sensor_is_predicted_before_it_is_shown(tmp_path):
    spec = CsvSpec(**TWO, late=["q"])
    tracks = Tracks(log_of(tmp_path, spec, a=[1, 2, NAN], b=[NAN, 5, 6]), spec, stateful=True)
    data = tracks.steps(tracks.whole, SHAPES | {"truth": (2,)}).dataset
    assert_array_equal(data.truth[data.is_scored], [[2, 5], [NAN, 6]])
    assert data.steps["q"].tolist() == [0, 0, 5, 5, 6]
    assert data.steps["q_seen"].tolist() == [0, 0, 1, 0, 1]


def groups_by_split(tmp_path, named):
    spec = CsvSpec(file="", columns={"z": ["a"]}, truth=["a"], group="g", test_groups=named)
    groups = np.arange(6).repeat(3)
    splits = split_log(log_of(tmp_path, spec, g=groups, a=groups), spec, {"z": ()})
    return [sorted(set(one.steps["z"])) for one in splits.values()]


def test_the_named_groups_are_the_test_and_nothing_else(tmp_path):
    train, validation, test = groups_by_split(tmp_path, ["1", "4"])
    assert (sorted(train + validation), len(validation), test) == ([0, 2, 3, 5], 1, [1, 4])


@pytest.mark.parametrize(
    ("named", "message"), [(["9"], "no group or file '9'"), ([*"01234"], "leave 1 group of")]
)
def test_unknown_or_too_many_test_groups_are_refused(tmp_path, named, message):
    with pytest.raises(InputError, match=message):
        groups_by_split(tmp_path, named)


def test_a_reading_that_follows_an_input_is_not_wild_but_a_lone_spike_is(tmp_path):
    spec = CsvSpec(**TWO | {"observed": ["p"]})
    volts, load = 0.001 * np.random.default_rng(0).normal(size=(2, 400))
    load[100:102], volts[100:102], volts[300] = (9, 8), (-0.5, -0.4), 0.5
    assert [one.row for one in wild_values(log_of(tmp_path, spec, a=volts, b=load), spec)] == [300]
    load[100:102], volts[100:102], volts[300], load[20::40] = 0, 0, 0, 9
    assert not wild_values(log_of(tmp_path, spec, a=volts, b=load), spec)


def test_a_named_angle_gets_no_warning_and_no_turn_is_wild(tmp_path):
    spec = CsvSpec(file="", columns={"z": ["a"]})
    angle = spec.model_copy(update={"degrees": ["a"]})
    log = log_of(tmp_path, spec, a=np.arange(0, 900, 3.3) % 360)
    assert "--degrees a" in remarks(log, spec, stateful=True)[0].text
    assert not remarks(log, angle, stateful=True)
    steady = 100 + 0.1 * np.random.default_rng(0).normal(size=200) + 720 * (np.arange(200) == 50)
    log = log_of(tmp_path, spec, a=steady)
    assert (len(wild_values(log, spec)), wild_values(log, angle)) == (1, [])
