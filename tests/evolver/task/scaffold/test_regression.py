import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.data.spec import CsvSpec
from evolver.errors import InputError
from evolver.task.scaffold.folders import regression_from_csv
from evolver.task.scaffold.regression import MAX_INPUTS, regression_spec
from evolver.task.scaffold.variables import variable_names
from evolver.task.step.task import load_task
from tests.support.random_graphs import run_source
from tests.support.tables import write_table

A, B = np.random.default_rng(0).uniform(1, 5, (2, 100))


def made(tmp_path, columns, metric="squared", group=None):
    """A task whose last column is the target, and the notes on it."""
    path = write_table(tmp_path / "table.csv", columns)
    *inputs, target = (name for name in columns if name != group)
    spec = regression_spec(path, inputs, target).model_copy(update={"group": group})
    notes = regression_from_csv(tmp_path / "made", spec, metric)
    return load_task(tmp_path / "made"), notes


def misses(task, baseline):
    data = task.dataset("test")
    inputs = [data.steps[name] for name in task.problem.inputs]
    return run_source(task.baselines[baseline].source, inputs, "baseline")[0] / data.truth - 1


@pytest.mark.parametrize(
    ("baseline", "a", "target"),
    [
        ("linear", A, 3 * A - 0.5 * B + 7),
        ("linear", A + 1e7, 3 * A - 0.5 * B + 7),
        ("power-law", A * 1e24, -2e-30 * A**1.5 / B),
    ],
)
def test_a_baseline_of_the_right_form_is_exact(tmp_path, baseline, a, target):
    task, _ = made(tmp_path, {"a": a, "b": B, "y": target})
    assert np.abs(misses(task, baseline)).max() < 1e-5


def test_there_is_no_power_law_of_a_target_that_changes_sign(tmp_path):
    assert list(made(tmp_path, {"a": A, "y": A - 3})[0].baselines) == ["mean", "linear"]


@pytest.mark.parametrize("metric", ["absolute", "huber"])
def test_robust_baselines_pass_over_outliers(tmp_path, metric):
    target = 2 * A + 1 + 0.01 * B + 50 * (np.arange(100) % 10 == 0)
    task, _ = made(tmp_path, {"a": A, "y": target}, metric)
    assert np.median(np.abs(misses(task, "linear"))) < 0.01


def test_only_extreme_columns_get_units_and_origins(tmp_path):
    task, _ = made(tmp_path, {"m": A * 1e24 / 3, "angle": B, "t": B + 6e6, "y": A * 1e-30 / 3})
    assert task.problem.units == {"m": 1e24, "y": 1e-30}
    assert task.problem.origins == {"t": pytest.approx(6e6, abs=5)}


def test_rows_with_a_missing_cell_are_left_out_and_counted(tmp_path):
    a, y = A.copy(), A * B
    a[3], y[7] = np.nan, np.nan
    task, notes = made(tmp_path, {"a": a, "b": B, "y": y})
    assert sum(len(task.dataset(split)) for split in ("train", "validation", "test")) == 98
    assert notes == ["Rows left out for a missing value: 2 of 100, the first on line 5."]


def test_a_group_stays_in_one_split(tmp_path):
    site = np.arange(100) % 10
    task, _ = made(tmp_path, {"site": site, "a": site + A / 10, "y": B}, group="site")
    train, test = (set(task.dataset(one).steps["a"].astype(int)) for one in ("train", "test"))
    assert (len(train), len(test), train & test) == (6, 2, set())


def test_awkward_columns_get_names_that_a_reader_knows(tmp_path):
    columns = ["Mass (kg)", "λ", "θ₁", "2nd", "t [s]", "t [h]", 'say "hi"', "truth"]
    task, notes = made(tmp_path, {column: A**power for power, column in enumerate(columns, 1)})
    assert task.problem.inputs == ("Mass", "lambda_", "theta_1", "v2nd", "t_s", "t_h", "say_hi")
    assert task.problem.outputs == ("truth_",)
    assert "'Mass (kg)' is Mass" in notes[0]


@given(st.lists(st.text(max_size=30) | st.sampled_from(["x", "x_2", "x ", "np"]), min_size=1))
def test_any_columns_get_distinct_names_that_a_task_accepts(columns):
    names = variable_names(columns)
    assert len(set(names)) == len(columns)
    assert CsvSpec(file="", columns={name: ["a"] for name in names})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": A, "y": A * 0 + 2}, "is 2 in every row"),
        ({"a": A, "y": A}, "equals the target"),
        ({"a": A[:2], "y": B[:2]}, "has 2 rows"),
        ({"a": A * np.nan, "y": B}, "'a' has no value"),
        ({"a": np.where(A > 3, A, np.nan), "y": np.where(A > 3, np.nan, B)}, "No row has a value"),
        ({"a": A, "y": B * 1e200}, "squares cannot be summed"),
        ({f"x{n}": A for n in range(MAX_INPUTS + 2)}, f"at most {MAX_INPUTS} inputs"),
    ],
)
def test_a_table_that_cannot_make_a_task_is_refused_with_the_cause(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        made(tmp_path, columns)
    assert not (tmp_path / "made").exists()
