import numpy as np
import pytest

from evolver.errors import InputError
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.task.step.task import load_task
from tests.support.task_folders import MANIFEST, write_task

SPLITS = ("train", "validation", "test")
CSV_MANIFEST = MANIFEST.partition("[generator]")[0] + (
    '[csv]\nfile = "log.csv"\ncolumns = { z = ["time"] }\ntruth = ["track"]\n'
)
GROUPED = ("[csv]", '[csv]\ngroup = "track"')
STATELESS = (("[state]\nx = 0", ""), ('["x", "z"]', '["z"]'))


def task_over(tmp_path, rows, *edits):
    """Each row's truth is its track, and its observation is its time."""
    folder = write_task(tmp_path / "task", *edits, manifest=CSV_MANIFEST)
    (folder / "log.csv").write_text("track,time\n" + "".join(f"{a},{b}\n" for a, b in rows))
    return load_task(folder)


def test_interleaved_tracks_of_any_length_stay_whole_and_in_one_split(tmp_path):
    rows = [(track, time) for time in range(12) for track in range(10) if time < track + 2]
    task = task_over(tmp_path, rows, GROUPED)
    seen = []
    for split in map(task.dataset, SPLITS):
        for index in range(len(split)):
            (track,) = set(split.truth[split.rows(index)])
            assert split.case(index)["z"].tolist() == list(range(int(track) + 2))
            seen.append(track)
    assert sorted(seen) == list(range(10))
    assert [len(task.dataset(split)) for split in SPLITS] == [6, 2, 2]


def test_one_log_is_divided_in_time_and_cut_into_windows(tmp_path):
    edits = ("[csv]", "[csv]\nwindow = 8"), ("x = 0", 'x = "z"')
    task = task_over(tmp_path, [(0, time) for time in range(100)], *edits)
    times = np.concatenate([task.dataset(split).steps["z"] for split in SPLITS])
    assert times.tolist() == list(range(100))
    assert task.dataset("test").lengths.tolist() == [7, 7, 6]
    assert task.dataset("test").constants["x"].tolist() == [80, 87, 94]


@pytest.mark.parametrize("edits", [(), (GROUPED,)], ids=["one log", "groups"])
def test_a_candidate_that_remembers_has_never_seen_a_later_window(tmp_path, edits):
    remembers = "seen = []\ndef f(x, z):\n    seen.append(float(z))\n    return max(seen)\n"
    rows = [(track, time) for time in range(30) for track in range(10 if edits else 1)]
    task = task_over(tmp_path, rows, ("[csv]", "[csv]\nwindow = 4"), *edits)
    data = task.dataset("train")
    assert len(data) >= 5
    with open_sandbox("local") as box:
        score = PythonScorer(box, task.problem, data).score(
            remembers, unrestricted=True, trace=True
        )
    assert score.estimates.tolist() == data.steps["z"].tolist()


def test_stateless_rows_are_shuffled_and_each_used_once(tmp_path):
    task = task_over(tmp_path, [(0, time) for time in range(50)], *STATELESS)
    times = np.concatenate([task.dataset(split).steps["z"] for split in SPLITS]).tolist()
    assert times != sorted(times) == list(range(50))
    assert task.dataset("train").lengths.tolist() == [1] * 30


def test_another_file_is_read_whole(tmp_path):
    task = task_over(tmp_path, [(track, 0) for track in range(3)], GROUPED)
    (tmp_path / "other.csv").write_text("time;track\n1;7\n2;7\n3;8\n")
    assert task.dataset("test", data=tmp_path / "other.csv").lengths.tolist() == [2, 1]


def test_too_few_groups_for_three_splits_are_refused(tmp_path):
    with pytest.raises(InputError, match="has 2 groups"):
        task_over(tmp_path, [(0, 0), (1, 0), (1, 1)], GROUPED).dataset("train")


def test_columns_must_fill_the_shape(tmp_path):
    with pytest.raises(InputError, match="'z' holds 2 numbers, but has 1 columns"):
        task_over(tmp_path, [], ("z = []", "z = [2]"))
