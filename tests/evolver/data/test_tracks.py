import numpy as np
import pytest
from numpy.testing import assert_array_equal

from evolver.data.reading import read_log
from evolver.data.spec import CsvSpec
from evolver.data.tracks import Tracks
from evolver.errors import InputError
from evolver.task.step.overlaps import find_overlaps
from evolver.task.step.task import load_task
from tests.support.task_folders import PREDICTION_MANIFEST, write_task

NAN = np.nan
SPLITS = ("train", "validation", "test")
TRUTH = ("[csv]", '[csv]\ntruth = ["c", "d"]')
ONE_LOG = ('group = "id"', "window = 7")
REGRESSION = (
    *(TRUTH, ('time = "t"', ""), ('group = "id"', ""), ('state = { x = "z" }', "")),
    ('"x", "z", "seen", "dt", "u"', '"z", "u"'),
)
# In time order the lines are 3, 4, 2, 5 and 6. Line 3 comes before b has had a value.
UNTIDY = """\
id,t,a,b,u,c,d
A,3,,n/a,8,30,
A,0,1,,7,0,0
A,1,,2,,10,11
A,3,5,,,,
A,7,6,9,4,70,71
"""


def task_over(tmp_path, text, *edits):
    folder = write_task(tmp_path / "task", *edits, manifest=PREDICTION_MANIFEST)
    (folder / "log.csv").write_text(text)
    return load_task(folder)


def random_log(rng, rows=120):
    table = rng.normal(size=(rows, 5))
    table[rng.random(table.shape) < 0.25] = NAN
    return np.column_stack([rng.integers(5, size=rows), rng.integers(rows, size=rows), table])


def as_text(table):
    return "id,t,a,b,u,c,d\n" + "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())


def test_misses_are_held_and_told_and_rows_sorted_by_time(tmp_path):
    task = task_over(tmp_path, UNTIDY, TRUTH)
    data = task.dataset("test", data=task.folder / "log.csv")
    assert data.steps["z"].tolist() == [[1, 2], [1, 2], [5, 2], [6, 9]]
    assert data.steps["seen"].tolist() == [[0, 1], [0, 0], [1, 0], [1, 1]]
    assert data.steps["u"].tolist() == [7, 8, 8, 4]
    assert data.steps["dt"].tolist() == [0, 2, 0, 4]
    assert data.constants["x"].tolist() == [[1, 2]]
    assert_array_equal(data.truth, [[10, 11], [30, NAN], [NAN, NAN], [70, 71]])


def test_without_a_time_column_each_row_takes_one_unit(tmp_path):
    task = task_over(tmp_path, UNTIDY, TRUTH, ('time = "t"', ""))
    assert task.read_new_log(task.folder / "log.csv").dataset.steps["dt"].tolist() == [0, 1, 1]


def test_without_truth_a_row_is_predicted_and_then_shown(tmp_path):
    task = task_over(tmp_path, UNTIDY)
    data = task.dataset("test", data=task.folder / "log.csv")
    assert data.steps["z"].tolist() == [[1, 2], [1, 2], [1, 2], [5, 2], [5, 2], [6, 9]]
    assert data.steps["seen"].tolist() == [[0, 1], [0, 0], [0, 0], [1, 0], [0, 0], [1, 1]]
    assert data.steps["u"].tolist() == [7, 8, 8, 8, 4, 4]
    assert data.steps["dt"].tolist() == [0, 2, 0, 0, 4, 0]
    none = [NAN, NAN]
    assert_array_equal(data.truth, [none, none, [5, NAN], none, [6, 9], none])
    new = task.read_new_log(task.folder / "log.csv")
    assert new.estimate_steps.tolist() == [1, -1, 0, 3, 5]
    assert new.prediction_steps.tolist() == [1, -1, -1, 2, 4]
    assert np.isnan(new.dataset.truth).all() and new.dataset.truth.shape == (6, 2)
    assert [new.table.header, *new.table.rows(new.log.lines)] == [
        row.split(",") for row in UNTIDY.split()
    ]


@pytest.mark.parametrize("edits", [(), (ONE_LOG,)], ids=["groups", "windows"])
@pytest.mark.parametrize("seed", range(3))
def test_no_step_holds_an_observation_before_it_has_been_predicted(tmp_path, edits, seed):
    task = task_over(tmp_path, as_text(random_log(np.random.default_rng(seed))), *edits)
    for data in map(task.dataset, SPLITS):
        for index in range(len(data)):
            case, truth = data.case(index), data.truth[data.rows(index)]
            assert case["dt"][0] == 0 and (case["dt"] >= 0).all()
            assert np.isnan(truth[0]).all() and not np.isnan(truth).all()
            assert np.isfinite(case["z"]).all() and np.isfinite(case["u"]).all()
            for step, column in np.argwhere(~np.isnan(truth)):
                assert truth[step, column] not in case["z"][: step + 1]
                assert not case["seen"][step].any()
                assert case["z"][step + 1, column] == truth[step, column]


def test_a_window_starts_once_it_has_observations_of_its_own(tmp_path):
    rows = "".join(f"A,{t},{t},{'' if t in (7, 8) else t},{t or 9}\n" for t in range(35))
    data = task_over(tmp_path, f"id,t,a,b,u\n{rows}", ONE_LOG).dataset("train")
    assert data.constants["x"].tolist() == [[0, 0], [9, 9], [14, 14]]
    assert data.pieces.tolist() == [0, 1, 2]


def test_tracks_with_nothing_to_score_are_left_out_and_counted(tmp_path):
    rows = [f"{i},{t},{i},{t},0,{'1,' if i < 3 and t else ','}\n" for i in range(5) for t in (0, 1)]
    task = task_over(tmp_path, "id,t,a,b,u,c,d\n" + "".join(rows), TRUTH)
    assert sorted(task.dataset(split).steps["z"][0, 0] for split in SPLITS) == [0, 1, 2]
    review = task.review_log()
    assert (review.tracks_left_out, review.rows_left_out, review.unscored_rows) == (2, 4, 3)
    assert review.misses == {"c": 7, "d": 10}
    with pytest.raises(InputError, match="has 2 groups that can be scored, out of 4"):
        task_over(tmp_path, "id,t,a,b,u,c,d\n" + "".join(rows[2:]), TRUTH).dataset("train")


def test_a_split_with_nothing_to_score_is_refused(tmp_path):
    rows = "".join(f"A,{t},1,1,1,{'1,1' if t < 8 else ','}\n" for t in range(10))
    with pytest.raises(InputError, match=r"test split .* line 10 to line 11, has nothing to score"):
        task_over(tmp_path, f"id,t,a,b,u,c,d\n{rows}", TRUTH, ONE_LOG).dataset("train")


def test_a_regression_leaves_out_rows_without_truth_or_an_input(tmp_path):
    text = "a,b,u,c,d\n" + "".join(f"{n},0,0,{'1,1' if n % 2 else ','}\n" for n in range(10))
    task = task_over(tmp_path, text, *REGRESSION)
    inputs = np.concatenate([task.dataset(split).steps["z"][:, 0] for split in SPLITS])
    assert sorted(inputs) == [1, 3, 5, 7, 9]
    assert task.review_log().rows_left_out == 5
    assert task.read_new_log(task.folder / "log.csv").estimate_steps.tolist() == list(range(10))
    task = task_over(tmp_path, f"{text}11,,1,1,1\n", *REGRESSION)
    assert task.review_log().rows_left_out == 6
    assert task.read_new_log(task.folder / "log.csv").estimate_steps[-1] == -1


def test_another_log_takes_the_order_of_dates_but_not_the_skipped_lines(tmp_path):
    edits = TRUTH, ("[csv]", "[csv]\nskip_lines = [2]")
    task = task_over(tmp_path, "id,t,a,b,u,c,d\nbad\nA,01/13/2024,1,1,1,1,1\n", *edits)
    (tmp_path / "new.csv").write_text("id,t,a,b,u\nA,02/01/2024,1,1,1\nA,02/03/2024,1,1,1\n")
    assert task.read_new_log(tmp_path / "new.csv").dataset.steps["dt"].tolist() == [0, 2 * 86400]


def test_copied_tracks_overlap_although_their_truth_has_gaps(tmp_path):
    rows = [f"{i},0,1,1,1,{miss},1\n{i},1,2,2,2,2,2\n" for i, miss in enumerate(["", "-nan", "NA"])]
    task = task_over(tmp_path, "id,t,a,b,u,c,d\n" + "".join(rows), TRUTH)
    assert len(find_overlaps({split: task.dataset(split) for split in SPLITS})) == 3


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([('u = ["u"]', 'u = ["a"]')], "'a' is to be predicted, so it cannot be an input"),
        ([('u = ["u"]', 'u = ["A "]')], "'a' is to be predicted, so it cannot be an input"),
        ([("dt = [], ", ""), ('"dt", ', "")], "needs 'seen' and 'dt' under"),
        ([("seen = [2]", "seen = []")], "to give 'seen', its shape must be that of"),
        ([("dt = []", "dt = [1]")], "to give 'dt', its shape must be"),
        ([('time = "t"', 'dates = "day-first"')], "'dates' has no meaning without"),
        (REGRESSION[1:], "needs 'truth' columns"),
        ([TRUTH, *REGRESSION[2:]], "'time' has no meaning"),
    ],
)
def test_a_task_that_cannot_work_is_refused(tmp_path, edits, message):
    with pytest.raises(InputError, match=message):
        task_over(tmp_path, UNTIDY, *edits).dataset("train")


def test_each_sensor_has_its_own_misses_and_flags(tmp_path):
    (tmp_path / "log.csv").write_text("a,b,c\n1,5,0\n,6,0\n3,,0\n")
    spec = CsvSpec(file="", columns={"z": ["a"], "w": ["b"]}, observed=["z", "w"], truth=["c"])
    tracks = Tracks(read_log(tmp_path / "log.csv", spec), spec, stateful=True)
    steps = tracks.steps(tracks.whole, dict.fromkeys(["z", "w", "seen", "w_seen", "truth"], ()))
    given = {name: values.tolist() for name, values in steps.dataset.steps.items()}
    assert given == {"z": [1, 1, 3], "w": [5, 6, 6], "seen": [1, 0, 1], "w_seen": [1, 1, 0]}
