import json
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from evolver.cli.app import app
from evolver.kinds.step.judge import StepJudge
from evolver.scoring.seeds import seed_warnings
from evolver.settings import Settings
from evolver.task.step.task import load_task
from tests.support.task_folders import MANIFEST, write_task

# The gate drops the comment, the unused import, the printing and the demonstration.
SEED = """\
# A filter.
import math
import numpy as np

def step(x, z):
    print("at", x)
    gain = 0.5
    {}
    return x + gain * (z - x)

if __name__ == "__main__":
    print(step(1.0, 2.0))
"""
SORTING = "gain = np.sort([x, z])[0]"


def seeded(folder, statement):
    manifest = MANIFEST + '[seeds]\nmine = "start.py"\n'
    return write_task(folder, manifest=manifest, start=SEED.format(statement))


@pytest.mark.parametrize(
    ("statement", "place", "cause"),
    [
        (SORTING, "start.py: line 8: ", "sort"),
        ("while z > x:\n        z = z - 1", "start.py: line 8: ", "While"),
        ("gain = (0.1 +\n        np.median([x, z]))", "start.py: line 9: ", "median"),
        ("for _ in range(200):\n        gain = np.sin(gain + z)", "start.py: ", "more than"),
    ],
)
def test_a_seed_without_a_graph_is_named_with_its_cause(tmp_path, statement, place, cause):
    (warning,) = seed_warnings(load_task(seeded(tmp_path, statement)))
    assert cause in warning.partition(f"'mine': {place}")[2]


@pytest.mark.parametrize("statement", ["gain = np.tanh(z)", "gain = ("])
def test_a_seed_that_lifts_or_is_rejected_gets_no_warning(tmp_path, statement):
    assert seed_warnings(load_task(seeded(tmp_path, statement))) == []


def test_task_check_warns_and_passes(tmp_path):
    command = ["task", "check", str(seeded(tmp_path, SORTING)), "--sandbox", "local"]
    report = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    (warning,) = report["warnings"]
    assert report["ok"] and "start.py: line 8" in warning
    assert warning in CliRunner().invoke(app, command).stdout


@pytest.mark.parametrize(
    ("method", "warns"), [("cgp", True), ("random", True), ("hybrid", False), ("llm", False)]
)
def test_a_run_warns_unless_a_model_can_read_the_seed(tmp_path, method, warns):
    settings = Settings().model_copy(update={"method": method})
    judge = StepJudge(load_task(seeded(tmp_path, SORTING)), settings, Mock(), Mock(), Mock())
    judge.scorers = Mock()
    judge.prepare(Mock())
    assert ("start.py: line 8" in str(judge.note.call_args_list)) == warns
