import csv

import pytest

from evolver.errors import EvolverError, InputError
from evolver.export.applying import Application
from evolver.scoring.scorers import open_sandbox
from evolver.task.step.task import load_task
from tests.support.shipped_runs import log_task, run_of

THIRD = "def step(x, v, z, seen, dt, u):\n    return z / 3, v\n"
HEADER = "track,t,a,b,push"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


@pytest.fixture
def run(tmp_path):
    return run_of(tmp_path / "run", log_task(tmp_path / "task"), THIRD)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(f"{HEADER}\nx,0,,2,0\nx,1,1,2,0\nx,2,n/a,3,0\n")
    return tmp_path / "log.csv"


def rows_of(path, **dialect):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


def test_cells_keep_their_text_and_no_formula_survives(tmp_path, box, run, log):
    kept = ['say "hi", twice', "two\nlines", "007", "-1.50", "+3e-2", "-", "-nan", "\u00e9", ""]
    formulas = ["=1+1", "-2+3", "@SUM(A1)", "+cmd", "\t=1"]
    with log.open("w", newline="", encoding="utf-16") as file:
        rows = [["x", t, "-1.0", 2, 0, note] for t, note in enumerate(kept + formulas)]
        csv.writer(file).writerows([["A title"], [*HEADER.split(","), "=note"], *rows])
    done = Application(run, log, tmp_path / "out.csv").run(box)
    header, *rows = rows_of(done.file)
    assert header == [*HEADER.split(","), "'=note", "estimate_c", "estimate_d"]
    assert [row[5] for row in rows] == kept + [f"'{cell}" for cell in formulas]
    assert {(row[2], float(row[6])) for row in rows} == {("-1.0", -1 / 3)}
    assert (done.rows, done.warnings) == (len(rows), [])


def test_each_sensors_file_is_merged_with_the_others(tmp_path, box, run, log):
    files = [tmp_path / name for name in ("seen.csv", "push.csv", "truth.csv")]
    files[0].write_text("track,t,a,b\nx,0,3,6\nx,2,9,12\n")
    files[1].write_text("t,track,push\n0,x,0\n1,x,1\n")
    files[2].write_text("t,track,c,d\n0,x,0,0\n2,x,1,1\n")
    for given in (files, files[:2]):
        header, *rows = rows_of(Application(run, given, tmp_path / "out.csv").run(box).file)
        assert [(row[0], row[header.index("estimate_c")]) for row in rows] == [
            ("0.0", "1.0"),
            ("1.0", "1.0"),
            ("2.0", "3.0"),
        ]
    with pytest.raises(InputError, match="one log at a time"):
        Application(run, [log, log], tmp_path / "out.csv")


def test_decimal_commas_are_answered_in_kind(tmp_path, box, run, log):
    log.write_text(f"{HEADER.replace(',', ';')}\nx;0;-1,5;3;0\n")
    done = Application(run, log, tmp_path / "out.csv").run(box)
    assert rows_of(done.file, delimiter=";")[1] == ["x", "0", "-1,5", "3", "0", "-0,5", "1,0"]


def test_rows_before_the_start_and_untrained_misses_are_named(tmp_path, box, run, log):
    done = Application(run, log, tmp_path / "out.csv").run(box)
    assert rows_of(done.file)[1][-2:] == ["", ""]
    (warning,) = done.warnings
    assert "empty in 1 row," in warning
    task = log_task(tmp_path / "blind", ('"seen", ', ""), ("seen = [2]\n", ""))
    unaware = run_of(tmp_path / "unaware", task, THIRD.replace("seen, ", ""))
    done = Application(unaware, log, tmp_path / "out.csv").run(box)
    assert "missed in 2 rows, and this filter was not trained with misses" in done.warnings[0]


def test_a_winner_that_fails_leaves_the_old_file(tmp_path, box, run, log):
    (run / "best.py").write_text(THIRD.replace("z / 3", "z / u"))
    out = tmp_path / "out" / "out.csv"
    out.parent.mkdir()
    out.write_text("old")
    with pytest.raises(EvolverError, match="with the verdict 'invalid'"):
        Application(run, log, out).run(box)
    assert [path.read_text() for path in out.parent.iterdir()] == ["old"]


def test_nothing_that_is_needed_is_overwritten(tmp_path, box, run, log):
    (tmp_path / "link.csv").symlink_to(log)
    for out in (log, tmp_path / "link.csv"):
        with pytest.raises(InputError, match="is the log itself"):
            Application(run, log, out)
    for out in (run / "best.py", run / "task" / "data.csv"):
        with pytest.raises(InputError, match="which the run needs"):
            Application(run, log, out)
    with pytest.raises(InputError, match="Is a directory"):
        Application(run, log, tmp_path).run(box)


def test_bad_input_names_its_cause(tmp_path, run, log):
    out = tmp_path / "out.csv"
    with pytest.raises(InputError, match="not made from a CSV file"):
        Application(run_of(tmp_path / "kalman", load_task("kalman")), log, out)
    log.write_text(f"{HEADER},estimate_d\nx,0,1,2,0,5\n")
    with pytest.raises(InputError, match="already has a column 'estimate_d'"):
        Application(run, log, out)
    log.write_text("track,t,a,b\nx,0,1,2\n")
    with pytest.raises(InputError, match="no column 'push'"):
        Application(run, log, out)
    (run / "best.py").unlink()
    with pytest.raises(InputError, match="has no winner"):
        Application(run, log, out)


def test_a_task_with_seen_but_no_misses_of_its_own_warns_too(tmp_path, box, log):
    task = log_task(tmp_path / "task")
    rows = "".join(f"{track},{time},1,2,0,1,2\n" for track in "abc" for time in range(3))
    (task.folder / "data.csv").write_text(f"{HEADER},c,d\n{rows}")
    done = Application(run_of(tmp_path / "run", task, THIRD), log, tmp_path / "out.csv").run(box)
    assert "not trained with misses" in done.warnings[0]
