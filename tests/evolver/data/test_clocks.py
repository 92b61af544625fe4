from datetime import datetime, timedelta

import numpy as np
import pytest

from evolver.errors import InputError
from tests.support.logs_as_saved import as_text, read_back, said

K = np.arange(600)
NOON = datetime(2024, 10, 27, 12, 55)


@pytest.fixture
def read(tmp_path):
    def read(time, z=None, **keys):
        columns = {"t": time, "z": np.arange(len(time)) if z is None else z}
        columns |= {keys["group"]: keys.pop("labels")} if "group" in keys else {}
        return read_back(tmp_path / "log.csv", as_text(**columns), time="t", **keys)

    return read


def stamps(form, start=NOON, step=1, rows=600, set_at=0, by=0):
    seconds = (step * row + by * (row >= set_at) for row in range(rows))
    return [f"{start + timedelta(seconds=one):{form}}" for one in seconds]


ISO = "%Y-%m-%d %H:%M:%S"
PLAIN_CAUSES = {
    "16 bits": (K * 1000 % 2**16, 1000),
    "16 bits, from zero to zero": (K * 1024 % 2**16, 1024),
    "16 bits with a sign": ((K * 1000 + 2**15) % 2**16 - 2**15, 1000),
    "8 bits": ((K + 100) % 256, 1),
    "32 bits": ((2**32 - 3000 + 10 * K) % 2**32, 10),
    "32 bits of microseconds, in seconds": ((4290 + K / 10) % (2**32 / 1e6), 0.1),
    "seconds of the minute": ((K / 2 + 20) % 60, 0.5),
    "seconds of the day": ((86_300 + K) % 86_400, 1),
    "milliseconds of the week": ((604_700_000 + 1000 * K) % 604_800_000, 1000),
    "twelve hours": (stamps("%I:%M:%S"), 1),
    "twelve hours, for days": (stamps("%I:%M", step=600), 600),
    "twelve hours with dates": (stamps("%Y-%m-%d %I:%M:%S", step=300), 300),
    "minutes": (stamps("%M:%S.0"), 1),
    "autumn": (stamps(ISO, datetime(2024, 10, 27), 60, set_at=180, by=-3600), 60),
    "autumn, by quarters": (stamps(ISO, datetime(2024, 11, 2), 900, set_at=104, by=-3600), 900),
    "autumn, by hours": (stamps(ISO, datetime(2024, 10, 26), 3600, set_at=27, by=-3600), 3600),
    "spring": (stamps(ISO, datetime(2024, 3, 31), 60, set_at=120, by=3600), 60),
    "spring, by hours": (stamps(ISO, datetime(2024, 3, 30), 3600, set_at=26, by=3600), 3600),
    "autumn, with no date": (stamps("%H:%M", datetime(2024, 10, 27), 60, set_at=180, by=-3600), 60),
    "another zone": (stamps(ISO, datetime(2024, 7, 3), 60, set_at=400, by=-3600), 60),
    "hhmmss": (stamps("%H%M%S.00"), 1),
    "hhmmss by minutes": (stamps("%H%M%S", step=60), 60),
    "hhmmss past midnight": (stamps("%H%M%S", datetime(2024, 1, 1, 23, 58)), 1),
    "yyyymmddhhmm": (stamps("%Y%m%d%H%M", step=60), 60),
}


@pytest.mark.parametrize("cause", PLAIN_CAUSES)
def test_a_clock_is_unwrapped_where_the_cause_is_plain(read, cause):
    time, step = PLAIN_CAUSES[cause]
    log = read(time)
    assert np.diff(log.time) == pytest.approx(np.full(599, step), rel=1e-6)
    assert not log.tracks.any()
    assert [note.mends for note in log.notes] == [True]


def test_a_log_with_the_newest_row_first_is_unwrapped_too(read):
    assert set(np.diff(read((K * 1000 % 2**16)[::-1]).time)) == {-1000}


@pytest.mark.parametrize("seed", range(20))
def test_a_counter_with_uneven_steps_and_late_rows_is_unwrapped(read, seed):
    rng = np.random.default_rng(seed)
    time = rng.integers(2**16) + rng.integers(100, 600, size=900).cumsum()
    for row in rng.choice(np.arange(0, 895, 5), 30, replace=False):
        time[[row, row + 1]] = time[[row + 1, row]]
    log = read(time % 2**16)
    assert not log.tracks.any()
    assert np.array_equal(np.diff(log.time), np.diff(time))


RESTARTS = {
    "at zero": (K % 300, [300]),
    "trials of a round length": (K % 60, list(range(60, 600, 60))),
    "trials of 256 rows": (K % 256, [256, 512]),
    "short trials": (K % 6, list(range(6, 600, 6))),
    "before the first row": (np.where(K < 300, 5000 + K, K - 300), [300]),
    "twice in a row": (np.r_[K[:300], K[:3], K[:297]], [300, 303]),
    "just past a round time": (np.r_[58_000 + 5 * K[:402], 5 * K[:198]], [402]),
    "at a slower rate": (np.where(K < 540, K, 7 * (K - 540)), [540]),
    "set back a little": (K - 40 * (K >= 300), [300]),
    "set from 1970": (K + 1.7e9 * (K >= 50), [50]),
    "lost for a while": (K + 1.7e9 * ((K < 200) | (K >= 260)), [200, 260]),
    "stations of one day each": (stamps(ISO, step=288, rows=300) * 2, [300]),
    "stations of one hour each": (stamps(ISO, datetime(2024, 7, 3), 12, 300) * 2, [300]),
}


@pytest.mark.parametrize("way", RESTARTS)
def test_a_clock_that_starts_again_starts_a_track_and_is_named(read, way):
    time, rows = RESTARTS[way]
    log = read(time)
    assert (np.flatnonzero(np.diff(log.tracks)) + 1).tolist() == rows
    assert log.track_order.tolist() == K.tolist()
    assert f"Warning: {log.path}:{rows[0] + 2}: time falls back" in said(log)
    assert "--clock continue" in said(log)


def test_the_user_can_say_what_a_restart_means(read):
    assert read(K % 300, clock="continue").time.tolist() == K.tolist()
    as_written = read(K % 300, clock="sort")
    assert as_written.track_order[:4].tolist() == [0, 300, 1, 301]
    assert not any(note.warns for note in as_written.notes)


def test_each_group_has_its_own_clock(read):
    log = read(np.where(K % 2, K % 400, K), group="id", labels=K % 2)
    assert (log.groups[-2:].tolist(), log.tracks[-2:].tolist()) == ([0, 1], [0, 2])


def disorder(kind, rng):
    rows = np.arange(3000)
    delay = {
        "jitter": rng.normal(size=3000) * rng.choice([0.5, 1, 3, 30]),
        "late rows": rng.integers(500, size=3000) * (rng.random(3000) < rng.choice([0.01, 0.1])),
        "late bursts": 90 * (rows // rng.integers(5, 40) % 17 == 3),
        "halves swapped": 5000 * (rows < rng.integers(100, 2900)),
        "shuffled": 1e6 * rng.random(3000),
        "newest first": -2 * rows,
    }[kind]
    return np.argsort(rows + delay, kind="stable")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "kind", ["jitter", "late rows", "late bursts", "halves swapped", "shuffled", "newest first"]
)
def test_rows_out_of_order_are_only_sorted(read, kind, seed):
    rng = np.random.default_rng(seed)
    time = (1000 + rng.uniform(0.5, 1.5, size=3000).cumsum()).round(3)[disorder(kind, rng)]
    log = read(time)
    assert np.array_equal(log.time, time) and not log.tracks.any()
    assert "Rows are sorted by time" in said(log)
    assert ("Warning" in said(log)) == (kind in ("halves swapped", "shuffled"))


@pytest.mark.parametrize("time", [15 * K % 60, np.r_[K[:598], 0, 1]])
def test_rows_that_sorting_moves_far_get_a_warning(read, time):
    assert "Warning" in said(read(time))


def test_one_sensors_rows_after_anothers_are_merged(tmp_path):
    first = np.where(K < 300, K, np.nan)
    text = as_text(t=K % 300, z=first, truth=first[::-1])
    assert not read_back(tmp_path / "log.csv", text, truth="truth", time="t").tracks.any()


@pytest.mark.parametrize(
    "time",
    [
        100 * K[:50],
        np.r_[K[:50], 100 + K[:50]],
        K / 100,
        stamps(f"{ISO}Z", datetime(2024, 3, 31), 60, set_at=120, by=3600),
        200_001 + K,
        np.delete(stamps(ISO, datetime(2024, 3, 25), 3600), [30, 146, 400]),
        stamps(ISO, datetime(2024, 3, 27), 60, set_at=120, by=3600),
    ],
)
def test_ordinary_times_and_gaps_are_left_alone(read, time):
    assert read(time).notes == ()


def test_what_bare_digits_mean_can_be_stated(read):
    time = stamps("%H%M%S")
    assert np.diff(read(time, time_format="number").time).max() == 4041
    assert np.diff(read(["120000", "120100"], time_format="hhmmss").time) == [60]
    assert np.diff(read(["202312", "202401"]).time) == [31 * 86_400]
    with pytest.raises(InputError, match=":3: column 't' holds a time that is not hhmmss"):
        read([59, 75], time_format="hhmmss")


def test_serial_dates_are_named(read):
    assert "serial dates" in said(read(45_000 + K * 7 / 86_400))
    assert not read(45_000 + K / 100).notes
