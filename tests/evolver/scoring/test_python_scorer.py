import numpy as np
import pytest

from evolver.core.dataset import Dataset
from evolver.core.metrics import Absolute
from evolver.core.problem import ANY_LENGTH, Problem, Stage
from evolver.errors import InputError
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from sandbox import Status

RUNNING_SUM = "def f(x, z):\n    return x + z\n"


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


def problem(**changes):
    fields = {"shapes": {"x": (), "z": ()}, "inputs": ("x", "z"), "outputs": ("x",)}
    return Problem(**fields | {"state": {"x": np.zeros(())}, "scored": "x"} | changes)


def dataset(lengths=(1, 3, 2), scales=None, **constants):
    """Every observation is 1 and every truth is 0."""
    total = sum(lengths)
    scales = np.ones(len(lengths)) if scales is None else np.array(scales, dtype=float)
    return Dataset(np.array(lengths), {"z": np.ones(total)}, constants, np.zeros(total), scales)


def score(box, source=RUNNING_SUM, data=None, limits=None, **changes):
    data = dataset() if data is None else data
    return PythonScorer(box, problem(**changes), data, limits).score(source, trace=True)


def test_trajectories_of_different_lengths_are_weighted_by_length(box):
    result = score(box)
    assert result.estimates.tolist() == [1, 1, 2, 3, 1, 2]
    assert result.losses == pytest.approx([1, 14 / 3, 5 / 2])
    assert result.verdict.loss == pytest.approx(20 / 6)


def test_start_values_scales_and_the_absolute_metric_apply(box):
    data = dataset((1, 1), scales=(1, 4), x=np.array([-3.0, 15.0]))
    verdict = score(box, data=data, metric=Absolute()).verdict
    assert verdict.loss == 3
    assert verdict.stderr == pytest.approx(np.std([2, 4], ddof=1) / np.sqrt(2))


def test_one_trajectory_has_no_standard_error(box):
    verdict = score(box, data=dataset((2,))).verdict
    assert (verdict.loss, verdict.stderr) == (2.5, None)


def test_more_rows_than_one_batch_keep_their_order(box):
    starts = np.arange(70_000.0)
    result = score(box, data=dataset([1] * len(starts), x=starts))
    assert np.array_equal(result.estimates, starts + 1)


@pytest.mark.parametrize("lengths", [(9, 4, 4, 1, 12), (70,) * 500 + (140,) * 500])
def test_many_steps_at_a_time_give_what_single_steps_give(box, lengths):
    data = dataset(lengths)
    data.steps["z"][:] = np.random.default_rng(0).normal(size=data.total_steps)
    source = "def f(x, z):\n    return 0.5 * x + z\n"
    unchanged = Stage("def before(z):\n    return z\n", ("z",), ("z",))
    singly = score(box, source, data, before=unchanged)
    assert np.array_equal(score(box, source, data).estimates, singly.estimates)


def test_fixed_code_runs_before_and_after_the_candidate(box):
    before = Stage("def before(z):\n    z = 10 * z\n    return z\n", ("z",), ("z",))
    after = Stage("def after(x):\n    x = -x\n    return x\n", ("x",), ("x",))
    result = score(box, data=dataset((3,)), before=before, after=after)
    assert result.estimates.tolist() == [-10, 0, -10]


@pytest.mark.parametrize("expression", ["x / 0", "np.linalg.inv(np.zeros((2, 2)) * x)[0, 0]"])
def test_outputs_that_break_the_fixed_code_are_invalid(box, expression):
    source = f"import numpy as np\ndef after(x):\n    x = {expression}\n    return x\n"
    verdict = score(box, after=Stage(source, ("x",), ("x",))).verdict
    assert (verdict.status, verdict.loss) == (Status.INVALID, None)
    assert "fixed code" in verdict.detail


@pytest.mark.parametrize(
    ("expression", "message"), [("typo", "failed at line 2: NameError"), ("[x, x]", "the shape")]
)
def test_a_bug_in_the_fixed_code_is_not_charged_to_the_candidate(box, expression, message):
    after = Stage(f"def after(x):\n    x = {expression}\n    return x\n", ("x",), ("x",))
    with pytest.raises(InputError, match=message):
        score(box, after=after)


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("return open('file')", Status.REJECTED),
        ("return [x][3]", Status.ERROR),
        ("return np.array([x, z])", Status.INVALID),
        ("return x * np.nan", Status.INVALID),
        ("return 1e200", Status.INVALID),
        ("while z > 0:\n        x = x + 1\n    return x", Status.TIMEOUT),
    ],
)
def test_only_ok_has_a_loss(box, body, status):
    source = f"import numpy as np\ndef f(x, z):\n    {body}\n"
    result = score(box, source, limits={"cpu_seconds": 1, "wall_seconds": 60})
    assert (result.verdict.status, result.verdict.loss, result.losses) == (status, None, None)


def test_an_output_that_nothing_reads_is_unchecked(box):
    source = "def f(x, z):\n    return None, x + z\n"
    shapes = {"x": (), "z": (), "spare": (2,)}
    assert score(box, source, outputs=("spare", "x"), shapes=shapes).verdict.status is Status.OK


def custom(box, body, source="def f(v):\n    return 2 * v\n"):
    shapes = {"v": (ANY_LENGTH,), "w": (ANY_LENGTH,), "z": ()}
    rules = Problem(shapes, ("v",), ("w",), referee=f"def play(candidate, case):\n    {body}\n")
    return PythonScorer(box, rules, dataset()).score(source)


def test_a_custom_referee_gives_a_weighted_mean(box):
    result = custom(box, "return candidate(case['z']).sum(), len(case['z'])")
    assert result.losses.tolist() == [2, 6, 4]
    assert result.verdict.loss == pytest.approx(28 / 6)


def test_a_referee_cannot_swallow_a_candidates_failure(box):
    body = "try: candidate(case['z'])\n    except Exception: pass\n    return 0, 1"
    assert custom(box, body, "def f(v):\n    return v[9]\n").verdict.status is Status.ERROR


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return case['typo'], 1", "referee failed at line 2: KeyError"),
        ("return candidate(1.0), 1", "called with the shapes"),
        ("return 1, 0", "gave the weight 0"),
    ],
)
def test_a_bug_in_the_referee_is_not_charged_to_the_candidate(box, body, message):
    with pytest.raises(InputError, match=message):
        custom(box, body)
