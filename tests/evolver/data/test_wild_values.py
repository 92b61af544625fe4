from pathlib import Path

import numpy as np
import pytest

from evolver.data.angles import whole_degrees_passed, wrapping
from evolver.data.fill_values import find_codes
from evolver.data.log import Log
from evolver.data.reading import read_log
from evolver.data.spec import CsvSpec
from evolver.data.wild_values import WildValue, wild_values

REAL_LOGS = Path(__file__).parents[4] / "shared" / "data" / "logs"
ROWS = 2000


def wild_rows(values, time=None, tracks=4):
    rows = np.arange(len(values))
    log = Log(Path(), {"z": values[:, None]}, None, rows * tracks // len(rows), rows, time)
    spec = CsvSpec(file="", columns={"z": ["a"]}, time=None if time is None else "t")
    return [one.line for one in wild_values(log, spec)]


def walk(seed=0):
    rng = np.random.default_rng(seed)
    return 0.1 * rng.normal(size=ROWS).cumsum() + 0.05 * rng.standard_t(4, size=ROWS)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e20, 0), (1e-25, 0), (0.2, 6e6)])
def test_spikes_and_short_bursts_are_found_in_any_unit(scale, offset):
    values, wild = walk(), [0, 100, 700, 701, 702, 999]
    values[wild] += 300
    values[[99, 101]] = np.nan
    assert wild_rows(values * scale + offset) == wild


@pytest.mark.parametrize("code", [-9999, -99.99, 999.9, 65535, 1e30, -3.4028235e38])
def test_a_code_for_a_miss_is_found_however_long_it_lasts(code):
    values = walk() + 20
    values[300:600] = code
    assert wild_rows(values) == list(range(300, 600))


@pytest.mark.parametrize("seed", range(10))
def test_heavy_tails_jumps_and_distant_tracks_are_not_wild(seed):
    values = walk(seed)
    values[250:] += 500
    values[1000:] += 1e5
    assert wild_rows(values) == []


@pytest.mark.parametrize("seed", range(10))
def test_a_quantity_that_spans_many_powers_of_ten_is_not_wild(seed):
    values = 10 ** np.random.default_rng(seed).uniform([22, 22, 8.5], [30, 30, 13], (100, 3))
    assert not find_codes(values[:, 0] * values[:, 1] / values[:, 2] ** 2 / 1e10).any()


def test_an_angle_that_flickers_across_its_wrap_is_not_wild():
    heading = (walk() + 179.9 + 180) % 360 - 180
    assert wrapping(heading, np.zeros(ROWS))[0] == 360
    assert wild_rows(heading) == []
    assert wrapping(np.radians(heading % 360 - 179.9) % (2 * np.pi), np.zeros(ROWS))[0] == 2 * np.pi


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_steps_as_large_as_a_turn_are_no_angle(seed):
    rng = np.random.default_rng(seed)
    for values in (
        rng.uniform(0, 360, ROWS),
        0.9 * rng.normal(size=ROWS),
        np.linspace(0, 360, ROWS),
    ):
        assert wrapping(values, np.zeros(ROWS)) is None


def test_degrees_and_minutes_are_known_by_their_leap():
    degrees, minutes = np.divmod(48 * 60 + np.linspace(-1, 1, ROWS), 60)
    assert whole_degrees_passed(100 * degrees + minutes, np.zeros(ROWS)).tolist() == [999]
    assert not len(whole_degrees_passed(20 + walk(), np.zeros(ROWS)))


def test_a_reading_that_looks_like_a_code_is_not_wild():
    values = walk()
    values[300:306] = 950, 970, 999, 1010, 990, 960
    assert wild_rows(values) == []


def test_pulses_counters_and_moves_across_a_long_gap_are_not_wild():
    rows = np.arange(ROWS, dtype=float)
    assert wild_rows(1.0 * (rows % 100 == 50)) == []
    assert wild_rows(rows, rows) == []
    time = np.where(rows < ROWS - 1, rows, 20_000)
    assert wild_rows(0.1 * time + walk(), time) == []
    assert wild_rows(0.1 * time + walk(), rows) == [ROWS - 1]


@pytest.mark.parametrize("stray", [0, 1.7e9 - 86_400, 1.7e12])
def test_a_stray_time_is_found_but_a_late_row_is_not(stray):
    time = 1.7e9 + np.arange(ROWS)
    time[[300, 900]] = stray, time[600]
    assert wild_rows(np.ones(ROWS), time) == [300]


@pytest.mark.slow
@pytest.mark.skipif(not REAL_LOGS.is_dir(), reason="the real logs are not beside the project")
@pytest.mark.parametrize(
    ("file", "columns", "options", "expected"),
    [
        ("ships", "lat lon knots", {"time": "time", "group": "ship"}, [(6505, "lon", 54.83172)]),
        ("co2", "co2", {"time": "date"}, []),
        ("imu", "gyr_x gyr_z acc_x acc_y acc_z up_x", {"time": "t", "group": "trial"}, []),
    ],
)
def test_real_logs(file, columns, options, expected):
    spec = CsvSpec(file="", columns={"z": columns.split()}, **options)
    found = wild_values(read_log(REAL_LOGS / f"{file}.csv", spec), spec)
    assert found == [WildValue(*one) for one in expected]
