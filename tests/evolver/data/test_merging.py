from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from evolver.data.merging import shares_of
from evolver.data.reading import read_log, read_merged
from evolver.data.spec import CsvSpec
from evolver.errors import InputError

NAN = np.nan


@pytest.fixture
def merged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def merged(*texts, time="t", **keys):
        paths = [Path(f"{number}.csv") for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace(" ", "\n") + "\n")
        spec = CsvSpec(file="", columns={"z": ["a"]}, truth=["b"], time=time, **keys)
        shares = shares_of(paths, spec)
        log, spec = read_merged(paths, spec, shares, lambda _, table: table.save(Path("all.csv")))
        saved = read_log(Path("all.csv"), spec)
        assert_array_equal(saved.values(*spec.signals), log.values(*spec.signals))
        assert_array_equal(saved.time, log.time)
        return log

    return merged


def table(log):
    return np.column_stack([log.time, log.fields["z"], log.truth])


@pytest.mark.parametrize("seed", range(5))
def test_every_cell_keeps_its_group_time_and_line(merged, seed):
    rng, files, cells = np.random.default_rng(seed), [], set()
    for column in "ab":
        rows = [(g, t / 8, rng.normal()) for g in rng.permutation([*"PQ"]) for t in range(40)]
        rows = [row for row in rows if rng.random() < 0.6]
        files.append(f"g,t,{column} " + " ".join(",".join(map(str, row)) for row in rows))
        cells |= {(column, line, *row) for line, row in enumerate(rows, 2)}
    log, found = merged(*files, group="g"), set()
    for column, values in zip("ab", table(log).T[1:], strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        ((_, lines),) = log.places_of(column, rows)
        labels = np.array(log.labels)[log.groups[rows]]
        found |= {
            (column, *one) for one in zip(lines, labels, log.time[rows], values[rows], strict=True)
        }
    assert found == cells
    assert len(log) == len({cell[2:4] for cell in cells})


def test_repeated_times_stay_and_a_sensor_may_go_on_in_another_file(merged):
    log = merged("t,a 0,1 1,2 1,3", "b;t 7,5;1 8;2 9;3", "t,a 3,4 4,5")
    expected = [[0, 1, NAN], [1, 2, 7.5], [1, 3, NAN], [2, NAN, 8], [3, 4, 9], [4, 5, NAN]]
    assert_array_equal(table(log), expected)


@pytest.mark.parametrize(
    ("first", "second", "keys", "gaps"),
    [
        (
            "2024-01-31T10:00:00.1Z 2024-01-31T10:00:01Z",
            "31.01.2024T11:00:00.35+01:00 31.01.2024T11:00:01+01:00",
            {},
            [0.25, 0.65],
        ),
        (
            "1700000000000000001 1700000000000000009",
            "1700000000000000004 1700000000000000009",
            {},
            [3, 5],
        ),
        ("235959.5 000001", "235959.75 000001", {"time_format": "hhmmss"}, [0.25, 1.25]),
        ("202401 202403", "202402 202403", {"time_format": "yyyymm"}, [31 * 86400, 29 * 86400]),
    ],
    ids=["zones", "nanoseconds", "midnight", "months"],
)
def test_times_keep_their_digits_however_they_are_written(merged, first, second, keys, gaps):
    files = (f"t,{c} {times.replace(' ', ',1 ')},2" for c, times in (("a", first), ("b", second)))
    log = merged(*files, **keys)
    assert np.diff(log.time) + np.diff(log.time_remainders) == pytest.approx(gaps, abs=1e-9)


def test_a_remark_names_the_users_file_and_line(merged):
    log = merged("t,a 0,1 1,2 2,3", "t,b 0.5,1 1.5,-1", missing={"b": [-1.0]})
    assert [note.text for note in log.notes] == ["1.csv:3: 'b' is -1, which means a miss."]


def test_a_group_that_one_file_alone_has_is_named(merged):
    log = merged("g,t,a P,0,1 P,1,2 Q.,0,1", "g,t,b P,0,1 P,1,2 Q,0,1", group="g")
    assert log.notes[0].text.startswith("0.csv:4: no other file has the group 'Q.'")


def test_times_that_may_be_in_other_units_get_a_warning(merged):
    assert "of the time in 1.csv" in merged("t,a 0,1 1,2", "t,b 0,1 1000,2").notes[0].text


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        (["t,a 0,1 1,2", "t,b 0,1 1,x"], {}, "1.csv:3: column 'b'"),
        (["t,a 0,1 1,2", "t,b 0,1 1,2"], {"time": None}, "with --time"),
        (["t,a 0,1 1,2", "s,b 0,1 1,2"], {}, "1.csv:1: there is no column 't'"),
        (["t,a 0,1 1,2", "t,c 0,1 1,2"], {}, "no column 'b' beside 't' in 0.csv and 1.csv"),
        (["t,a 0,1 1,2", "t,b 0,1 1,2", "t,c 0,1"], {}, "2.csv has none of the columns"),
        (["t,a 0,1 1,2", "t,b 50,1 51,2"], {}, "0.csv shares no stretch of time with 1.csv"),
        (["t,a 0,1 1,2", "t,b 2024-01-31,1"], {}, "one has dates"),
        (["t,a 0,1 2,2", "t,b 0,1 1,2", "t,a 1,1 3,2"], {}, "0.csv and 2.csv both hold 'a'"),
        (
            ["t,b 0,1 9,2", "t,a " + " ".join(f"{t % 37},{t}" for t in range(70))],
            {},
            "1.csv:39: the clock starts again",
        ),
    ],
)
def test_files_that_cannot_be_merged_are_refused(merged, files, keys, message):
    with pytest.raises(InputError, match=message):
        merged(*files, **keys)
