import json
import re

import numpy as np
import pytest

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.scoring.kernel_scorer import referee_fault
from evolver.scoring.scorers import open_sandbox
from evolver.task.step.task import load_task
from tests.support.runs import evolver

HEAD = "import numba, numpy as np\ndef play(ask, constants, steps):\n    "
ANSWER = "answer = ask(np.ones((1, 1), np.float32))[0, 0]\n    "
DECORATED = "return peek(steps), 1.0\n@numba.njit\ndef peek(steps):\n    return steps[0, 1]"


@pytest.fixture(scope="module")
def fault_of():
    def cases(*lengths):
        steps = {"a": np.ones(sum(lengths))}
        return Dataset(np.array(lengths), steps, {}, None, np.ones(len(lengths)))

    def check(body):
        shapes = dict.fromkeys("ay", ())
        problem = Problem(shapes, ("a",), ("y",), referee="...", compiled_referee=HEAD + body)
        return referee_fault(box, problem, cases(3, 3), cases(3, 2))

    with open_sandbox("local") as box:
        yield check


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return steps[2, 0], 1.0", ["line 3", "index 2 is out of bounds", "of validation"]),
        (ANSWER + "return steps[int(answer), 0], 1.0", ["line 4", "out of bounds", "1e9"]),
        (DECORATED, ["out of bounds"]),
        ("return ask(np.ones((2, 1), np.float32))[0, 0], 1.0", ["give `ask` 1 rows"]),
        ("return nothing(steps), 1.0", ["does not compile", "'nothing'"]),
        ("assert len(steps) > 9\n    return 1.0, 1.0", ["line 3", "AssertionError"]),
        ("return 1.0, 0.0", ["the weight 0.0"]),
    ],
)
def test_a_fault_is_found_and_placed(fault_of, body, words):
    fault = fault_of(body)
    assert all(word in fault for word in words), fault


def test_a_referee_may_fail_some_graphs_by_raising(fault_of):
    assert fault_of(ANSWER + "assert answer > 0\n    return steps[-1, 0], 1.0") is None


@pytest.mark.slow
def test_task_check_fails_on_an_index_out_of_bounds(tmp_path):
    load_task("bin-packing").copy_to(tmp_path)
    manifest = tmp_path / "task.toml"  # Scoring its programs would take most of the time.
    manifest.write_text(re.sub(r"\[(seeds|baselines)\]\n(.+\n)+", "", manifest.read_text()))
    (tmp_path / "compiled_referee.py").write_text(HEAD + "return steps[len(steps), 0], 1.0")
    done = evolver("task", "check", tmp_path, "--sandbox", "local", "--json")
    assert done.returncode == 1
    (problem,) = json.loads(done.stdout)["problems"]
    assert "compiled referee failed at line 3: IndexError" in problem
