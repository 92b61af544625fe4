"""From `task new` to `apply`, on logs with the faults that real ones have."""

import csv
import gzip
import json
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import evolver
from evolver.cli import main
from evolver.task.step.task import load_task
from tests.support.logs_as_saved import as_text, drift

K = np.arange(600)
TRUTH = drift(np.random.default_rng(0), 600).round(6)
SEEN = (TRUTH + np.random.default_rng(1).normal(size=600)).round(6)
COLUMNS = "--observed z --truth truth --time t"
SPLITS = ("train", "validation", "test")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["evolver", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed
        return printed

    return run


def save(name, t=K, z=SEEN, rows=slice(None), **others):
    columns = {"t": t, "z": z, "truth": TRUTH, **others}
    Path(name).write_text(as_text(**{key: values[rows] for key, values in columns.items()}))


def steps(task, field="z"):
    return [load_task(task).dataset(split).steps[field].ravel().tolist() for split in SPLITS]


@pytest.mark.slow
def test_a_mended_or_packed_log_makes_the_task_that_a_clean_one_does(command):
    save("clean.csv", t=1000 * K)
    save("wrap.csv", t=1000 * K % 2**16)
    save("restart.csv", t=1000 * (K % 300))
    Path("log.gz").write_bytes(gzip.compress(Path("clean.csv").read_bytes()))
    book = openpyxl.Workbook()
    for row in [("t", "z", "truth"), *zip(1000 * K, SEEN, TRUTH, strict=True)]:
        book.active.append(row)
    book.save("log.xlsx")
    command(f"task new clean --from-csv clean.csv {COLUMNS}")
    for place, file in enumerate(
        ["wrap.csv", "restart.csv --clock continue", "log.gz", "log.xlsx"]
    ):
        command(f"task new t{place} --from-csv {file} {COLUMNS}")
        assert (steps(f"t{place}"), steps(f"t{place}", "dt")) == (
            steps("clean"),
            steps("clean", "dt"),
        )
        assert Path(f"t{place}/kalman.py").read_text() == Path("clean/kalman.py").read_text()


def test_a_restart_is_named_by_every_command_and_loses_no_row(command):
    save("log.csv", t=K % 300)
    assert "log.csv:302: time falls back" in command(f"task new t --from-csv log.csv {COLUMNS}").err
    assert np.concatenate(steps("t")).tolist() == SEEN.tolist()
    assert load_task("t").dataset("train").lengths.tolist() == [300, 60]
    checked = json.loads(command("task check t --sandbox local --json").out)
    assert "data.csv:302: time falls back" in checked["warnings"][0]


def test_an_earlier_version_keeps_its_splits_but_fails_its_check(command):
    save("log.csv", t=K % 300)
    command(f"task new t --from-csv log.csv {COLUMNS}")
    manifest = Path("t/task.toml")
    manifest.write_text(manifest.read_text().replace("version = 3", "version = 2"))
    assert steps("t")[0][:4] == SEEN[[0, 300, 1, 301]].tolist()
    printed = command("task check t --sandbox local", code=1).out
    assert "Write version = 3" in printed and "data.csv:302" in printed
    # What that version could not read at all has no splits to keep.
    data = Path("t/data.csv")
    data.write_text(data.read_text().replace("\n7,", "\n# a remark\n7,", 1))
    assert np.concatenate(steps("t")).tolist() == SEEN.tolist()


@pytest.mark.slow
def test_no_fix_is_remembered_for_other_logs_and_apply_says_what_it_did(command):
    place = 48 + 1e-5 * np.array([SEEN, SEEN[::-1]])
    lat, lon = np.where((K >= 100) & (K < 140), 0, place)
    Path("log.csv").write_text(as_text(t=K, lat=lat, lon=lon))
    printed = command("task new t --from-csv log.csv --observed lat --observed lon --time t")
    assert "Lines: 102-141." in printed.err
    assert load_task("t").csv.missing == {"lat": [0], "lon": [0]}
    evolver.run("t", max_iterations=1, workers=1, sandbox="local", out="run")
    Path("new.csv").write_text("t,lat,lon\n0,48,48\n# hello\n1,0,0\n2,48,48\nTotal,96,96\n")
    done = json.loads(command("apply run new.csv --out out.csv --sandbox local --json").out)
    assert "new.csv:4: 'lat' is 0" in done["warnings"][-1] and done["rows"] == 3
    kept = command("apply run new.csv --out kept.csv --sandbox local --json --missing none")
    assert "'lat' is 0" not in kept.out
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(row["estimate_lat"]) for row in rows] == pytest.approx([48] * 3, abs=1e-3)


def test_many_wild_rows_are_left_out_only_when_asked(command):
    save("log.csv", z=np.where(K % 40 == 20, 5e4 + K, SEEN))
    assert "15. They stay" in command(f"task new kept --from-csv log.csv {COLUMNS}").err
    command(f"task new asked --from-csv log.csv {COLUMNS} --skip-wild")
    assert (len(load_task("kept").log), len(load_task("asked").log)) == (600, 585)


def test_a_stated_value_is_a_miss_in_the_columns_named(command):
    save("log.csv", z=np.where(K == 9, -1, SEEN))
    command(f"task new t --from-csv log.csv {COLUMNS} --missing z=-1")
    assert np.flatnonzero(np.isnan(load_task("t").log.fields["z"])).tolist() == [9]
    assert "'zz'" in command(f"task new u --from-csv log.csv {COLUMNS} --missing zz=0", 2).err


def test_a_heading_is_said_to_wrap(command):
    save("log.csv", z=(SEEN + 2 * K + 180) % 360 - 180)
    assert "'z' seems to be an angle" in command(f"task new t --from-csv log.csv {COLUMNS}").err


def test_each_file_is_a_track_and_is_held_out_whole_if_there_are_enough(command):
    parts = np.split(K, 4)
    for name, part in zip("abcd", parts, strict=True):
        save(f"{name}.csv", t=K % 150, rows=part, z=np.where(K == 400, 5e4, SEEN))
    command(f"task new two --from-csv a.csv --from-csv b.csv {COLUMNS}")
    assert np.concatenate(steps("two")).tolist() == SEEN[:300].tolist()
    assert load_task("two").dataset("train").lengths.tolist() == [150, 30]
    files = " ".join(f"--from-csv {name}.csv" for name in "abcd")
    assert "c.csv:102: 'z' has a wild value" in command(f"task new four {files} {COLUMNS}").err
    assert load_task("four").csv.skip_lines == {"data-3-c.csv": [102]}
    lengths = [load_task("four").dataset(split).lengths.tolist() for split in SPLITS]
    assert sorted(np.concatenate(lengths).tolist()) == [149, 150, 150, 150]
    twice = command(f"task new no --from-csv a.csv --from-csv a.csv {COLUMNS}", code=2)
    assert "hold the same rows" in twice.err


def test_the_same_label_in_two_logs_is_two_tracks_but_one_batch_of_a_table(command):
    for name, part in zip("ab", np.split(K, 2), strict=True):
        save(f"{name}.csv", rows=part, id=K // 10 % 3)
    files = "--from-csv a.csv --from-csv b.csv --group id"
    command(f"task new logs {files} {COLUMNS}")
    command(f"task new table {files} --inputs t --inputs z --target truth")
    assert (load_task("logs").log.groups.max(), load_task("table").log.groups.max()) == (5, 2)
    assert load_task("table").problem.inputs == ("t", "z")


def test_files_whose_times_seem_to_be_in_other_units_are_named(command):
    save("a.csv")
    save("b.csv", t=1000 * K)
    assert "units differ" in command(f"task new t --from-csv a.csv --from-csv b.csv {COLUMNS}").err


def test_one_file_settles_the_dates_of_another(command):
    for name, first in (("a", 1), ("b", 13)):
        save(f"{name}.csv", t=np.array([f"01/{first + k % 12}/2024" for k in K]), rows=slice(12))
    command(f"task new t --from-csv a.csv --from-csv b.csv {COLUMNS}")
    assert set(np.diff(load_task("t").log.time)) == {86_400}


def test_a_flag_that_takes_one_value_says_when_it_drops_one(command):
    save("log.csv")
    printed = command(f"task new t --from-csv log.csv --time z {COLUMNS} --json --json")
    assert (
        printed.err == "Warning: --time takes one value, so only the last of those given counts.\n"
    )


def test_what_training_kept_as_a_reading_is_one_in_a_log_without_truth(command):
    on = K % 50 < 25
    Path("log.csv").write_text(as_text(t=K, z=on * (1e6 + SEEN), truth=on * (1e6 + TRUTH) + 0.1))
    command(f"task new t --from-csv log.csv {COLUMNS}")
    assert not load_task("t").read_new_log(Path("log.csv")).log.fills
