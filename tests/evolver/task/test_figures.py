"""The built-in tasks give the published figures, to every printed digit."""

from pathlib import Path

import pytest

from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.task.step.task import load_task

ORLIB = Path(__file__).resolve().parents[4] / "shared" / "data" / "orlib"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


def loss(box, task, name, dataset):
    baseline = task.baselines[name]
    return PythonScorer(box, baseline.problem, dataset).score(baseline.source).verdict.loss


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "observations", "kalman"),
    [
        ("kalman", 1.968045, 0.995077),
        ("half-gaussian", 1.968045, 1.622121),
        ("delayed", 12.535084, 10.617680),
        ("delayed-hidden", 9.016888, 7.330381),
        ("nonlinear", 1.968045, 1.023493),
    ],
)
def test_baselines_on_test(box, name, observations, kalman):
    task = load_task(name)
    assert round(loss(box, task, "observations", task.dataset("test")), 6) == observations
    assert round(loss(box, task, "kalman", task.dataset("test")), 6) == kalman


def test_removing_the_noises_mean_mends_the_kalman_filter_on_half_gaussian(box):
    task = load_task("half-gaussian")
    assert round(loss(box, task, "debiased-kalman", task.dataset("test")), 6) == 0.367049


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("kalman", 1.118049),
        ("half-gaussian", 1.800662),
        ("delayed", 3.859875),
        ("nonlinear", 1.071315),
    ],
)
def test_kalman_filter_on_the_papers_training_trajectory(box, name, expected):
    task = load_task(name)
    assert round(loss(box, task, "kalman", task.dataset("train", paper=True)), 6) == expected


def test_extended_kalman_filter_on_test(box):
    task = load_task("nonlinear")
    assert round(loss(box, task, "extended-kalman", task.dataset("test")), 6) == 0.795093


@pytest.mark.parametrize("part", ["predict", "innovation", "covariance", "gain", "state"])
def test_a_progressive_tasks_reference_and_fixed_code_make_the_kalman_filter(box, part):
    task = load_task(f"kalman-{part}")
    train = task.dataset("train", paper=True)
    assert round(PythonScorer(box, task.problem, train).score(task.reference).verdict.loss, 6) == (
        1.118049
    )
    assert round(loss(box, task, "kalman", train), 6) == 1.118049
    assert round(loss(box, task, "observations", train), 6) == 2.074209


@pytest.mark.parametrize(
    ("name", "naive", "better"),
    [
        ("kalman-general", "observations", "kalman"),
        ("tracker", "observations", "kalman"),
        ("formula", "mean", "least-squares"),
    ],
)
def test_the_informed_baseline_halves_the_naive_loss(box, name, naive, better):
    task = load_task(name)
    validation = task.dataset("validation")
    assert loss(box, task, better, validation) < loss(box, task, naive, validation) / 2


@pytest.mark.slow
@pytest.mark.skipif(not ORLIB.is_dir(), reason=f"the OR-Library files are not in {ORLIB}")
@pytest.mark.parametrize(
    ("number", "first_fit", "best_fit"),
    [(1, 6.42, 5.81), (2, 6.45, 6.06), (3, 5.74, 5.37), (4, 5.23, 4.94)],
)
def test_bin_packing_on_the_or_library(box, number, first_fit, best_fit):
    task = load_task("bin-packing")
    instances = task.dataset("test", data=ORLIB / f"binpack{number}.txt")
    assert round(loss(box, task, "first-fit", instances), 2) == first_fit
    assert round(loss(box, task, "best-fit", instances), 2) == best_fit


def test_decimal_sizes_fill_a_bin_exactly(box, tmp_path):
    (tmp_path / "data.txt").write_text("1\nt\n100.0 3 1\n36.6\n26.8\n36.6\n")
    task = load_task("bin-packing")
    assert loss(box, task, "best-fit", task.dataset("test", data=tmp_path / "data.txt")) == 0


def test_each_doubling_of_the_mixed_lengths_counts_about_the_same():
    lengths = load_task("bin-packing-mixed").dataset("train").lengths
    assert lengths.min() >= 100 and 800 < lengths.max() <= 1000
    items = [lengths[(lengths >= low) & (lengths < 2 * low)].sum() for low in (100, 200, 400)]
    assert max(items) < 1.5 * min(items)


def test_the_demo_stops_at_the_kalman_filters_validation_loss(box):
    makefile = (Path(__file__).resolve().parents[3] / "Makefile").read_text()
    target = float(makefile.partition("run kalman-general --target ")[2].split()[0])
    task = load_task("kalman-general")
    assert 0 <= target - loss(box, task, "kalman", task.dataset("validation")) < 1e-5
