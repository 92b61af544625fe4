from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from evolver.data.reading import read_log
from evolver.data.spec import CsvSpec
from evolver.data.splits import tracks_to_score
from evolver.errors import InputError

DAY, MINUTE, SECOND, MICROSECOND = 86_400_000_000, 60_000_000, 1_000_000, 1
FORMATS = {
    "%Y-%m-%d": DAY,
    "%Y/%m/%d": DAY,
    "%Y%m%d": DAY,
    "%d.%m.%Y": DAY,
    "%d-%b-%y": DAY,
    "%B %d, %Y": DAY,
    "%a, %d %b %Y %H:%M:%S %z": SECOND,
    "%a %b %d %H:%M:%S %Y": SECOND,
    "%Y-%m-%dT%H:%M:%S.%fZ": MICROSECOND,
    "%Y-%m-%d %H:%M:%S,%f": MICROSECOND,
    "%Y-%m-%dT%H:%M:%S.%f%z": MICROSECOND,
    "%Y-%m-%dT%H:%M%z": MINUTE,
    "%Y%m%dT%H%M%S": SECOND,
    "%d/%m/%Y %H:%M": MINUTE,
    "%m/%d/%Y %I:%M:%S %p": SECOND,
    "%m/%d/%y %H:%M:%S": SECOND,
    "{0.month}/{0.day}/%Y {0.hour}:%M": MINUTE,
}


def read(tmp_path, cells, **options):
    path = tmp_path / "log.csv"
    path.write_text("t;a\n" + "".join(f"{cell};{row}\n" for row, cell in enumerate(cells)))
    spec = CsvSpec(file="", columns={"z": ["a"]}, truth=["a"], time="t", **options)
    return read_log(path, spec), spec


def gaps(tmp_path, cells):
    tracks = tracks_to_score(*read(tmp_path, cells), stateful=True)
    shapes = {"z": (), "truth": (), "dt": ()}
    return tracks.steps(tracks.whole, shapes).dataset.steps["dt"][1:].tolist()


@pytest.mark.parametrize("form", FORMATS)
def test_random_moments_are_read_as_they_were_written(tmp_path, form):
    rng, unit = np.random.default_rng(0), FORMATS[form]
    moments = (rng.integers(-365 * DAY, 30_000 * DAY, size=300) // unit * unit).tolist()
    cells = []
    for moment in moments:
        zone = timezone(timedelta(minutes=15 * int(rng.integers(-48, 49)))) if "%z" in form else UTC
        local = datetime.fromtimestamp(0, zone) + timedelta(microseconds=moment)
        cells.append(local.strftime(form.format(local)))
    assert read(tmp_path, cells)[0].time == pytest.approx(np.array(moments) / 1e6, abs=1e-6, rel=0)


def test_damaged_stamps_are_read_or_refused_by_line(tmp_path):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(400):
        good = datetime(2024, 1, 31, 13, 5, tzinfo=UTC).strftime(rng.choice(list(FORMATS)[:-1]))
        place = rng.integers(len(good))
        cell = good[:place] + "".join(rng.choice(list("0939:-/. TZa+٣ſİ"), rng.integers(3)))
        try:
            assert np.isfinite(read(tmp_path, [good, cell + good[place + 1 :]])[0].time).all()
        except InputError as error:
            assert "log.csv:3: column 't'" in str(error)
            refused += 1
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-01", "2024-02", "2024-03"], [31 * 86400, 29 * 86400]),
        (["Aug 2023", "Sept 2023"], [31 * 86400]),
        (["2024-03-31 01:59+01:00", "2024-03-31 03:00+02:00", "2024-03-31T01:01Z"], [60, 60]),
        (["2024-10-27 02:30 CEST", "2024-10-27 02:30 CET"], [3600]),
        (["2024-01-31 13:00 CET+01:00", "2024-01-31 12:01 UTC"], [60]),
        (["2024-01-31 13:00 GMT+1", "2024-01-31 12:01Z"], [60]),
        (["2024-01-31T13", "2024-01-31T13.5", "2024-01-31T13,75"], [1800, 900]),
        (["2024-01-31T13:30.5Z", "20240131T1331,25Z", "2024-01-31T13.31.45Z"], [45, 30]),
        (["31.1.2024 13.05", "31.1.2024 13.30"], [1500]),
        (["2024-01-31 13:05-05", "2024-01-31 18:06Z"], [60]),
        (["1/13/2024 11:59 PM", "1/14/2024", "1/14/2024 12:01 am"], [60, 60]),
        (["23:59:58", "23:59:59.5", "0:00:01", "00:02"], [1.5, 1.5, 119]),
        (["22:00", "01:00", "23:00", "12:00", "02:00"], [3600, 36000, 36000, 3600]),
        (["02:11.25", "02:12.5"], [1.25]),
        (["13:05:59:250", "13:06:00:000"], [0.75]),
        (["0 days 23:00:00", "1 days 00:00:01", "100:00:01"], [3601, 76 * 3600]),
        (["0,5", "1,25"], [0.75]),
        (["20240131", "20240201"], [86400]),
        (["20240131", "20240141"], [10]),
        (["1700000000000000003", "1700000000000000001", "1700000000000000010"], [2, 7]),
        (["2024-01-31T00:00:00.000000001", "2024-01-31T00:00:00.000000004"], [3e-9]),
    ],
)
def test_gaps_between_times(tmp_path, cells, expected):
    assert gaps(tmp_path, cells) == pytest.approx(expected, rel=1e-9, abs=0)


def test_an_ambiguous_date_needs_its_order_stated(tmp_path):
    cells = ["01/01/2024", "01/02/2024"]
    with pytest.raises(InputError, match=r":3: .*'01/02/2024'.* ambiguous.*--dates day-first"):
        read(tmp_path, cells)
    assert np.diff(read(tmp_path, cells, dates="day-first")[0].time) == [31 * 86400]
    assert np.diff(read(tmp_path, cells, dates="month-first")[0].time) == [86400]
    assert read(tmp_path, [*cells, "01/13/2024"])[0].dates == "month-first"


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("2024-01-31", "", "has no time"),
        ("1.5", "", "is empty"),
        ("1.5", "inf", "not a finite number"),
        ("2024-01-31", "soon", "'soon', which is not a time"),
        ("2024-01-31", "2023-02-29", "not a day of the calendar"),
        ("2024-01-31", "2024-01-31 25:00", "not a time of day"),
        ("2024-01-31", "2024-01-31 13.5", "minutes or a fraction of an hour"),
        ("2024-01-31", "13:05", "Give every time a date"),
        ("2024-01-31 13:05Z", "2024-01-31 13:06", "Give every time a zone"),
        ("13/01/2024", "01/13/2024", "but the dates are day-first"),
        ("2024-01-31", "24-01-31", "may begin with the year"),
    ],
)
def test_a_bad_time_names_its_line(tmp_path, first, second, message):
    with pytest.raises(InputError, match=f"log.csv:3: column 't' .*{message}"):
        read(tmp_path, [first, second])
